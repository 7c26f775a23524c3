"""Compare every partition or co-partition in a file with every other, or with a second file's."""

import argparse
from pathlib import Path

from gpucari._cli import options
from gpucari._cli.results import Stretch, is_archive, write_results
from gpucari._cli.sides import add_side_options, all_pairs_plan, load_sides, remark_on_dropped
from gpucari._engine.all_pairs import pairwise_stacks
from gpucari._indices.requests import as_request
from gpucari.io._writing import write_npz


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command's arguments."""
    parser.add_argument("a", type=Path, help="a batch: a file, or a quoted pattern")
    parser.add_argument(
        "more",
        type=Path,
        nargs="*",
        metavar="b",
        help="another batch, by default the same; three or more files are one batch",
    )
    options.add_metric(parser)
    add_side_options(parser, "+", "FILE")


def run(arguments: argparse.Namespace) -> None:
    """Run the command."""
    paths = [arguments.a, *arguments.more]
    sides = load_sides([paths] if len(paths) > 2 else [[path] for path in paths], arguments)
    a, b = sides[0], sides[-1]
    metric, request, backend = all_pairs_plan(arguments, a, b)
    down, along = a.partition_names(), b.partition_names()
    square = pairwise_stacks(a.stacks, b.stacks, request, backend, arguments.progress)
    square = square.reshape(len(down), len(along))
    kept = {
        name: pairwise_stacks(a.stacks, b.stacks, as_request(name), backend, False).reshape(
            square.shape
        )
        for name in a.item_metrics
    }
    if kept:
        remark_on_dropped(a, kept)
    if is_archive(arguments.output):
        write_npz(arguments.output, {**kept, metric: square, "a": down, "b": along})
    else:
        write_results(arguments.output, metric, list(map(str, along)), [Stretch(down, square)])
