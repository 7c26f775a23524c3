"""Co-cluster a table of counts, of 0 and 1, or of real numbers."""

import argparse
import dataclasses
import functools
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gpucari
from gpucari._cli import options
from gpucari._cli.hints import add_hints, hints_for
from gpucari._cli.results import is_archive, label_lines, write_rows
from gpucari._record import MAX_ITEMS
from gpucari.io import write_copartition
from gpucari.io._count_files.reader import load_counts

_METHODS: dict[str, tuple[str, dict[str, Any]]] = {
    "croinfo": ("CroInfo", {}),
    "croki2": ("Croki2", {}),
    "vem": ("PoissonLBM", {"algorithm": "vem"}),
    "cem": ("PoissonLBM", {"algorithm": "cem"}),
    **{
        f"{family}-{algorithm}": (name, {"algorithm": algorithm, **settings})
        for family, name, settings in (
            ("poisson", "PoissonLBM", {"degree_corrected": False}),
            ("bernoulli", "BernoulliLBM", {}),
            ("gaussian", "GaussianLBM", {}),
        )
        for algorithm in ("vem", "cem")
    },
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command's arguments."""
    count = options.at_least(1)
    parser.add_argument(
        "table", type=Path, help="counts as text, or in any format of docs/files.md"
    )
    parser.add_argument(
        "--clusters",
        nargs=2,
        type=_counts,
        metavar=("H", "L"),
        required=True,
        help="a number, or a range such as 2:6, in which the best is chosen by ICL",
    )
    parser.add_argument(
        "--method",
        choices=_METHODS,
        help="vem and cem alone fit the degree-corrected Poisson block model "
        "(default: croinfo, and vem for a range)",
    )
    parser.add_argument("--starts", type=count, default=10, help="default: 10")
    parser.add_argument("--init", choices=["random"], help="use random starts alone")
    parser.add_argument("--max-iter", type=count, default=100, help="sweeps a start (default: 100)")
    options.add_seed(parser)
    parser.add_argument(
        "--output", "-o", type=Path, metavar="FILE", help="write the best start as .npz, or as CSV"
    )
    parser.add_argument("--runs", type=Path, metavar="FILE", help="write every start as .npz")
    options.add_progress(parser)
    add_hints(parser, labels=False)


def _counts(text: str) -> range:
    """Parse a number, or two with a colon between."""
    first, colon, last = text.partition(":")
    low = options.at_least(1)(first)
    if (high := options.at_least(low)(last if colon else first)) > MAX_ITEMS:
        raise argparse.ArgumentTypeError(
            f"a table has at most {MAX_ITEMS:,} clusters, not {high:,}"
        )
    return range(low, high + 1)


def run(arguments: argparse.Namespace) -> None:
    """Run the command."""
    several = any(len(counts) > 1 for counts in arguments.clusters)
    method = arguments.method or ("vem" if several else "croinfo")
    path, (name, settings) = arguments.table, _METHODS[method]
    if several and not name.endswith("LBM"):
        raise ValueError(f"{method} has no ICL to choose by; with a range, use --method vem or cem")
    options.check_results_target(arguments.output)
    options.check_archive_target("--runs", arguments.runs)
    options.check_targets([arguments.output, arguments.runs], [path])
    estimator = getattr(gpucari.cluster, name)
    hints = hints_for([path], arguments)[path]
    table = load_counts(path, dataclasses.replace(hints, signed=name == "GaussianLBM"))
    if table.description:
        options.remark(f"{path}: {table.description}")
    make = functools.partial(
        estimator,
        init=arguments.init,
        n_init=arguments.starts,
        max_iter=arguments.max_iter,
        random_state=options.seed(arguments),
        progress=arguments.progress,
        **settings,
    )
    try:
        fit = (
            _best_by_icl(make, table.counts, *arguments.clusters)
            if several
            else make(*(x[0] for x in arguments.clusters)).fit(table.counts)
        )
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    options.remark(f"{method}: the best start's criterion is {fit.criterion_:.7g}")
    ids: dict[str, Any] = {"row_ids": table.row_ids, "column_ids": table.column_ids}
    if arguments.runs:
        write_copartition(arguments.runs, fit.runs_, **ids)
    if is_archive(arguments.output):
        write_copartition(arguments.output, fit, **ids)
    else:
        write_rows(
            arguments.output, label_lines((fit.row_labels_, fit.column_labels_), list(ids.values()))
        )


def _best_by_icl(make: Callable[..., Any], counts: Any, rows: range, columns: range) -> Any:
    """Fit every size, and show how far each one's ICL lies below the best."""
    best, warned, icl = None, list[warnings.WarningMessage](), dict[tuple[int, int], float]()
    # The largest size comes first, so that too many clusters are refused before any work.
    for size in ((k, l) for k in rows[::-1] for l in columns[::-1]):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit = make(*size).fit(counts)
        icl[size] = fit.icl_
        if best is None or fit.icl_ >= best.icl_:
            best, warned = fit, caught
    assert best is not None
    options.remark(
        f"ICL minus the best, {best.icl_:.1f}; row clusters down, column clusters across"
    )
    options.remark(" " * 4 + "".join(f"{l:>12}" for l in columns))
    for k in rows:
        options.remark(f"{k:>4}" + "".join(f"{icl[k, l] - best.icl_:>12.1f}" for l in columns))
    options.remark(f"chose {best.n_row_clusters} x {best.n_column_clusters} clusters")
    for warning in warned:
        options.remark(f"warning: {warning.message}")
    return best
