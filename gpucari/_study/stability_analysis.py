"""The public function that fits a table and its subsamples."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpucari._api.stability import NOT_DRAWN, StabilityResult, judged
from gpucari._backends.choice import Work, choose_on_host
from gpucari._backends.loading import check_backend_name, forced_name
from gpucari._backends.recipes import new_keys
from gpucari._indices.requests import one_metric
from gpucari._inputs.arguments import as_stack
from gpucari._inputs.counts import stored_size
from gpucari._inputs.keys import check_same_keys, table_indexes
from gpucari._inputs.names import sorted_codes
from gpucari._inputs.scalars import as_count
from gpucari._study.fitting import Fit, Method, is_method, unseeded
from gpucari._study.labels import one_or_both_axes_in
from gpucari._study.measures import cause_of
from gpucari._study.notices import by_kind
from gpucari._study.replicates import CHUNK_CELLS, draw_seed
from gpucari._study.subsamples import (
    Subsampler,
    checked_shares,
    clusters_asked,
    subsample_sizes,
    takes_distances,
    with_shape,
)
from gpucari._study.workers import Workers, workers
from gpucari._support.arrays import on_device
from gpucari._support.chunks import slices
from gpucari._support.docstrings import shares_parameters
from gpucari._support.limits import require_room
from gpucari._support.threads import progress_bar, thread_count
from gpucari._support.warning import warn
from gpucari.typing import BackendName, Seed, TableLike

_LABEL_BYTES = 3 * np.dtype(np.int32).itemsize  # in the runs, and in two copies as they are scored
_FITS_PER_THREAD = 2  # in a chunk at the least, so that one slow fit leaves no thread idle


@shares_parameters
def stability(
    method: Any,
    table: TableLike,
    n_resamples: int = 20,
    *,
    subsample: float | tuple[float, float] = 0.8,
    metric: str | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    backend: BackendName | None = None,
    progress: bool = False,
) -> StabilityResult:
    """Measure whether a method finds the same clusters again in subsamples of a table.

    It fits the whole table, and then each subsample afresh, with a seed of its own. Each run is
    compared with the whole fit on the items that it drew, as in Hennig's clusterboot (2007). A
    resample whose fit raises gets NaN, and one warning at the end. A label for noise, such as
    DBSCAN's -1, counts as a cluster.

    Parameters
    ----------
    method : estimator or callable
        One of `gpucari.cluster`, a clusterer or biclusterer of scikit-learn, or a function that
        takes a table and returns ``(rows, columns)`` or only the rows' labels. An estimator is
        copied, and its own ``random_state`` serves only the whole table. A function that has an
        argument ``rng`` gets a generator.
    table : array_like, DataFrame or SciPy sparse array, shape (I, J)
        Whatever the method takes. If an estimator's ``metric`` or ``affinity`` is "precomputed",
        the same items are drawn on both axes.
    n_resamples : int, default 20
        The number of subsamples.
    subsample : float or (float, float), default 0.8
        The share of the rows and of the columns that is drawn, without replacement. With 1, only
        the seeds vary. A method that clusters only the rows gets all the columns.
    {metric}
    {rng}
    n_jobs : int, optional
        The workers of joblib, which runs `ICLSearch` and the methods that are not gpucari's; -1 is
        one for each CPU. The other estimators of gpucari fit many subsamples at once on threads.
    {backend}
    progress : bool, default False
        Show a progress bar on standard error.

    Returns
    -------
    StabilityResult
        With the whole table's `labels`, the `runs`, their `scores`, each cluster's `jaccard`
        index, and each item's `support`.

    Examples
    --------
    >>> table, _ = gpucari.simulate.poisson_lbm((60, 40), [[4, 1], [1, 4]], rng=0)
    >>> result = gpucari.stability(gpucari.cluster.PoissonLBM(2, 2), table, 5, rng=0)
    >>> result.scores, result.jaccard.rows
    (array([1., 1., 1., 1., 1.]), array([1., 1.]))
    """
    if not is_method(method):
        raise TypeError(f"method must be an estimator or a callable, not {method!r:.60}")
    count = as_count(n_resamples, "n_resamples")
    shares = checked_shares(subsample)
    if metric is not None:
        one_metric(metric, "arithmetic")
    check_backend_name(backend)
    table = with_shape(table)
    subsample_sizes(table.shape, shares[: len(clusters_asked(method))], method)
    require_room("the runs", (count, sum(table.shape)), _LABEL_BYTES, "take fewer resamples")
    (key,) = new_keys(rng, 1)

    runnable = Method("method", method, {}, backend, one_or_both_axes_in)
    with (
        workers(1 if runnable.fits_batches() else n_jobs) as pool,
        progress_bar(progress, count + 1, "fit") as advance,
    ):
        work = Work(fitted=(count + 1) * stored_size(table) * runnable.n_starts())
        _backend_of_fits(runnable, table, work)  # all the fits decide which one is worth starting
        whole = _fit_of_whole(runnable, table, draw_seed(np.random.default_rng([key, 0])))
        advance(1)
        metric = _checked_metric(metric, len(whole))
        sizes = subsample_sizes(table.shape, shares[: len(whole)], method)
        subsampler = Subsampler(table, sizes, key, takes_distances(method))
        runnable = runnable._replace(
            method=unseeded(method), backend=_backend_of_fits(runnable, table, work)
        )
        runs = [np.full((count, len(codes)), NOT_DRAWN, np.int32) for _, codes in whole]
        fits = []
        for fit in _fit_resamples(runnable, subsampler, runs, pool, progress):
            fits.append(fit)
            advance(1)
    _give_warnings(sorted(fits, key=lambda fit: fit.number))
    return judged(whole, runs, metric, backend)


def _backend_of_fits(method: Method, table: Any, work: Work) -> Any:
    """Name the backend of our fits. Workers that chose their own would round in their own way."""
    method.check_backend()
    if method.backend or forced_name() or on_device(table) or not work.fitted:
        return method.backend or forced_name()
    return choose_on_host(None, work).NAME


def _fit_of_whole(method: Method, table: Any, seed: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return each axis's sorted labels and codes. What this fit raises, the user gets as it is."""
    if method.fits_batches():
        ((labels, notices),) = method.method._fit_list([table], [seed], method.backend, False)
        for notice in notices:
            warn(notice.text, notice.category)
    else:
        labels = method.read_labels(method.result(copy.deepcopy(table), seed), table)
    return _coded(labels, table)


