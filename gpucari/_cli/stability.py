"""Measure whether the co-clustering of a table is found again in its subsamples."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import gpucari
from gpucari._cli import options
from gpucari._cli.chart import save_support_chart
from gpucari._cli.fit_job import add_job_arguments, prepared_job
from gpucari._cli.hints import add_hints
from gpucari._cli.results import is_archive, label_lines, write_rows, write_short_table
from gpucari.io import CountFile
from gpucari.io._archives import copartition_arrays, subsample_arrays
from gpucari.io._writing import write_npz

_AXES = ("row", "column")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command's arguments."""
    add_job_arguments(parser)
    parser.add_argument("--resamples", type=options.at_least(1), default=20, help="default: 20")
    parser.add_argument(
        "--subsample",
        nargs="+",
        default=["0.8"],
        metavar="SHARE",
        help="the share of the rows and of the columns to draw, or one for each; with 1, only the "
        "seeds vary (default: 0.8)",
    )
    parser.add_argument(
        "--output",
        "-o",
        type=Path,
        metavar="FILE",
        help="write the runs and all the results as .npz, or each item's support as CSV",
    )
    parser.add_argument("--runs", type=Path, metavar="FILE", help="write that .npz beside a CSV")
    options.add_plot(parser, "each cluster's support and Jaccard index")
    options.add_progress(parser)
    add_hints(parser, labels=False)


def run(arguments: argparse.Namespace) -> None:
    """Run the command."""
    shares, files = options.one_or_two("--subsample", arguments.subsample, float)
    job = prepared_job(arguments, progress=False, more_files=files)
    with job.advising():
        result = gpucari.stability(
            job.estimator,
            job.table.counts,
            arguments.resamples,
            subsample=shares,
            rng=arguments.seed,
            progress=arguments.progress,
        )
    options.remark(f"fitted {job.method.in_words}")
    scores = result.scores[~np.isnan(result.scores)]
    if len(scores):
        options.remark(
            f"{len(scores)} resamples agree with the whole table at a mean cari of "
            f"{scores.mean():.3f}, from {scores.min():.3f} to {scores.max():.3f}"
        )
    _write(arguments, job.table, result, shares)
    write_short_table(["axis", "cluster", "size", "jaccard"], list(_cluster_lines(result)))


def _cluster_lines(result: gpucari.StabilityResult) -> Iterator[tuple[Any, ...]]:
    for axis, labels, jaccard in zip(_AXES, result.labels, result.jaccard, strict=True):
        names, sizes = np.unique(labels, return_counts=True)
        for line in zip(names.tolist(), sizes.tolist(), jaccard.tolist(), strict=True):
            yield axis, *line


def _write(
    arguments: argparse.Namespace, table: CountFile, result: gpucari.StabilityResult, shares: Any
) -> None:
    ids = [table.row_ids, table.column_ids]
    for target in filter(is_archive, (arguments.output, arguments.runs)):
        arrays = copartition_arrays(target, result.runs, None, *ids)
        arrays |= subsample_arrays(result.runs, shares)
        arrays["scores"] = result.scores
        for name in ("labels", "jaccard", "support"):
            for axis, values in zip(_AXES, getattr(result, name), strict=True):
                arrays[f"{axis}_{name}"] = values
        write_npz(target, arrays)
    if arguments.output and not is_archive(arguments.output):
        write_rows(arguments.output, label_lines(result.labels, ids, support=result.support))
    if arguments.plot:
        save_support_chart(arguments.plot, result)
