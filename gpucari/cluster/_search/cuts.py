"""Where to cut each cluster in two: across the direction in which its items differ the most."""

import functools
from typing import NamedTuple

import numpy as np

from gpucari import _families
from gpucari.cluster._em.statistics import BlockSums, Clusters, sum_by_cluster

_POWER_STEPS = 6  # a cut needs no exact direction
_BINS, _BINS_PER_DEVIATION = 16, 2  # along that direction; a cut lies between two of them
_SMALL = 1e-30  # stands for 0 in a divisor, and leaves room for powers of the quotient


class Cuts(NamedTuple):
    """The best cut of every cluster of some starts."""

    gains: np.ndarray  # (starts, clusters): in the cells' likelihood, or -inf if there is no cut
    parts: np.ndarray  # (starts, clusters, 2, statistics): the totals on both sides
    beyond: np.ndarray  # (starts, items): whether an item lies on the second side


def best_cuts(clusters: Clusters) -> Cuts:
    """Cut each cluster where the cells' likelihood gains the most.

    The labels' own likelihood is left out, because it would always favour peeling off one item.
    """
    (starts, count, width), each = clusters.totals.shape, np.arange(len(clusters.totals))[:, None]
    labels = (np.arange(float(count)) @ clusters.memberships).astype(np.intp)
    bins = np.floor(_positions(clusters) * _BINS_PER_DEVIATION) + _BINS // 2
    bins = np.clip(bins, 0, _BINS - 1).astype(np.intp)
    places = ((each * count + labels) * _BINS + bins).ravel()
    sums = [
        np.bincount(places, values.ravel(), starts * count * _BINS)
        for values in clusters.statistics.values.transpose(1, 0, 2)
    ]
    binned = np.stack(sums, axis=1).reshape(starts, count, _BINS, width)
    # Each side is added up by itself, because a difference would not be 0 where it is empty.
    before, after = binned[:, :, :-1].cumsum(axis=2), binned[:, :, :0:-1].cumsum(axis=2)[:, :, ::-1]
    parts = np.stack([before, after], axis=3)
    gains = clusters.likelihoods(parts).sum(axis=3)
    gains -= clusters.likelihoods(clusters.totals)[..., None]
    gains[(parts[..., clusters.statistics.layout.size] == 0).any(axis=3)] = -np.inf
    cuts = gains.argmax(axis=2)
    chosen = each, np.arange(count), cuts
    return Cuts(gains[chosen], parts[chosen], bins > cuts[each, labels])


def _positions(clusters: Clusters) -> np.ndarray:
    """Place the items on the first principal axis of their cluster, in standard deviations."""
    # Counts may have any scale. As shares of the whole table, none of their products can overflow.
    items, members = clusters.statistics.of_items(), clusters.memberships
    whole = items.exposures.sum(axis=(1, 2), keepdims=True)
    items = BlockSums(*(x / whole for x in items))
    residuals = _residuals(clusters, items)
    along = arbitrary_direction(residuals.shape[1])[None] @ residuals
    for _ in range(_POWER_STEPS):
        directions = sum_by_cluster(members, residuals * along)
        directions /= np.sqrt((directions**2).sum(axis=2, keepdims=True)) + _SMALL
        along = (_of_own_cluster(directions, members) * residuals).sum(axis=1, keepdims=True)
    exposures = items.exposures.sum(axis=1, keepdims=True)
    variances = sum_by_cluster(members, along**2) / (sum_by_cluster(members, exposures) + _SMALL)
    return (along / (np.sqrt(exposures * _of_own_cluster(variances, members)) + _SMALL))[:, 0]


def _residuals(clusters: Clusters, items: BlockSums) -> np.ndarray:
    """Return how far the items' statistics lie from their cluster's, in units of their noise."""
    family = clusters.objective.family
    means, variances = (_of_own_cluster(x, clusters.memberships) for x in clusters.parameters())
    excess = items.sums - items.exposures * means
    noise = np.sqrt(items.exposures * _families.cell_variance(family, means, variances)) + _SMALL
    if family != _families.GAUSSIAN:
        return excess / noise
    spread = items.squares - means * (items.sums + excess) - items.exposures * variances
    return np.concatenate([excess / noise, spread / (noise * np.sqrt(2 * variances))], axis=1)


def _of_own_cluster(values: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Hand the values of each cluster, (starts, clusters, values), to its items."""
    return values.transpose(0, 2, 1) @ members


@functools.lru_cache(16)
def arbitrary_direction(dimensions: int) -> np.ndarray:
    """Return a fixed vector that no pattern in a table is likely to be orthogonal to."""
    return np.random.default_rng(0).standard_normal(dimensions)
