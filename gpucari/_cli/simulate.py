"""Walk away from a co-partition, or perturb copies of it, and score each against the start."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpucari import CoPartition, _door, simulate
from gpucari._cli import options
from gpucari._cli.chart import WalkChart
from gpucari._cli.results import Chunk, is_archive, write_results
from gpucari.io._writing import stream_npz

_DEFAULT_LENGTH = 10_000
_DEFAULT_ITEMS = 1000
_DEFAULT_CLUSTERS = (5, 5)
_KEPT_BYTES = 16  # for each number of an archive: in its chunk, and once the chunks are joined
_MOVED_AT_EACH_STEP = {
    "rows": "one row",
    "columns": "one column",
    "both": "one row and one column",
    "either": "one row or one column",
}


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
    parser.add_argument(
        "--axes", choices=_MOVED_AT_EACH_STEP, help="what moves at each step; default: both"
    )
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
    indices = _door.indices_named(arguments.metrics)
    metrics = list(indices)
    name = metrics[0]
    if not indices[name].copartition:
        raise ValueError(f"{name} is for plain partitions; ask for row_{name} or column_{name}")
    options.check_results_target(arguments.output)
    options.check_archive_target("--save", arguments.save)
    options.check_targets([arguments.output, arguments.save, arguments.plot])
    length = _length(arguments)
    start = _start(arguments, length)
    simulation = _door.Simulation(start, length, arguments.share, arguments.axes or "both")
    simulation.start_backend(arguments.backend)
    seed = options.seed(arguments)
    chart = WalkChart(arguments.plot, metrics, length, simulation.unit) if arguments.plot else None

    def scored() -> Iterator[Chunk]:
        keywords = arguments.average_method, arguments.backend, arguments.progress
        for numbers, scores in simulation.scores(seed, metrics, *keywords):
            chunk = Chunk(numbers, scores)
            if chart:
                chart.add(chunk)
            yield chunk

    if arguments.save:
        _save(arguments.save, simulation, seed)
    write_results(
        arguments.output, simulation.unit, metrics, scored(), metrics, _summary(simulation)
    )
    if chart:
        chart.save()


def _summary(simulation: _door.Simulation) -> str:
    """Say in words what is simulated."""
    rows, columns = simulation.start
    origin = (
        f"a co-partition of {len(rows):,} x {len(columns):,} items "
        f"into {int(rows.max()) + 1} x {int(columns.max()) + 1} clusters"
    )
    if simulation.share is not None:
        return (
            f"{simulation.length:,} copies of {origin},\neach with {100 * simulation.share:g} % of "
            "its labels redrawn at random, and scored against the original."
        )
    return (
        f"A random walk of {simulation.length:,} steps from {origin}.\nEach step redraws the label "
        f"of {_MOVED_AT_EACH_STEP[simulation.axes]}, and is scored against the start."
    )


def _length(arguments: argparse.Namespace) -> int:
    """Return the number of steps or of copies."""
    if arguments.share is None:
        if arguments.copies:
            raise ValueError("--copies needs --share, the share of the labels to redraw")
        return arguments.steps or _DEFAULT_LENGTH
    if arguments.steps or arguments.axes:
        raise ValueError("--steps and --axes are for a walk; with --share, use --copies")
    if not 0 <= arguments.share <= 1:
        raise ValueError(f"--share must lie between 0 and 1, not {arguments.share}")
    return arguments.copies or _DEFAULT_LENGTH


def _start(arguments: argparse.Namespace, length: int) -> CoPartition:
    sizes = arguments.row_sizes, arguments.column_sizes
    shape: Any = arguments.shape or [sum(axis) if axis else _DEFAULT_ITEMS for axis in sizes]
    n_kept = (len(arguments.metrics) + 1) * length if is_archive(arguments.output) else 0
    _door.require_room_to_simulate(shape, _KEPT_BYTES * n_kept)
    if not any(sizes):
        return simulate.balanced(shape, arguments.clusters or _DEFAULT_CLUSTERS)
    if not all(sizes) or arguments.shape or arguments.clusters:
        raise ValueError(
            "--row-sizes and --column-sizes go together, without --shape or --clusters"
        )
    return simulate.from_sizes(*sizes)


def _save(target: Path, simulation: _door.Simulation, seed: int) -> None:
    """Write the states. An archive takes one array at a time, so each axis draws them anew."""

    def labels(axis: int) -> Iterator[np.ndarray]:
        return (np.asarray(states[axis]) for _, states in simulation.chunks(seed))

    arrays = {}
    for axis, name in enumerate(CoPartition._fields):
        shape = simulation.length, len(simulation.start[axis])
        arrays[name] = shape, labels(axis)
    stream_npz(target, arrays)
