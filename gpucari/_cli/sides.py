"""The flags of the commands that compare files, and what they say to the readers and the scores."""

import argparse
import dataclasses
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpucari import _door
from gpucari._cli import options
from gpucari._cli.hints import add_hints, hints_for
from gpucari._cli.paths import expanded
from gpucari.io._sides import Comparison, Side, read_sides


def scoring_keywords(arguments: argparse.Namespace, side: Side) -> dict[str, Any]:
    """Return what the flags say to `score`, `pairwise` and `consensus`."""
    return {
        "average_method": arguments.average_method,
        "drop_missing": bool(side.item_metrics),  # the labels to ignore have been masked
        "backend": arguments.backend,
    }


def add_side_options(parser: argparse.ArgumentParser, files: int | str, metavar: Any) -> None:
    """Add the flags of the commands that compare files, of which --columns takes so many."""
    purpose = "the columns' labels, if the other files hold those of the rows"
    parser.add_argument("--columns", nargs=files, type=Path, metavar=metavar, help=purpose)
    parser.add_argument(
        "--drop-missing",
        action="store_true",
        help="leave out, pair by pair, the items without a label and the ids that a file lacks",
    )
    options.add_scoring_options(parser)
    add_hints(parser, labels=True)


def load_sides(
    groups: Sequence[Sequence[Path]],
    arguments: argparse.Namespace,
    reference: str | None = None,
    coded: bool = True,
) -> list[Side]:
    """Read a group of files for each side, and those of --columns.

    A `reference` is a partition of the first file. If there is no other group, the rest of that
    file is the second side. With `coded`, text labels may be replaced by numbers.
    """
    metrics = arguments.metrics if "metrics" in arguments else arguments.metric
    # A misspelt name should not wait for large files.
    asked = [] if metrics is None else list(_door.indices_named(metrics))
    rows = [expanded(x) for x in groups]
    columns = [expanded([x]) for x in arguments.columns or []]
    if columns and list(map(len, columns)) != list(map(len, rows)):
        raise ValueError(
            "--columns needs as many files as there are for the rows; put a pattern after it in "
            'quotes, as in --columns "columns_*.csv", so that the shell leaves it whole'
        )
    paths = list(itertools.chain(*rows, *columns))
    options.check_results_target(arguments.output)
    options.check_targets([arguments.output, getattr(arguments, "plot", None)], paths)
    hints = {
        path: dataclasses.replace(file_hints, allow_missing=arguments.drop_missing, coded=coded)
        for path, file_hints in hints_for(paths, arguments).items()
    }
    weights = getattr(arguments, "weights", None)
    comparison = Comparison(rows, columns, hints, reference, weights, arguments.drop_missing, asked)
    return read_sides(comparison, options.remark)


def checked_metrics(given: Sequence[str], side: Side) -> list[str]:
    """Return the metrics to compute. Refuse those for another kind of input than the files hold."""
    metrics = [name.removeprefix(side.prefix) for name in given]
    name, index = next(iter(_door.indices_named(metrics).items()))
    if side.is_copartition and not index.copartition:
        raise ValueError(
            f"{name} is for plain partitions, and the files hold rows and columns; "
            f"ask for row_{name} or column_{name}"
        )
    if index.copartition and not side.is_copartition:
        raise ValueError(
            f"{name} is for co-partitions, and the files hold plain partitions; give the columns' "
            "labels with --columns, or ask for a metric such as ari or nmi"
        )
    return metrics


def default_metrics(side: Side) -> list[str]:
    """Return the metrics for when none is named. The first is the main one."""
    return ["cari", "enmi"] if side.is_copartition else ["ari", "nmi"]


def remark_on_dropped(side: Side, kept: dict[str, Any], weight: float | None = None) -> None:
    """Say how many items the pairs lost, or how much of the first axis's total `weight`."""
    for axis, name in zip(side.axes, side.item_metrics, strict=True):
        total: float = axis.shape[-1]
        unit = name.replace("_item", "")
        if weight is not None and axis is side.axes[0]:
            total = weight
            unit = "in weight"
        fewest = total - np.max(kept[name], initial=0)
        most = total - np.min(kept[name], initial=total)
        count = f"{most:,.15g}" if fewest >= most else f"{fewest:,.15g} to {most:,.15g}"
        options.remark(f"{count} of {total:,.15g} {unit} dropped from each pair")
