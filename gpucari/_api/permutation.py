"""Whether two partitions agree more than chance would have them."""

import dataclasses
import math
from typing import Any

import numpy as np

from gpucari._backends import Backend, select
from gpucari._engine.batches import allocate, score_stacks, summarize, usable_threads
from gpucari._indices.requests import Request, one_metric
from gpucari._inputs.copartitions import comparable_axes
from gpucari._inputs.scalars import as_count
from gpucari._inputs.stacks import batch_shape, device_of
from gpucari._record import Needs
from gpucari._support.arrays import placed, to_host, using
from gpucari._support.chunks import slices
from gpucari._support.docstrings import shares_parameters
from gpucari._support.threads import progress_bar, run_tasks
from gpucari.typing import (
    AverageMethod,
    BackendName,
    CoPartitionLike,
    FloatArray,
    PartitionLike,
    Scores,
    Seed,
)

_SHUFFLED_LABELS = 2**20  # fixed, so that a seed means the same on any backend and thread count
_ROUNDING = 1e-13


@dataclasses.dataclass(frozen=True)
class PermutationTestResult:
    """What `permutation_test` returns.

    Attributes
    ----------
    statistic : float, or array of the batch shape
        The metric.
    pvalue : float, or array of the batch shape
        ``(1 + hits) / (1 + n_resamples)``, in (0, 1], where a hit is a resample that is as good up
        to rounding. It is 1 if no shuffle changes the metric.
    null_distribution : array, shape (..., n_resamples)
        The metric of each resample.

    Examples
    --------
    >>> gpucari.permutation_test([0, 0, 1], [0, 0, 0], "ari", n_resamples=9).pvalue
    1.0
    """

    statistic: Scores
    pvalue: Scores
    null_distribution: FloatArray


@shares_parameters
def permutation_test(
    a: PartitionLike | CoPartitionLike,
    b: PartitionLike | CoPartitionLike,
    metric: str = "cari",
    *,
    n_resamples: int = 9999,
    rng: Seed = None,
    average_method: AverageMethod = "arithmetic",
    backend: BackendName | None = None,
    progress: bool = False,
) -> PermutationTestResult:
    """Test whether `a` and `b` agree more than independent partitions with their cluster sizes.

    Each resample shuffles the items of `b`; for co-partitions, the rows and the columns
    independently. The test is one-sided, in the direction in which the metric is better.

    Parameters
    ----------
    a, b : co-partitions or partitions
        The metric says which; see `score`. In a batch, each pair has its own resamples.
    metric : str, default "cari"
        Any one name that `score` takes.
    n_resamples : int, default 9999
        The number of shuffles. They are scored a chunk at a time.
    {rng}
    {average_method}
    {backend}
    progress : bool, default False
        Show a progress bar on standard error.

    Returns
    -------
    PermutationTestResult

    Examples
    --------
    >>> z = [0] * 10 + [1] * 10
    >>> gpucari.permutation_test(z, z, "ari", n_resamples=99, rng=0).pvalue
    0.01
    """
    request, chosen = one_metric(metric, average_method), select(backend)
    resamples = as_count(n_resamples, "n_resamples")
    first, second = comparable_axes(a, b, request.copartition, request.asker)
    batch, device = batch_shape(first + second), device_of(first + second)
    null = allocate(None, (math.prod(batch), resamples), "use fewer resamples")
    statistic = score_stacks(first, second, request, chosen, False)[metric]
    seeds = np.random.default_rng(rng).integers(2**63, size=len(null)).tolist()
    with using(device), progress_bar(progress, null.size, "resample") as advance:
        for pair, seed in enumerate(seeds):
            run = slice(pair, pair + 1)
            codes = {
                axis: [side[axis].read_compact(batch, run)[0] for side in (first, second)]
                for axis in request.needs
            }
            _fill_null(null[pair], codes, request, chosen, device, seed, advance)
        index = request.indices[metric]
        # Only pami is no difference of numbers near 1: its terms shrink as 1 / n.
        slack = _ROUNDING / (max(first[index.axes[0]].n, 1) if Needs.SWAPS in index.needs else 1)
        observed = np.reshape(to_host(statistic), (-1, 1))
        hits = null >= observed - slack if index.higher_is_better else null <= observed + slack
        pvalue = placed((1 + hits.sum(axis=1)[None]) / (1 + resamples), device)
        null = placed(null.reshape(*batch, resamples), device)
        return PermutationTestResult(statistic, request.named(pvalue, batch)[metric], null)


def _fill_null(
    null: np.ndarray,
    codes: dict[int, list[np.ndarray]],
    request: Request,
    backend: Backend,
    device: int | None,
    seed: int,
    advance: Any,
) -> None:
    step = max(_SHUFFLED_LABELS // sum(a.size + 64 for a, _ in codes.values()), 1)

    def work(chunk: slice) -> None:
        records, size = {}, chunk.stop - chunk.start
        for axis, (a, b) in codes.items():
            rng = np.random.default_rng([seed, chunk.start, axis])
            shuffled = b.astype(np.intp).repeat(size, axis=0)  # the width that NumPy swaps fastest
            rng.permuted(shuffled, axis=1, out=shuffled)
            records[axis] = summarize(a, shuffled, request.needs[axis], backend)
        (null[chunk],) = map(to_host, request.evaluate(records).values())
        advance(size)

    run_tasks(work, slices(len(null), step), usable_threads(backend, device))
