"""The flags that name a table and a way to co-cluster it, which fit and stability share."""

import argparse
import contextlib
import dataclasses
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import gpucari
from gpucari import _door
from gpucari._cli import options
from gpucari._cli.chart import check_chart_target
from gpucari._cli.fit_advice import check_absent, explained
from gpucari._cli.hints import hints_for
from gpucari.io import CountFile
from gpucari.io._read_counts import load_counts

_MOST_CLUSTERS = 2**31 - 1  # as many as a table can have rows


class Method(NamedTuple):
    """What a value of --method stands for."""

    estimator: str  # its class in gpucari.cluster
    settings: dict[str, Any]
    in_words: str
    takes_missing: bool = False

    @property
    def has_icl(self) -> bool:
        """Whether it is a block model, which can choose its numbers of clusters."""
        return "algorithm" in self.settings

    def by(self, algorithm: str) -> "Method":
        """Return this block model with one of its two algorithms."""
        kind = "variational" if algorithm == "vem" else "classification"
        settings = {"algorithm": algorithm, **self.settings}
        return self._replace(settings=settings, in_words=f"{self.in_words}, by {kind} EM")


# By what comes before vem or cem.
_BLOCK_MODELS = {
    "": Method("PoissonLBM", {}, "the degree-corrected Poisson block model"),
    "poisson-": Method("PoissonLBM", {"degree_corrected": False}, "the Poisson block model", True),
    "bernoulli-": Method("BernoulliLBM", {}, "the Bernoulli block model", True),
    "gaussian-": Method("GaussianLBM", {}, "the Gaussian block model", True),
}
_METHODS = {
    "croinfo": Method("CroInfo", {}, "the blocks that keep the most mutual information"),
    "croki2": Method("Croki2", {}, "the blocks that keep the most of chi-squared"),
    **{
        prefix + algorithm: model.by(algorithm)
        for prefix, model in _BLOCK_MODELS.items()
        for algorithm in ("vem", "cem")
    },
}


class FitJob(NamedTuple):
    """A table that has been read, and an estimator that has not been fitted."""

    path: Path
    table: CountFile
    name: str  # the value of --method
    estimator: Any  # a search, if the size is to be chosen
    ranges: tuple[range, ...]  # of the numbers of clusters on both axes, or none for auto
    absent: str | None

    @property
    def method(self) -> Method:
        """What the name stands for."""
        return _METHODS[self.name]

    @contextlib.contextmanager
    def advising(self) -> Iterator[None]:
        """Check the table's gaps, and put the estimator's refusals in terms of the flags."""
        with explained(self.path, self.table.counts, self.name):
            check_absent(self.table.counts, self.name, self.method.takes_missing, self.absent)
            yield


