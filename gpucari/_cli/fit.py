"""Co-cluster a table of counts, of 0 and 1, or of real numbers."""

import argparse
import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

import gpucari
from gpucari._cli import fit_report, options
from gpucari._cli.chart import check_chart_target
from gpucari._cli.hints import add_hints, hints_for
from gpucari._cli.results import is_archive, label_lines, write_rows
from gpucari._inputs.table_forms import is_sparse
from gpucari._record import MAX_ITEMS
from gpucari.io import write_copartition
from gpucari.io._count_files.reader import load_counts
from gpucari.io._label_files.archives import copartition_arrays
from gpucari.io._writing import write_npz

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
_IN_WORDS = {
    "croinfo": "the blocks that keep the most mutual information",
    "croki2": "the blocks that keep the most of chi-squared",
    "": "the degree-corrected Poisson block model",
    "poisson": "the Poisson block model",
    "bernoulli": "the Bernoulli block model",
    "gaussian": "the Gaussian block model",
    "vem": "variational EM",
    "cem": "classification EM",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command's arguments."""
    count = options.at_least(1)
    parser.add_argument(
        "table", nargs="?", help="counts as text, or in any format of docs/files.md"
    )
    parser.add_argument(
        "--clusters",
        nargs="+",
        metavar="N",
        required=True,
        help="H L: each a number, or a range such as 2:6, in which the best is chosen by ICL; "
        "or auto, to search for both",
    )
    parser.add_argument(
        "--method",
        choices=_METHODS,
        help="vem and cem alone fit the degree-corrected Poisson block model "
        "(default: croinfo, and vem for a range or auto)",
    )
    parser.add_argument(
        "--absent",
        choices=["zero", "missing"],
        help="what a cell is that triplets or a sparse table do not list (default: zero)",
    )
    parser.add_argument(
        "--binarize", type=float, metavar="X", help="for the Bernoulli model: above X is 1, else 0"
    )
    parser.add_argument("--starts", type=count, default=10, help="default: 10")
    parser.add_argument("--init", choices=["random"], help="use random starts alone")
    parser.add_argument("--max-iter", type=count, default=100, help="for each start (default: 100)")
    options.add_seed(parser)
    parser.add_argument(
        "--output", "-o", type=Path, metavar="FILE", help="write the best start as .npz, or as CSV"
    )
    parser.add_argument("--runs", type=Path, metavar="FILE", help="write every start as .npz")
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw the table and blocks as .png, .pdf or .svg"
    )
    options.add_progress(parser)
    add_hints(parser, labels=False)


def _counts(text: str) -> range:
    """Parse a number, or two with a colon between."""
    first, colon, last = text.partition(":")
    try:
        low = options.at_least(1)(first)
        high = options.at_least(low)(last if colon else first)
    except argparse.ArgumentTypeError as error:
        raise ValueError(f"--clusters takes H and L, or auto alone: {error}") from None
    if high > MAX_ITEMS:
        raise ValueError(f"--clusters: a table has at most {MAX_ITEMS:,} clusters, not {high:,}")
    return range(low, high + 1)


def _table_and_ranges(arguments: argparse.Namespace) -> tuple[Path, tuple[range, ...]]:
    """Return the file, and the numbers of clusters on both axes, or none for auto."""
    words = arguments.clusters
    count = 1 if words[0] == "auto" else 2
    # If the file follows the flag, argparse has taken it for one more number of clusters.
    files = [*words[count:], *filter(None, [arguments.table])]
    if len(words) < count or len(files) != 1:
        raise ValueError("give one table, and --clusters H L or --clusters auto")
    return Path(files[0]), tuple(map(_counts, words[:2])) if count == 2 else ()


