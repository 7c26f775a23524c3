"""Find the partition or co-partition that stands for a batch of runs, and each item's support."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import gpucari
from gpucari._cli import options
from gpucari._cli.chart import check_chart_target, save_support_chart
from gpucari._cli.results import is_archive, label_lines, write_rows
from gpucari._cli.sides import (
    add_side_options,
    checked_metrics,
    default_metrics,
    load_sides,
    scoring_keywords,
)
from gpucari.io._writing import write_npz


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command's arguments."""
    parser.add_argument(
        "more", type=Path, nargs="*", metavar="runs", help="files, or a quoted pattern"
    )
    options.add_metric(parser)
    parser.add_argument(
        "--max-clusters",
        nargs="+",
        metavar="N",
        help="the most clusters of the consensus: one number, or H L for the rows and the columns",
    )
    add_side_options(parser, 1, "FILE")
    options.add_plot(parser, "the support")


def run(arguments: argparse.Namespace) -> None:
    """Run the command."""
    limit, more_files = options.one_or_two("--max-clusters", arguments.max_clusters, int)
    if not arguments.more and not more_files:
        raise ValueError("the following arguments are required: runs")
    if arguments.plot:
        check_chart_target(arguments.plot)
    (side,) = load_sides([[*more_files, *arguments.more]], arguments, coded=False)
    (metric,) = checked_metrics([arguments.metric or default_metrics(side)[0]], side)
    keywords = scoring_keywords(arguments, side)
    result = gpucari.consensus(
        side.labels, metric, max_clusters=limit, progress=arguments.progress, **keywords
    )
    options.remark(
        f"the medoid is {side.partition_names()[result.medoid]}; "
        f"the consensus has a mean {side.prefix}{metric} of {result.score:.4f} with the runs"
    )
    labels = result.labels if side.is_copartition else (result.labels,)
    support = result.support if side.is_copartition else (result.support,)
    sizes = (str(len(set(np.ma.compressed(axis).tolist()))) for axis in labels)
    options.remark(f"the consensus has {' x '.join(sizes)} clusters")
    if is_archive(arguments.output):
        write_npz(
            arguments.output,
            _arrays(labels, support, side.ids) | {"medoid": result.medoid, "score": result.score},
        )
    else:
        lines = label_lines(labels, side.ids, support=support)
        if not side.is_copartition:
            lines = (line[1:] for line in lines)  # without the name of the axis
        write_rows(arguments.output, lines)
    if arguments.plot:
        save_support_chart(arguments.plot, result)


def _arrays(
    labels: Sequence[np.ndarray], support: Sequence[np.ndarray], ids: Sequence[np.ndarray | None]
) -> dict[str, Any]:
    """Name the arrays as an archive of labels does, so that the other commands read it."""
    arrays: dict[str, Any] = {}
    keys = [("rows", "row_"), ("columns", "column_")] if len(labels) == 2 else [("labels", "")]
    for (key, prefix), axis_labels, shares, names in zip(keys, labels, support, ids, strict=True):
        values = np.ma.getdata(axis_labels)
        arrays |= {
            key: values.astype(str) if values.dtype == object else values,
            f"{prefix}support": shares,
        }
        if names is not None:
            arrays[f"{prefix}ids"] = names
        if np.ma.is_masked(axis_labels):
            arrays[f"{prefix}mask"] = np.ma.getmaskarray(axis_labels)
    return arrays
