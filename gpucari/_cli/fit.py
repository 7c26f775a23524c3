"""Co-cluster a table of counts."""

import argparse
from pathlib import Path
from typing import Any

import gpucari
from gpucari._cli import options
from gpucari._cli.hints import add_hints, hints_for
from gpucari._cli.results import is_archive, write_rows
from gpucari.io import CountFile, write_copartition
from gpucari.io._count_files.reader import load_counts

_METHODS: dict[str, tuple[str, dict[str, str]]] = {
    "croinfo": ("CroInfo", {}),
    "croki2": ("Croki2", {}),
    "vem": ("PoissonLBM", {"algorithm": "vem"}),
    "cem": ("PoissonLBM", {"algorithm": "cem"}),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command's arguments."""
    count = options.at_least(1)
    parser.add_argument(
        "table", type=Path, help="counts as text, or in any format of docs/files.md"
    )
    parser.add_argument("--clusters", nargs=2, type=count, metavar=("H", "L"), required=True)
    parser.add_argument(
        "--method",
        choices=_METHODS,
        default="croinfo",
        help="vem and cem fit the Poisson latent block model (default: croinfo)",
    )
    parser.add_argument("--starts", type=count, default=10, help="default: 10")
    parser.add_argument("--max-iter", type=count, default=100, help="sweeps a start (default: 100)")
    options.add_seed(parser)
    parser.add_argument(
        "--output", "-o", type=Path, metavar="FILE", help="write the best start as .npz, or as CSV"
    )
    parser.add_argument("--runs", type=Path, metavar="FILE", help="write every start as .npz")
    options.add_progress(parser)
    add_hints(parser, labels=False)


def run(arguments: argparse.Namespace) -> None:
    """Run the command."""
    path, (name, settings) = arguments.table, _METHODS[arguments.method]
    options.check_results_target(arguments.output)
    options.check_archive_target("--runs", arguments.runs)
    options.check_targets([arguments.output, arguments.runs], [path])
    estimator = getattr(gpucari.cluster, name)
    table = load_counts(path, hints_for([path], arguments)[path])
    if table.description:
        options.remark(f"{path}: {table.description}")
    fit = estimator(
        *arguments.clusters,
        n_init=arguments.starts,
        max_iter=arguments.max_iter,
        random_state=options.seed(arguments),
        progress=arguments.progress,
        **settings,
    )
    try:
        fit.fit(table.counts)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    options.remark(f"{arguments.method}: the best start's criterion is {fit.criterion_:.7g}")
    ids: dict[str, Any] = {"row_ids": table.row_ids, "column_ids": table.column_ids}
    if arguments.runs:
        write_copartition(arguments.runs, fit.runs_, **ids)
    if is_archive(arguments.output):
        write_copartition(arguments.output, fit, **ids)
    else:
        write_rows(arguments.output, _lines(fit, table))


def _lines(fit: Any, table: CountFile) -> list[tuple[Any, ...]]:
    lines: list[tuple[Any, ...]] = [("axis", "id", "cluster")]
    for axis, labels, ids in (
        ("row", fit.row_labels_, table.row_ids),
        ("column", fit.column_labels_, table.column_ids),
    ):
        names = range(len(labels)) if ids is None else ids.tolist()
        lines += [(axis, *line) for line in zip(names, labels.tolist(), strict=True)]
    return lines