def _coded(labels: tuple[Any, ...], table: Any) -> list[tuple[np.ndarray, np.ndarray]]:
    """Check a method's labels against its table, and return each axis's sorted labels and codes."""
    coded = []
    for kind, of_axis, n_items, indexes in zip(
        ("row", "column"), labels, table.shape, table_indexes(table), strict=False
    ):
        stack = as_stack(of_axis, f"the method's {kind} labels")
        if (shape := (*stack.batch, stack.n)) != (n_items,):
            raise ValueError(f"{stack.name} have shape {shape}, for {n_items:,} {kind}s")
        check_same_keys({"the table": indexes, stack.name: stack.indexes})
        names, (codes,) = sorted_codes(stack)
        coded.append((names, codes))
    return coded


def _checked_metric(metric: str | None, n_axes: int) -> str:
    if metric is None:
        return "cari" if n_axes == 2 else "ari"
    is_for_both = one_metric(metric, "arithmetic").copartition
    if is_for_both and n_axes == 1:
        raise ValueError(
            f"{metric} is for co-partitions, and the method clusters only the rows; "
            "use a metric such as ari"
        )
    if n_axes == 2 and not is_for_both:
        raise ValueError(f"{metric} is for plain partitions; use row_{metric} or column_{metric}")
    return metric


def _fit_resamples(
    method: Method, subsampler: Subsampler, runs: list[np.ndarray], pool: Workers, is_watched: bool
) -> Iterator[Fit]:
    """Fill in the runs. Yield each fit without its labels, or with the cause of its failure."""
    at_once = _FITS_PER_THREAD * max(pool.jobs, thread_count())
    if not is_watched:  # a progress bar needs small batches, and large ones are quicker
        at_once = max(at_once, CHUNK_CELLS // max(stored_size(subsampler.table), 1))
    for chunk in slices(len(runs[0]), at_once):
        drawn, replicates = zip(*map(subsampler.draw, range(chunk.start, chunk.stop)), strict=True)
        if method.fits_batches():
            fits = iter(method.fit_together(replicates))
        else:
            fits = pool.map(method.fit_alone, replicates)
        for fit in fits:
            if isinstance(fit.labels, str):
                yield fit
                continue
            position = fit.number - chunk.start
            try:
                coded = _coded(fit.labels, replicates[position].table)
                if len(coded) != len(runs):
                    raise ValueError("it clustered other axes than in the whole table")
            except (ValueError, TypeError) as error:
                yield fit._replace(labels=cause_of(error))
                continue
            for of_axis, items, (_, codes) in zip(runs, drawn[position], coded, strict=True):
                of_axis[fit.number, items] = codes
            yield fit._replace(labels=None)


def _give_warnings(fits: list[Fit]) -> None:
    """Give each kind of the fits' warnings once, and one warning for all that failed."""
    for notices in by_kind((fit.number, fit.notices) for fit in fits):
        first = next(iter(notices.values()))
        warn(f"on {len(notices)} of {len(fits)} resamples, {first.text}", first.category)
    failed = [fit for fit in fits if isinstance(fit.labels, str)]
    if failed:
        warn(
            f"the method failed on {len(failed)} of {len(fits)} resamples, whose scores are NaN; "
            f"the first was resample {failed[0].number}: {failed[0].labels}",
            RuntimeWarning,
        )
