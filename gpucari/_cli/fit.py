"""Co-cluster a table of counts, of 0 and 1, or of real numbers."""

import argparse
from pathlib import Path
from typing import Any

from gpucari._cli import fit_report, options
from gpucari._cli.fit_advice import is_binary
from gpucari._cli.fit_job import add_job_arguments, prepared_job
from gpucari._cli.hints import add_hints
from gpucari._cli.results import is_archive, label_lines, write_rows
from gpucari.io import CountFile, write_copartition
from gpucari.io._archives import copartition_arrays
from gpucari.io._writing import write_npz


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command's arguments."""
    add_job_arguments(parser)
    parser.add_argument(
        "--output", "-o", type=Path, metavar="FILE", help="write the best start as .npz, or as CSV"
    )
    parser.add_argument("--runs", type=Path, metavar="FILE", help="write every start as .npz")
    options.add_plot(parser, "the table, its blocks and any ICL")
    options.add_progress(parser)
    add_hints(parser, labels=False)


def run(arguments: argparse.Namespace) -> None:
    """Run the command."""
    job = prepared_job(arguments, arguments.progress)
    table = job.table
    with job.advising():
        fitted = job.estimator.fit(table.counts)
    fit = getattr(fitted, "best_estimator_", fitted)
    search = None if fit is fitted else fitted

    if search:
        fit_report.show_icl(search, whole=bool(job.ranges))
    options.remark(f"fitted {job.method.in_words}")
    if arguments.dispersion == "auto":
        options.remark(f"the dispersion is {fit.dispersion_:.3g}")
    options.remark(f"{job.name}: the best start's criterion is {fit.criterion_:.7g}")
    fit_report.show_blocks(fit, table.counts)
    if not arguments.method and is_binary(table.counts):
        options.remark("the table holds only 0 and 1; --method bernoulli-vem is made for that")
    _write(arguments, table, fit, search)


def _write(arguments: argparse.Namespace, table: CountFile, fit: Any, search: Any) -> None:
    ids: dict[str, Any] = {"row_ids": table.row_ids, "column_ids": table.column_ids}
    if arguments.runs:
        write_copartition(arguments.runs, fit.runs_, **ids)
    if is_archive(arguments.output):
        arrays = copartition_arrays(arguments.output, fit, **ids)
        write_npz(arguments.output, arrays | fit_report.fitted_arrays(fit, search))
    else:
        labels = fit.row_labels_, fit.column_labels_
        write_rows(arguments.output, label_lines(labels, list(ids.values())))
    if arguments.plot:
        fit_report.save_figure(arguments.plot, table, fit, search)