def add_job_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the table, the method and its settings."""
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
        "--max-clusters",
        nargs=2,
        type=count,
        metavar=("H", "L"),
        help="the limits of --clusters auto (default: 50 50)",
    )
    parser.add_argument(
        "--method",
        choices=_METHODS,
        help="vem and cem alone fit the degree-corrected Poisson block model "
        "(default: croinfo, and vem for a range, auto or --dispersion)",
    )
    parser.add_argument(
        "--absent",
        choices=["zero", "missing"],
        help="what a cell is that triplets or a sparse table do not list (default: zero)",
    )
    parser.add_argument(
        "--binarize", type=float, metavar="X", help="for the Bernoulli model: above X is 1, else 0"
    )
    parser.add_argument(
        "--dispersion",
        type=_dispersion,
        metavar="X|auto",
        help="for the Poisson models: the counts' variance over their mean (default: 1)",
    )
    parser.add_argument("--starts", type=count, default=10, help="default: 10")
    parser.add_argument("--init", choices=["random"], help="use random starts alone")
    parser.add_argument("--max-iter", type=count, default=100, help="for each start (default: 100)")
    options.add_seed(parser)


def _dispersion(text: str) -> float | str:
    """Parse a positive number, or the word auto."""
    if text == "auto":
        return text
    with contextlib.suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is neither a positive number nor auto")


def _counts(text: str) -> range:
    """Parse a number, or two with a colon between."""
    first, colon, last = text.partition(":")
    try:
        low = options.at_least(1)(first)
        high = options.at_least(low)(last if colon else first)
    except argparse.ArgumentTypeError as error:
        raise ValueError(f"--clusters takes H and L, or auto alone: {error}") from None
    if high > _MOST_CLUSTERS:
        raise ValueError(
            f"--clusters: a table has at most {_MOST_CLUSTERS:,} clusters, not {high:,}"
        )
    return range(low, high + 1)


def _table_and_ranges(
    arguments: argparse.Namespace, more_files: Sequence[Path]
) -> tuple[Path, tuple[range, ...]]:
    """Return the file, and the numbers of clusters on both axes, or none for auto."""
    words = arguments.clusters
    count = 1 if words[0] == "auto" else 2
    # If the file follows the flag, argparse has taken it for one more number of clusters.
    files = [*words[count:], *filter(None, [arguments.table]), *more_files]
    if len(words) < count or len(files) != 1:
        raise ValueError("give one table, and --clusters H L or --clusters auto")
    ranges = tuple(map(_counts, words[:2])) if count == 2 else ()
    return Path(files[0]), ranges


def prepared_job(
    arguments: argparse.Namespace, progress: bool, more_files: Sequence[Path] = ()
) -> FitJob:
    """Check the flags and the files to be written, and then read the table."""
    path, ranges = _table_and_ranges(arguments, more_files)
    chooses_size = not ranges or any(len(counts) > 1 for counts in ranges)
    if arguments.max_clusters and ranges:
        raise ValueError("--max-clusters limits --clusters auto, and a range has its own limits")
    name = arguments.method or ("vem" if chooses_size or arguments.dispersion else "croinfo")
    method = _METHODS[name]
    if chooses_size and not method.has_icl:
        raise ValueError(
            f"{name} has no ICL to choose by; with a range or auto, use --method vem or cem"
        )
    settings = _settings(method, arguments) | {"progress": progress}
    options.check_results_target(arguments.output)
    options.check_archive_target("--runs", arguments.runs)
    if arguments.plot:
        check_chart_target(arguments.plot)
    options.check_targets([arguments.output, arguments.runs, arguments.plot], [path])
    estimator_class = getattr(gpucari.cluster, method.estimator)

    hints = hints_for([path], arguments)[path]
    table = load_counts(path, dataclasses.replace(hints, signed=method.estimator == "GaussianLBM"))
    if table.description:
        options.remark(f"{path}: {table.description}")
    first_size = (counts[0] for counts in ranges)
    estimator = estimator_class(*first_size, random_state=options.seed(arguments), **settings)
    if chooses_size and ranges:
        estimator = _door.icl_grid(estimator, ranges)
    elif chooses_size:
        estimator = gpucari.cluster.ICLSearch(estimator, progress=progress)
        if arguments.max_clusters:
            estimator.set_params(max_clusters=tuple(arguments.max_clusters))
    return FitJob(path, table, name, estimator, ranges, arguments.absent)


def _settings(method: Method, arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the estimator's keywords, apart from its size and its seed."""
    settings = {
        **method.settings,
        "init": arguments.init,
        "n_init": arguments.starts,
        "max_iter": arguments.max_iter,
    }
    if arguments.binarize is not None:
        if method.estimator != "BernoulliLBM":
            raise ValueError("--binarize needs --method bernoulli-vem or bernoulli-cem")
        settings["binarize"] = arguments.binarize
    if arguments.dispersion is not None:
        if method.estimator != "PoissonLBM":
            raise ValueError("--dispersion needs --method vem, cem, poisson-vem or poisson-cem")
        settings["dispersion"] = arguments.dispersion
    if arguments.absent == "missing" and method.takes_missing:
        settings["absent"] = "missing"
    return settings
