"""Compare every partition or co-partition in a file with every other, or with a second file's."""

import argparse
import functools
from pathlib import Path

import numpy as np

import gpucari
from gpucari._cli import options
from gpucari._cli.chart import check_chart_target, save_chart
from gpucari._cli.results import Chunk, is_archive, write_results
from gpucari._cli.sides import (
    add_side_options,
    checked_metrics,
    default_metrics,
    load_sides,
    remark_on_dropped,
    scoring_keywords,
)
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
    options.add_plot(parser, "the scores")


def run(arguments: argparse.Namespace) -> None:
    """Run the command."""
    if arguments.plot:
        check_chart_target(arguments.plot)
    paths = [arguments.a, *arguments.more]
    groups = [paths] if len(paths) > 2 else [[path] for path in paths]
    sides = load_sides(groups, arguments)
    a, b = sides[0], sides[-1]
    title = arguments.metric or default_metrics(a)[0]
    (metric,) = checked_metrics([title], a)
    row_names, column_names = a.partition_names(), b.partition_names()

    def all_pairs(name: str, progress: bool) -> np.ndarray:
        other = None if b is a else b.labels
        keywords = scoring_keywords(arguments, a)
        scores = gpucari.pairwise(a.labels, other, name, progress=progress, **keywords)
        return scores.reshape(len(row_names), len(column_names))

    scores = all_pairs(metric, arguments.progress)
    kept = {name: all_pairs(name, progress=False) for name in a.item_metrics}
    if kept:
        remark_on_dropped(a, kept)
    if is_archive(arguments.output):
        write_npz(arguments.output, {**kept, title: scores, "a": row_names, "b": column_names})
    else:
        columns = list(map(str, column_names))
        write_results(arguments.output, title, columns, [Chunk(row_names, scores)], [title])
    if arguments.plot:
        names = row_names if b is a else None
        draw = functools.partial(gpucari.plot.heatmap, scores, names=names, label=title)
        save_chart(arguments.plot, lambda ax: draw(ax=ax))
