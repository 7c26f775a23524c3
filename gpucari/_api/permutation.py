"""Whether two partitions agree more than chance would have them."""

import dataclasses
import math

import numpy as np

from gpucari._backends import select
from gpucari._backends.recipes import new_keys
from gpucari._engine.batches import allocate, score_stacks
from gpucari._engine.resampling import fill_null
from gpucari._indices.requests import one_metric
from gpucari._inputs.copartitions import comparable_axes
from gpucari._inputs.scalars import as_count
from gpucari._inputs.stacks import batch_shape, device_of
from gpucari._record import Needs
from gpucari._support.arrays import placed, to_host, using
from gpucari._support.docstrings import shares_parameters
from gpucari._support.threads import progress_bar
from gpucari.typing import (
    AverageMethod,
    BackendName,
    CoPartitionLike,
    FloatArray,
    PartitionLike,
    Scores,
    Seed,
)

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
        The number of shuffles. With few clusters for the items, their tables are sampled directly.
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
    keys = new_keys(rng, len(null))
    with using(device), progress_bar(progress, null.size, "resample") as advance:
        for pair, key in enumerate(keys):
            run = slice(pair, pair + 1)
            codes = {
                axis: [side[axis].read_compact(batch, run)[0] for side in (first, second)]
                for axis in request.needs
            }
            fill_null(null[pair], codes, request, chosen, key, advance)
        index = request.indices[metric]
        # Only pami is no difference of numbers near 1: its terms shrink as 1 / n.
        slack = _ROUNDING / (max(first[index.axes[0]].n, 1) if Needs.SWAPS in index.needs else 1)
        observed = np.reshape(to_host(statistic), (-1, 1))
        hits = null >= observed - slack if index.higher_is_better else null <= observed + slack
        pvalue = placed((1 + hits.sum(axis=1)[None]) / (1 + resamples), device)
        null = placed(null.reshape(*batch, resamples), device)
        return PermutationTestResult(statistic, request.named(pvalue, batch)[metric], null)
