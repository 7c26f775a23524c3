"""Compare the partitions or co-partitions in files with a reference, pair by pair."""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpucari._cli import options
from gpucari._cli.results import Stretch, write_results
from gpucari._cli.sides import Side, add_side_options, check_kind, load_sides, remark_on_dropped
from gpucari._engine.batches import score_stacks
from gpucari._engine.placement import backend_for
from gpucari._indices.requests import as_request
from gpucari._inputs.stacks import batch_shape
from gpucari._inputs.weights import as_weights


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
    a, b = load_sides(
        [[arguments.a], *[arguments.more] * bool(arguments.more)], arguments, arguments.reference
    )
    defaults = ("cari", "enmi") if len(a.stacks) == 2 else ("ari", "nmi")
    names = [name.removeprefix(a.prefix) for name in arguments.metrics or defaults]
    check_kind(as_request(names), a)
    request = as_request([*names, *a.item_metrics], arguments.average_method)
    total = None
    if arguments.weights is not None:
        if (weights := a.weights[0]) is None:
            raise ValueError(f"--weights needs a table with named columns, unlike {arguments.a}")
        given = a.weights if len(a.stacks) == 2 else weights
        request = request.with_weights(as_weights(given, a.stacks, b.stacks, request.needs))
        total = weights.sum()
    scores = score_stacks(
        a.stacks,
        b.stacks,
        request,
        backend_for(arguments.backend, a.stacks, b.stacks, request),
        arguments.progress,
    )
    if a.item_metrics:
        remark_on_dropped(a, scores, total)
    values = np.column_stack([np.ravel(column) for column in scores.values()])
    columns = [a.prefix + name for name in scores]
    write_results(arguments.output, "pair", columns, [Stretch(_pair_names(a, b), values)])


def _pair_names(a: Side, b: Side) -> Sequence[Any]:
    """Name each pair after the side or sides that vary, or else by its position."""
    count = math.prod(batch_shape(a.stacks + b.stacks))
    named = [side.names for side in (a, b) if side.names and len(side.names) == count]
    if not named:
        return range(count)
    if count == 1 or named[0] == named[-1]:
        return named[-1]
    return [f"{first} vs {second}" for first, second in zip(*named, strict=True)]
