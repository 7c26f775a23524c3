"""Co-cluster a table of counts, of 0 and 1, or of real numbers."""

import argparse
import dataclasses
from pathlib import Path
from typing import Any

import gpucari
from gpucari._cli import options
from gpucari._cli.hints import add_hints, hints_for
from gpucari._cli.results import is_archive, label_lines, write_rows
from gpucari._record import MAX_ITEMS
from gpucari.io import write_copartition
from gpucari.io._count_files.reader import load_counts

_SHOWN_AROUND = 3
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
    options.check_results_target(arguments.output)
    options.check_archive_target("--runs", arguments.runs)
    options.check_targets([arguments.output, arguments.runs], [path])
    make = getattr(gpucari.cluster, name)
    hints = hints_for([path], arguments)[path]
    table = load_counts(path, dataclasses.replace(hints, signed=name == "GaussianLBM"))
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
        fit = (
            _chosen_by_icl(estimator, table.counts, ranges)
            if several
            else estimator.fit(table.counts)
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


def _chosen_by_icl(estimator: Any, counts: Any, ranges: tuple[range, ...]) -> Any:
    """Search the sizes, and show how far each one's ICL lies below the best."""
    from gpucari.cluster._icl_search import ICLGrid, ICLSearch

    progress = estimator.progress
    search = (
        ICLGrid(estimator, ranges, progress) if ranges else ICLSearch(estimator, progress=progress)
    )
    best = search.fit(counts).best_estimator_
    rows, columns, values = (x.tolist() for x in search.results_.values())
    icl = dict(zip(zip(rows, columns, strict=True), values, strict=True))
    if not ranges:  # only the sizes around the best are worth showing
        rows = [k for k in rows if abs(k - best.n_row_clusters) <= _SHOWN_AROUND]
        columns = [l for l in columns if abs(l - best.n_column_clusters) <= _SHOWN_AROUND]
    rows, columns = sorted(set(rows)), sorted(set(columns))
    options.remark(
        f"ICL minus the best, {best.icl_:.1f}; row clusters down, column clusters across"
    )
    options.remark(" " * 4 + "".join(f"{l:>12}" for l in columns))
    for k in rows:
        cells = (f"{icl[k, l] - best.icl_:.1f}" if (k, l) in icl else "" for l in columns)
        options.remark((f"{k:>4}" + "".join(f"{cell:>12}" for cell in cells)).rstrip())
    options.remark(f"chose {best.n_row_clusters} x {best.n_column_clusters} clusters")
    return best
