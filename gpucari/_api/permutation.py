"""Whether two partitions agree more than chance would have them."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from gpucari._backends.loading import steps_down
from gpucari._backends.recipes import new_keys
from gpucari._engine.batches import score_stacks
from gpucari._engine.placement import backend_for
from gpucari._engine.resampling import fill_null
from gpucari._indices.requests import Request, one_metric
from gpucari._inputs.arguments import comparable_axes, default_metrics
from gpucari._inputs.dropping import as_droppings
from gpucari._inputs.scalars import as_count
from gpucari._inputs.stacks import Axes, Stack, batch_shape, device_of
from gpucari._record import Needs
from gpucari._support.arrays import placed, to_host, using
from gpucari._support.codes import compact_codes
from gpucari._support.docstrings import shares_parameters
from gpucari._support.limits import require_room
from gpucari._support.threads import progress_bar
from gpucari.typing import (
    AverageMethod,
    BackendName,
    CoPartitionLike,
    FloatArray,
    Ignored,
    PartitionLike,
    Scores,
    Seed,
)

_RESAMPLE_BYTES = 10  # a float64, and the outcomes of comparing it with the statistic
_ROUNDING = 1e-13  # a resample this close to the statistic ties with it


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
    metric: str | None = None,
    *,
    n_resamples: int = 9999,
    rng: Seed = None,
    average_method: AverageMethod = "arithmetic",
    drop_missing: bool = False,
    ignore: Ignored = None,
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
    {metric}
    n_resamples : int, default 9999
        The number of shuffles. With few clusters for the items, their tables are sampled directly.
    {rng}
    {average_method}
    {dropping}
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
    metric = default_metrics(a, b)[0] if metric is None else metric
    request = one_metric(metric, average_method)
    droppings = as_droppings(drop_missing, ignore)
    resamples = as_count(n_resamples, "n_resamples")
    first, second = comparable_axes(
        a, b, request.copartition, request.caller, droppings, request.needs
    )
    batch = batch_shape(first + second)
    device = device_of(first + second)
    require_room(
        "the result", (math.prod(batch), resamples), _RESAMPLE_BYTES, "use fewer resamples"
    )
    null = np.empty((math.prod(batch), resamples))
    statistic = _observed(first, second, request, backend)[metric]
    keys = new_keys(rng, len(null))
    index = request.indices[metric]
    items = np.ones((len(null), 1))
    with using(device), progress_bar(progress, null.size, "resample") as advance:
        for pair, key in enumerate(keys):
            run = slice(pair, pair + 1)
            codes = {
                axis: _kept_codes(first[axis], second[axis], batch, run) for axis in request.needs
            }
            items[pair] = max(codes[index.axes[0]][0].size, 1)
            if all(a.size for a, _ in codes.values()):
                fill_null(null[pair], codes, request, backend, device is not None, key, advance)
            else:
                null[pair] = np.nan
        # A resample that equals the statistic up to rounding counts as a hit. Most indices round
        # like numbers near 1, but the terms of pami shrink as 1 / n, and so must its allowance.
        slack = _ROUNDING / (items if Needs.SWAPS in index.needs else 1)
        observed = np.reshape(to_host(statistic), (-1, 1))
        hits = null >= observed - slack if index.higher_is_better else null <= observed + slack
        pvalue = np.where(np.isnan(observed.T), np.nan, (1 + hits.sum(axis=1)) / (1 + resamples))
        pvalue = placed(pvalue, device)
        null = placed(null.reshape(*batch, resamples), device)
        return PermutationTestResult(statistic, request.named(pvalue, batch)[metric], null)


@steps_down
def _observed(a: Axes, b: Axes, request: Request, backend: str | None) -> dict[str, Scores]:
    return score_stacks(a, b, request, backend_for(backend, a, b, request), False)


def _kept_codes(a: Stack, b: Stack, batch: tuple[int, ...], pair: slice) -> list[np.ndarray]:
    """Return both sides of one pair as gapless codes, without the dropped items."""
    x, y = (side.read_compact(batch, pair)[0] for side in (a, b))
    if not a.dropping:
        return [x, y]
    kept = (x[0] != 0) & (y[0] != 0)
    return [compact_codes(codes[:, kept])[0] if kept.any() else codes[:, kept] for codes in (x, y)]
