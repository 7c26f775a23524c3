"""Walk away from a co-partition, or perturb copies of it, and score each against the start."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gpucari import CoPartition, score, simulate
from gpucari._backends.choice import Work, choose, estimate
from gpucari._cli import options
from gpucari._cli.chart import WalkChart
from gpucari._cli.results import Stretch, is_archive, write_results
from gpucari._indices.catalogue import PLAIN_INDICES
from gpucari._indices.requests import as_request
from gpucari._support.chunks import slices
from gpucari._support.limits import require_room
from gpucari._support.threads import progress_bar
from gpucari.io._writing import stream_npz
from gpucari.simulate._walk import AXES, Walk

_ITEM_BYTES = 32  # the start, its codes, a few states and their cells
_STRETCH_LABELS, _DEFAULT_LENGTH = 2**24, 10_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command's arguments."""
    count = options.at_least(1)
    parser.add_argument(
        "--shape", nargs=2, type=count, metavar=("I", "J"), help="default: 1000 1000"
    )
    parser.add_argument("--clusters", nargs=2, type=count, metavar=("H", "L"), help="default: 5 5")
    for axis in ("row", "column"):
        parser.add_argument(
            f"--{axis}-sizes",
            nargs="+",
            type=count,
            metavar="N",
            help=f"the sizes of the {axis} clusters, for an unbalanced start",
        )
    parser.add_argument("--steps", type=count, help="of the walk; default: 10000")
    parser.add_argument("--axes", choices=AXES, help="what moves at each step; default: both")
    parser.add_argument(
        "--share", type=float, help="perturb copies, redrawing this share of their labels"
    )
    parser.add_argument("--copies", type=count, help="with --share; default: 10000")
    options.add_seed(parser)
    parser.add_argument(
        "--metrics",
        type=options.comma_separated,
        default=["cari", "enmi"],
        metavar="NAME,...",
        help="default: cari,enmi",
    )
    parser.add_argument("--save", type=Path, metavar="FILE", help="write the states as .npz")
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw the scores as .png, .pdf or .svg"
    )
    options.add_scoring_options(parser)


def run(arguments: argparse.Namespace) -> None:
    """Run the command."""
    metrics = list(as_request(arguments.metrics, arguments.average_method).indices)
    if (name := metrics[0]) in PLAIN_INDICES:
        raise ValueError(f"{name} is for plain partitions; ask for row_{name} or column_{name}")
    options.check_results_target(arguments.output)
    options.check_archive_target("--save", arguments.save)
    options.check_targets([arguments.output, arguments.save, arguments.plot])
    start, (unit, length) = _start(arguments), _length(arguments)
    # The study is scored a chunk at a time, but its whole size decides which backend to start.
    labels = length * (len(start.rows) + len(start.columns))
    work = Work(labels=labels) if arguments.share is None else Work(drawn=labels)
    choose(backend := arguments.backend, estimate(work._replace(tables=2 * length)))
    options.seed(arguments)
    chart = WalkChart(arguments.plot, metrics, length, unit) if arguments.plot else None

    def scored() -> Iterator[Stretch]:
        with progress_bar(arguments.progress, length, unit) as advance:
            for steps, states in _stretches(start, arguments):
                scores = score(
                    start, states, metrics, average_method=arguments.average_method, backend=backend
                )
                advance(len(steps))
                stretch = Stretch(steps, np.column_stack(list(scores.values())))
                if chart:
                    chart.add(stretch)
                yield stretch

    if arguments.save:
        _save(start, arguments)
    write_results(arguments.output, unit, metrics, scored(), _summary(start, arguments))
    if chart:
        chart.save()


def _summary(start: CoPartition, arguments: argparse.Namespace) -> str:
    """Say in words what is simulated."""
    (_, length), (rows, columns) = _length(arguments), start
    origin = (
        f"a co-partition of {len(rows):,} x {len(columns):,} items "
        f"into {int(rows.max()) + 1} x {int(columns.max()) + 1} clusters"
    )
    if arguments.share is not None:
        return (
            f"{length:,} copies of {origin},\neach with {100 * arguments.share:g} % of its labels "
            "redrawn at random, and scored against the original."
        )
    moved = {"rows": "one row", "columns": "one column", "both": "one row and one column"}
    return (
        f"A random walk of {length:,} steps from {origin}.\nEach step redraws the label of "
        f"{moved.get(arguments.axes or 'both', 'one row or one column')}, "
        "and is scored against the start."
    )


def _length(arguments: argparse.Namespace) -> tuple[str, int]:
    """Return what a line of the results is, and how many there are."""
    if arguments.share is None:
        if arguments.copies:
            raise ValueError("--copies needs --share, the share of the labels to redraw")
        return "step", arguments.steps or _DEFAULT_LENGTH
    if arguments.steps or arguments.axes:
        raise ValueError("--steps and --axes are for a walk; with --share, use --copies")
    if not 0 <= arguments.share <= 1:
        raise ValueError(f"--share must lie between 0 and 1, not {arguments.share}")
    return "copy", arguments.copies or _DEFAULT_LENGTH


def _start(arguments: argparse.Namespace) -> CoPartition:
    sizes = arguments.row_sizes, arguments.column_sizes
    shape = tuple(arguments.shape or (sum(own or [1000]) for own in sizes))
    kept = 16 * (len(arguments.metrics) + 1) * _length(arguments)[1] * is_archive(arguments.output)
    require_room(
        f"a study of {shape[0]:,} x {shape[1]:,}, with labels",
        (sum(shape),),
        _ITEM_BYTES,
        "ask for less, or write CSV" if kept else "ask for less",
        besides=kept,
    )
    if not any(sizes):
        return simulate.balanced(arguments.shape or (1000, 1000), arguments.clusters or (5, 5))
    if not all(sizes) or arguments.shape or arguments.clusters:
        raise ValueError(
            "--row-sizes and --column-sizes go together, without --shape or --clusters"
        )
    return simulate.from_sizes(*sizes)


def _stretches(
    start: CoPartition, arguments: argparse.Namespace
) -> Iterator[tuple[range, CoPartition]]:
    (_, total), size = _length(arguments), len(start.rows) + len(start.columns) + 256
    if arguments.share is None:
        walk = Walk(start, arguments.axes or "both", arguments.seed)
    else:
        copies = simulate.perturb(start, arguments.share, total, rng=arguments.seed, lazy=True)
    for part in slices(total, max(_STRETCH_LABELS // size, 1)):
        numbers = range(part.start + 1, part.stop + 1)
        if arguments.share is None:
            yield numbers, walk.advance(len(numbers))
        else:
            yield numbers, CoPartition(copies.rows[part], copies.columns[part])


def _save(start: CoPartition, arguments: argparse.Namespace) -> None:
    # An archive is written one array at a time, so the draws are repeated from the seed for each
    # axis.
    def states(axis: int) -> Iterator[np.ndarray]:
        return (np.asarray(stretch[axis]) for _, stretch in _stretches(start, arguments))

    stream_npz(
        arguments.save,
        {
            name: ((_length(arguments)[1], len(start[axis])), states(axis))
            for axis, name in enumerate(CoPartition._fields)
        },
    )