def run(arguments: argparse.Namespace) -> None:
    """Run the command."""
    path, ranges = _table_and_ranges(arguments)
    several = not ranges or any(len(counts) > 1 for counts in ranges)
    method = arguments.method or ("vem" if several else "croinfo")
    name, settings = _METHODS[method]
    if several and not name.endswith("LBM"):
        raise ValueError(
            f"{method} has no ICL to choose by; with a range or auto, use --method vem or cem"
        )
    if arguments.binarize is not None:
        if name != "BernoulliLBM":
            raise ValueError("--binarize needs --method bernoulli-vem or bernoulli-cem")
        settings = settings | {"binarize": arguments.binarize}
    if arguments.absent == "missing" and _takes_gaps(method):
        settings = settings | {"absent": "missing"}
    options.check_results_target(arguments.output)
    options.check_archive_target("--runs", arguments.runs)
    if arguments.plot:
        check_chart_target(arguments.plot)
    options.check_targets([arguments.output, arguments.runs, arguments.plot], [path])
    make = getattr(gpucari.cluster, name)
    signed = name == "GaussianLBM"
    table = load_counts(
        path, dataclasses.replace(hints_for([path], arguments)[path], signed=signed)
    )
    if table.description:
        options.remark(f"{path}: {table.description}")
    estimator = make(
        *(counts[0] for counts in ranges),
        init=arguments.init,
        n_init=arguments.starts,
        max_iter=arguments.max_iter,
        random_state=options.seed(arguments),
        progress=arguments.progress,
        **settings,
    )
    try:
        _check_cells(table.counts, method, arguments)
        search = _search(estimator, ranges).fit(table.counts) if several else None
        fit = search.best_estimator_ if search else estimator.fit(table.counts)
    except ValueError as error:
        reason = str(error).replace("; GaussianLBM fits", "; --method gaussian-vem fits")
        raise ValueError(f"{path}: {reason}") from None
    if search:
        fit_report.show_icl(search, whole=bool(ranges))
    words = method.rpartition("-")[::2] if name.endswith("LBM") else [method]
    options.remark(f"fitted {', by '.join(_IN_WORDS[word] for word in words)}")
    options.remark(f"{method}: the best start's criterion is {fit.criterion_:.7g}")
    fit_report.show_blocks(fit, table.counts)
    if not arguments.method and _is_binary(table.counts):
        options.remark("the table holds only 0 and 1; --method bernoulli-vem is made for that")
    ids: dict[str, Any] = {"row_ids": table.row_ids, "column_ids": table.column_ids}
    if arguments.runs:
        write_copartition(arguments.runs, fit.runs_, **ids)
    if is_archive(arguments.output):
        labels = copartition_arrays(arguments.output, fit, **ids)
        write_npz(arguments.output, labels | fit_report.fitted_arrays(fit, search))
    else:
        write_rows(
            arguments.output, label_lines((fit.row_labels_, fit.column_labels_), list(ids.values()))
        )
    if arguments.plot:
        fit_report.save_figure(arguments.plot, table, fit)


def _takes_gaps(method: str) -> bool:
    return method.startswith(("bernoulli", "gaussian", "poisson"))


def _check_cells(counts: Any, method: str, arguments: argparse.Namespace) -> None:
    """Refuse cells that the method cannot take, and remark on those that suggest other flags."""
    sparse = is_sparse(counts)
    values = counts.data if sparse else counts
    if values.dtype.kind not in "biuf":
        return  # The estimator names this fault.
    gaps = np.count_nonzero(np.isnan(values))
    found = "1 cell is missing" if gaps == 1 else f"{gaps:,} cells are missing"
    if not _takes_gaps(method) and (gaps or arguments.absent == "missing"):
        whole = not (values % 1 > 0).any() and not (values < 0).any()
        family = "bernoulli" if _is_binary(counts) else "poisson" if whole else "gaussian"
        found = found if gaps else "--absent missing leaves gaps"
        raise ValueError(f"{found}, which {method} cannot take; use --method {family}-vem")
    if gaps:
        options.remark(f"{found}; the fit uses the others")
    if method.startswith("bernoulli") and arguments.binarize is None and not _is_binary(counts):
        raise ValueError(f"{method} takes only 0 and 1; --binarize 0 makes 1 of all above 0")
    if sparse and arguments.absent == "missing" and (repeats := counts.nnz - counts.tocsr().nnz):
        raise ValueError(
            f"{repeats:,} line(s) list a cell again, and with --absent missing each cell has "
            "one value; keep one line for each cell"
        )
    unlisted = sparse and counts.nnz < counts.shape[0] * counts.shape[1]
    if unlisted and not arguments.absent and method.startswith("gaussian"):
        options.remark(
            "warning: the cells that the file does not list are taken for 0. For ratings, "
            "say --absent missing; --absent zero silences this"
        )


def _is_binary(counts: Any) -> bool:
    values = counts.tocsr().data if is_sparse(counts) else counts
    return bool(((values == 0) | (values == 1) | np.isnan(values)).all())


def _search(estimator: Any, ranges: tuple[range, ...]) -> Any:
    from gpucari.cluster._icl_search import ICLGrid, ICLSearch

    progress = estimator.progress
    return (
        ICLGrid(estimator, ranges, progress) if ranges else ICLSearch(estimator, progress=progress)
    )
