"""The public function that compares methods on simulated tables."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gpucari._backends.recipes import new_keys
from gpucari._study.checkpoint import Checkpoint
from gpucari._study.journal import Journal
from gpucari._study.plan import checked_plan
from gpucari._study.repeats import warn_of_repeats
from gpucari._study.results import ResultGrid
from gpucari._study.running import Running
from gpucari._study.workers import workers
from gpucari._support.docstrings import shares_parameters
from gpucari._support.threads import progress_bar
from gpucari._support.warning import warn
from gpucari.typing import BackendName, FilePath, Metrics, Seed


@shares_parameters
def study(
    designs: Mapping[Any, Callable[..., tuple[Any, Any]]],
    methods: Mapping[Any, Any],
    n_replicates: int | range = 100,
    metrics: Metrics = ("cari",),
    *,
    factors: str | Iterable[str] | None = None,
    measures: Mapping[str, Callable[[Any], Any]] | None = None,
    checkpoint: FilePath | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    backend: BackendName | None = None,
    progress: bool = False,
) -> dict[str, np.ndarray]:
    """Run every method on the same simulated tables, and score its results against the truth.

    A replicate depends only on the seed, its number, and its design's key as `str` writes it. A
    method or a measure that raises gets NaN for that replicate, and one warning at the end. Each
    gets its own copies of the arrays. The methods' warnings come at the end too, one of each kind.

    Parameters
    ----------
    designs : dict of callables
        Each takes ``rng=`` and returns ``(table, truth)``, as `simulate.gaussian_lbm` does.
    methods : dict of estimators or callables
        An estimator is one of `gpucari.cluster`, or any biclustering estimator of scikit-learn. If
        its ``random_state`` is None, it gets one from the replicate. A callable takes a table and
        returns a co-partition. If it has an argument ``rng`` that is not set, it gets a generator.
        A method may also be a dict, from each design's key to the method for that design.
    n_replicates : int or range, default 100
        The tables to draw from each design. A range runs only those replicates, with the draws that
        they have in the whole study.
    metrics : str or iterable of str, default ("cari",)
        Names of indices of co-partitions, or counts such as ``row_clusters``; see `score`.
    factors : tuple of str, optional
        Names for the parts of the designs' keys, which are then tuples. Each becomes a column.
    measures : dict of callables, optional
        Each becomes a column. It takes a run, and returns a number. A run has ``design`` (the key),
        ``method``, ``replicate``, ``table``, ``truth``, ``labels`` (the co-partition found) and
        ``result``, which is the fitted estimator, or whatever the method's function returned.
    checkpoint : path, optional
        A file of JSON Lines that keeps every finished fit with its labels. A later call reuses what
        is there, also for new metrics, and without `rng` takes its seed. Another seed is refused,
        and so is another function, partial or estimator under the name of a design, a method or a
        measure. A change inside a function cannot be seen.
    {rng}
    n_jobs : int, optional
        The workers of joblib, which runs the methods that are not gpucari's; -1 is one for each
        CPU. gpucari's estimators fit many tables at once on threads.
    {backend}
    progress : bool, default False
        Show a progress bar on standard error.

    Returns
    -------
    dict of arrays, each with an entry for each design, method and replicate, in that order
        ``design``, the factors, ``method``, ``replicate``, ``seconds``, the metrics and the
        measures. `summarize`, pandas and polars take it as a table. For gpucari's estimators,
        ``seconds`` is an equal share of a batch's time.

    Examples
    --------
    >>> def design(rng):
    ...     return gpucari.simulate.gaussian_lbm((40, 30), [[2, -2], [-2, 2]], rng=rng)
    >>> methods = {"vem": gpucari.cluster.GaussianLBM(), "signs": lambda x: (x[:, 0] > 0, x[0] > 0)}
    >>> results = gpucari.study({"easy": design}, methods, 2, rng=0)
    >>> results["method"].tolist(), results["cari"][:2]
    (['vem', 'vem', 'signs', 'signs'], array([1., 1.]))
    """
    plan = checked_plan(designs, methods, n_replicates, metrics, factors, measures, backend)
    results = ResultGrid(plan)
    key = None if rng is None else new_keys(rng, 1)[0]
    with contextlib.ExitStack() as stack:
        journal = None
        if checkpoint is not None:
            file = stack.enter_context(contextlib.closing(Checkpoint(Path(checkpoint))))
            journal = Journal(file, plan, key)
            for place, outcome in journal.kept():
                results.add(place, outcome)
            key = journal.key
        if key is None:
            key = _new_key(plan.numbers)
        if journal is not None:
            journal.key = key
        all_methods = (method for title in designs for method in plan.methods_for(title))
        pool = stack.enter_context(
            workers(1 if all(x.fits_batches() for x in all_methods) else n_jobs)
        )
        advance = stack.enter_context(progress_bar(progress, results.is_done.size, "fit"))
        advance(int(results.is_done.sum()))
        running = Running(plan, results, journal, pool, advance)
        repeats = {title: running.run_design(d, title, key) for d, title in enumerate(designs)}
    warn_of_repeats(repeats)
    results.give_warnings()
    return results.table()


def _new_key(numbers: range) -> int:
    if numbers != range(len(numbers)):
        warn(
            f"n_replicates is {numbers}, a part of a study, but there is no rng; "
            "give every part the same seed, or their checkpoints cannot be joined"
        )
    return new_keys(None, 1)[0]
