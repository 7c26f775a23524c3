"""What the fits of subsamples say about the fit of the whole table."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpucari._api.agreement import cluster_agreement, in_best_match
from gpucari._api.compare import score
from gpucari._inputs.arguments import CoPartition
from gpucari._support.chunks import slices
from gpucari.typing import BackendName

NOT_DRAWN = -1
_LABELS_AT_ONCE = 2**20  # whose matches are held together


@dataclasses.dataclass(frozen=True)
class StabilityResult:
    """What `stability` returns. For a co-clustering, all but `scores` have `rows` and `columns`.

    Attributes
    ----------
    labels : array of shape (n,), or a CoPartition
        The clusters of the whole table, as the method named them.
    runs : int32 array of shape (n_resamples, n), or a CoPartition of two
        The clusters of each subsample, numbered from 0. An item that was not drawn has -1, and so
        have all the items of a resample that failed. Score them with ``ignore=-1``.
    scores : float64 array of shape (n_resamples,)
        The metric between `labels` and each run, on the items that it drew. NaN if it failed.
    jaccard : float64 array of shape (k,), or a CoPartition of two
        For each cluster, in the sorted order of `labels`, the mean over the runs of the Jaccard
        index of its best match: up to 1, or NaN if no run drew any of its items.
    support : float64 array of shape (n,), or a CoPartition of two
        For each item, the share of the runs that drew it in which it lies in its cluster's best
        match: from 0 to 1, or NaN if none drew it. Equally good matches share a run.

    Examples
    --------
    >>> table = numpy.repeat([[0.0], [5.0]], 10, axis=0)
    >>> gpucari.stability(lambda x: x[:, 0] > 1, table, rng=0).jaccard
    array([1., 1.])
    """

    labels: Any
    runs: Any
    scores: Any
    jaccard: Any
    support: Any


def judged(
    whole: Sequence[tuple[np.ndarray, np.ndarray]],
    runs: Sequence[np.ndarray],
    metric: str,
    backend: BackendName | None,
) -> StabilityResult:
    """Compare the runs with the `whole` table's sorted labels and codes, axis by axis."""
    codes = [of_axis for _, of_axis in whole]
    has_labels = (runs[0] != NOT_DRAWN).any(axis=1)
    fitted = [of_axis[has_labels] for of_axis in runs]
    scores = np.full(len(has_labels), np.nan)
    found = score(_joined(codes), _joined(fitted), metric, ignore=NOT_DRAWN, backend=backend)
    scores[has_labels] = found[metric]
    return StabilityResult(
        labels=_joined([names[of_axis] for names, of_axis in whole]),
        runs=_joined(runs),
        scores=scores,
        jaccard=_joined(list(map(_jaccard, codes, runs))),
        support=_joined(list(map(_support, codes, runs))),
    )


def _joined(axes: Sequence[np.ndarray]) -> Any:
    return CoPartition(*axes) if len(axes) == 2 else axes[0]


def _jaccard(codes: np.ndarray, runs: np.ndarray) -> np.ndarray:
    best = cluster_agreement(codes, runs, ignore=NOT_DRAWN).jaccard
    with np.errstate(invalid="ignore"):
        return np.nansum(best, axis=0) / np.isfinite(best).sum(axis=0)


def _support(codes: np.ndarray, runs: np.ndarray) -> np.ndarray:
    in_match = np.zeros(len(codes))
    from_one = codes[None].astype(np.int64) + 1
    for part in slices(len(runs), max(_LABELS_AT_ONCE // len(codes), 1)):
        in_match += np.nansum(in_best_match(from_one, runs[part] - NOT_DRAWN), axis=0)
    with np.errstate(invalid="ignore"):
        return in_match / (runs != NOT_DRAWN).sum(axis=0)
