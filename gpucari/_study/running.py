"""The public function, and the order in which a study's work is done."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gpucari._api.compare import score
from gpucari._backends.choice import Work, choose_on_host
from gpucari._backends.loading import check_backend_name
from gpucari._backends.recipes import new_keys
from gpucari._indices.requests import as_request
from gpucari._inputs.counts import stored_size
from gpucari._inputs.scalars import as_count
from gpucari._study import settings
from gpucari._study.checkpoint import Checkpoint
from gpucari._study.fitting import Fit, Method, is_method
from gpucari._study.measures import cause_of
from gpucari._study.names import check_named, shown
from gpucari._study.replicates import chunks
from gpucari._study.results import ResultGrid
from gpucari._study.workers import Workers, workers
from gpucari._support.docstrings import shares_parameters
from gpucari._support.threads import progress_bar, thread_count
from gpucari.typing import BackendName, FilePath, Metrics, Seed

_UNSAVED_SECONDS = 2.0  # with a checkpoint, about the longest that a batch is drawn or fitted


@shares_parameters
def study(
    designs: Mapping[Any, Callable[..., tuple[Any, Any]]],
    methods: Mapping[Any, Any],
    n_replicates: int = 100,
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
    gets its own copies of the arrays.

    Parameters
    ----------
    designs : dict of callables
        Each takes ``rng=`` and returns ``(table, truth)``, as `simulate.gaussian_lbm` does.
    methods : dict of estimators or callables
        An estimator is one of `gpucari.cluster`, or any biclustering estimator of scikit-learn. If
        its ``random_state`` is None, it gets one from the replicate. A callable takes a table and
        returns a co-partition. If it has an argument ``rng`` that is not set, it gets a generator.
    n_replicates : int, default 100
        The tables to draw from each design.
    metrics : str or iterable of str, default ("cari",)
        Names of indices of co-partitions, or counts such as ``row_clusters``; see `score`.
    factors : tuple of str, optional
        Names for the parts of the designs' keys, which are then tuples. Each becomes a column.
    measures : dict of callables, optional
        Each becomes a column. It takes a run, and returns a number. A run has ``design`` (the key),
        ``method``, ``replicate``, ``table``, ``truth``, ``labels`` (the co-partition found) and
        ``result``, which is the fitted estimator, or whatever the method's function returned.
    checkpoint : path, optional
        A file of JSON Lines that keeps every finished fit. A later call reuses what is there, and
        without `rng` takes its seed. Another seed, or an estimator with other parameters under the
        same name, is refused. A change inside a function cannot be seen.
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
    request = as_request(metrics)
    count = as_count(n_replicates, "n_replicates")
    if not request.copartition:
        name = next(iter(request.indices))
        raise ValueError(f"{name} is for plain partitions; ask for row_{name} or column_{name}")
    check_named(designs, "designs", "a callable that takes rng=", callable)
    check_named(methods, "methods", "an estimator or a callable", is_method)
    measures = {} if measures is None else measures
    if measures != {}:
        check_named(measures, "measures", "a callable that takes a run", callable)
    check_backend_name(backend)
    results = ResultGrid(designs, methods, count, factors, [*request.indices, *measures])
    runnable = [Method(name, method, measures, backend) for name, method in methods.items()]
    key = new_keys(rng, 1)[0]
    with contextlib.ExitStack() as stack:
        kept = None
        if checkpoint is not None:
            kept = stack.enter_context(contextlib.closing(Checkpoint(Path(checkpoint))))
            described = {("design", shown(k)): settings.of_design(k, x) for k, x in designs.items()}
            described |= {("method", shown(k)): settings.of_method(x) for k, x in methods.items()}
            for line in kept.read(None if rng is None else key, described):
                results.add(line)
            kept.key = key = key if kept.key is None else kept.key
        pool = stack.enter_context(
            workers(1 if all(x.fits_batches() for x in runnable) else n_jobs)
        )
        advance = stack.enter_context(progress_bar(progress, results.is_done.size, "fit"))
        advance(int(results.is_done.sum()))
        running = _Running(runnable, list(request.indices), results, kept, pool, advance)
        for d, (title, design) in enumerate(designs.items()):
            running.run_design(d, title, design, key)
    results.give_warnings()
    results.warn_of_failures()
    return results.table()


class _Running:
    """A study that fills in the fits that its results still lack."""

    def __init__(
        self,
        methods: list[Method],
        metrics: list[str],
        results: ResultGrid,
        kept: Checkpoint | None,
        pool: Workers,
        advance: Callable[[int], Any],
    ) -> None:
        self.methods = methods
        self.metrics = metrics
        self.results = results
        self.kept = kept
        self.pool = pool
        self.advance = advance
        self._seconds = np.inf if kept is None else _UNSAVED_SECONDS
        self._has_backend = False

    def run_design(self, d: int, title: Any, design: Any, key: int) -> None:
        """Draw the tables that some method still needs, and fit them."""
        is_done = self.results.is_done[d]
        numbers = np.flatnonzero(~is_done.all(axis=0)).tolist()
        # Until a method has been timed on this design, a checkpoint gets a small batch of it.
        sizes = [np.inf if self.kept is None else 2 * thread_count()] * len(self.methods)
        for chunk in chunks(title, design, numbers, key, self.pool.jobs, self._seconds):
            self._start_backend(chunk[0].table)
            truths = {x.number: x.truth for x in chunk}
            for m, method in enumerate(self.methods):
                needed = [x for x in chunk if not is_done[m, x.number]]
                if not method.fits_batches():
                    for fit in self.pool.map(method.fit_alone, needed):
                        self._finish(d, m, [fit], truths)
                    continue
                while needed:
                    size = int(min(sizes[m], len(needed)))
                    start = time.perf_counter()
                    self._finish(d, m, method.fit_together(needed[:size]), truths)
                    sizes[m] = max(
                        size * self._seconds / (time.perf_counter() - start), thread_count()
                    )
                    del needed[:size]

    def _start_backend(self, table: Any) -> None:
        """Let the whole study, and not its first chunk, decide which backend is worth starting."""
        if self._has_backend:
            return
        self.methods[0].check_backend()
        cells = self.results.is_done[:, 0].size * stored_size(table)
        work = Work(fitted=cells * sum(method.n_starts() for method in self.methods))
        choose_on_host(self.methods[0].backend, work)
        self._has_backend = True

    def _finish(self, d: int, m: int, fits: list[Fit], truths: dict[int, Any]) -> None:
        """Score some fits, and keep them."""
        lines = []
        for fit in fits:
            scores = self._scores(fit, truths[fit.number])
            values: dict[str, Any] = {"seconds": fit.seconds}
            if not isinstance(scores, str):
                values |= scores | fit.measured
            cause = scores if isinstance(scores, str) else ""
            lines.append(self.results.line(d, m, fit.number, values, cause))
            self.results.add(lines[-1])
            if fit.notices:
                self.results.notices[d, m, fit.number] = fit.notices
        if self.kept is not None:
            self.kept.append(lines)
        self.advance(len(fits))

    def _scores(self, fit: Fit, truth: Any) -> dict[str, Any] | str:
        """Return a fit's scores, or else why it has none."""
        if isinstance(fit.labels, str):
            return fit.labels
        try:
            scores = score(truth, fit.labels, self.metrics, backend=self.methods[0].backend)
            if any(map(np.ndim, scores.values())):
                raise ValueError("it gave a batch, and not one co-partition")
        except (ValueError, TypeError) as error:
            return f"{cause_of(error)} (a is the truth, and b the method's result)"
        return {name: float(value) for name, value in scores.items()}
