"""Where to cut each cluster in two: across the direction in which its items differ the most."""

import functools
from typing import NamedTuple

import numpy as np

from gpucari import _families
from gpucari.cluster._em.statistics import BlockSums, sum_by_cluster
from gpucari.cluster._search.clusters import Clusters

_POWER_STEPS = 6  # a cut needs no exact direction
# Along that direction the items are put into bins, and a cut lies between two of those.
_BINS = 16
_BINS_PER_DEVIATION = 2
_SMALL = 1e-30  # stands for 0 in a divisor, and leaves room for powers of the quotient


class Cuts(NamedTuple):
    """The best cut of every cluster of some starts."""

    gains: np.ndarray  # (starts, clusters): in the cells' likelihood, or -inf if there is no cut
    parts: np.ndarray  # (starts, clusters, 2, statistics): the totals on both sides
    beyond: np.ndarray  # (starts, items): whether an item lies on the second side


def best_cuts(clusters: Clusters) -> Cuts:
    """Cut each cluster where the cells' likelihood gains the most.

    This is Boley's principal direction partitioning (1998), with the threshold chosen by the
    likelihood. That of the labels is left out, because it would always favour peeling off one item.
    """
    n_starts, n_clusters, n_statistics = clusters.totals.shape
    starts = np.arange(n_starts)[:, None]
    labels = (np.arange(float(n_clusters)) @ clusters.memberships).astype(np.intp)
    bins = np.floor(_positions(clusters) * _BINS_PER_DEVIATION) + _BINS // 2
    bins = np.clip(bins, 0, _BINS - 1).astype(np.intp)
    flat_bins = ((starts * n_clusters + labels) * _BINS + bins).ravel()
    by_statistic = [
        np.bincount(flat_bins, values.ravel(), n_starts * n_clusters * _BINS)
        for values in clusters.statistics.values.transpose(1, 0, 2)
    ]
    binned = np.stack(by_statistic, axis=1).reshape(n_starts, n_clusters, _BINS, n_statistics)

    # Each side is added up by itself, because a difference would not be 0 where it is empty.
    before = binned[:, :, :-1].cumsum(axis=2)
    after = np.flip(np.flip(binned[:, :, 1:], axis=2).cumsum(axis=2), axis=2)
    parts = np.stack([before, after], axis=3)
    gains = clusters.likelihoods(parts).sum(axis=3)
    gains -= clusters.likelihoods(clusters.totals)[..., None]
    has_empty_side = (parts[..., clusters.statistics.layout.size] == 0).any(axis=3)
    gains[has_empty_side] = -np.inf

    last_bins = gains.argmax(axis=2)  # of the first sides
    chosen = starts, np.arange(n_clusters), last_bins
    return Cuts(gains[chosen], parts[chosen], beyond=bins > last_bins[starts, labels])


def _positions(clusters: Clusters) -> np.ndarray:
    """Place the items on the first principal axis of their cluster, in standard deviations.

    The axes of all the clusters are found together, by the power method.
    """
    memberships = clusters.memberships
    items = clusters.statistics.of_items()
    # Counts may have any scale. As shares of the whole table, none of their products can overflow.
    total_exposure = items.exposures.sum(axis=(1, 2), keepdims=True)
    items = BlockSums(*(values / total_exposure for values in items))
    residuals = _residuals(clusters, items)
    positions = arbitrary_direction(residuals.shape[1])[None] @ residuals
    for _ in range(_POWER_STEPS):
        directions = sum_by_cluster(memberships, residuals * positions)
        directions /= np.sqrt((directions**2).sum(axis=2, keepdims=True)) + _SMALL
        positions = (_for_each_item(directions, memberships) * residuals).sum(axis=1, keepdims=True)

    exposures = items.exposures.sum(axis=1, keepdims=True)
    cluster_exposures = sum_by_cluster(memberships, exposures) + _SMALL
    variances = sum_by_cluster(memberships, positions**2) / cluster_exposures
    deviations = np.sqrt(exposures * _for_each_item(variances, memberships)) + _SMALL
    return (positions / deviations)[:, 0]


def _residuals(clusters: Clusters, items: BlockSums) -> np.ndarray:
    """Return how far the items' statistics lie from their cluster's, in units of their noise."""
    family = clusters.objective.family
    means, variances = (_for_each_item(x, clusters.memberships) for x in clusters.parameters())
    excess = items.sums - items.exposures * means
    noise = np.sqrt(items.exposures * _families.cell_variance(family, means, variances)) + _SMALL
    if family != _families.GAUSSIAN:
        return excess / noise
    # Here clusters may also differ in their variances alone.
    excess_squares = items.squares - means * (items.sums + excess) - items.exposures * variances
    noise_of_squares = noise * np.sqrt(2 * variances)
    return np.concatenate([excess / noise, excess_squares / noise_of_squares], axis=1)


def _for_each_item(values: np.ndarray, memberships: np.ndarray) -> np.ndarray:
    """Hand the values of each cluster, (starts, clusters, values), to its items."""
    return values.mT @ memberships


@functools.lru_cache(16)
def arbitrary_direction(n_dimensions: int) -> np.ndarray:
    """Return a fixed vector that no pattern in a table is likely to be orthogonal to."""
    return np.random.default_rng(0).standard_normal(n_dimensions)
