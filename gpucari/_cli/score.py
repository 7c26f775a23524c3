"""Compare the partitions or co-partitions in files with a reference, pair by pair."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import gpucari
from gpucari._cli import options
from gpucari._cli.results import Chunk, write_results
from gpucari._cli.sides import (
    add_side_options,
    checked_metrics,
    default_metrics,
    load_sides,
    remark_on_dropped,
    scoring_keywords,
)
from gpucari.io._sides import Side


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command's arguments."""
    parser.add_argument("a", type=Path, help="the reference: one partition, or a batch")
    parser.add_argument(
        "more",
        nargs="*",
        type=Path,
        metavar="b",
        help="the partitions to compare with it: files, or a quoted pattern",
    )
    parser.add_argument(
        "--reference",
        metavar="NAME",
        help="the reference among the partitions of a; without b, the others are scored",
    )
    parser.add_argument(
        "--metrics",
        type=options.comma_separated,
        metavar="NAME,...",
        help="default: cari,enmi for co-partitions, and ari,nmi for plain partitions",
    )
    parser.add_argument("--weights", metavar="NAME", help="the column of a that weighs the items")
    add_side_options(parser, 2, ("A", "B"))


def run(arguments: argparse.Namespace) -> None:
    """Run the command."""
    if not arguments.more and arguments.reference is None:
        raise ValueError("required: b, a second file, or else --reference NAME")
    groups = [[arguments.a], arguments.more] if arguments.more else [[arguments.a]]
    a, b = load_sides(groups, arguments, arguments.reference)
    metrics = checked_metrics(arguments.metrics or default_metrics(a), a)
    weights = total_weight = None
    if arguments.weights is not None:
        if a.weights[0] is None:
            raise ValueError(f"--weights needs a table with named columns, unlike {arguments.a}")
        weights = a.weights if a.is_copartition else a.weights[0]
        total_weight = a.weights[0].sum()
    scores = gpucari.score(
        a.labels,
        b.labels,
        [*metrics, *a.item_metrics],
        weights=weights,
        progress=arguments.progress,
        **scoring_keywords(arguments, a),
    )
    if a.item_metrics:
        remark_on_dropped(a, scores, total_weight)
    values = np.column_stack([np.ravel(column) for column in scores.values()])
    columns = [a.prefix + name for name in scores]
    names = _pair_names(a, b, len(values))
    write_results(arguments.output, "pair", columns, [Chunk(names, values)], metrics=columns)


def _pair_names(a: Side, b: Side, n_pairs: int) -> Sequence[Any]:
    """Name each pair after the side or sides that vary, or else by its position."""
    named = [side.names for side in (a, b) if side.names and len(side.names) == n_pairs]
    if not named:
        return range(n_pairs)
    if n_pairs == 1 or named[0] == named[-1]:
        return named[-1]
    return [f"{first} vs {second}" for first, second in zip(*named, strict=True)]
