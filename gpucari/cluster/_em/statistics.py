"""The few sums that describe each item and each block, and the parameters that follow from them.

While the columns' clusters stay fixed, each row is summed up by its statistics: its sums over each
column cluster, there also its observed cells if some are missing and its squares if the family
needs them, then its exposure, and a 1. Adding those up by row cluster gives the clusters' totals,
and so the parameters. A row's score in a cluster is a weighted sum of its statistics. The same
holds with rows and columns exchanged.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpucari import _families
from gpucari._support.arrays import Array, namespace, to_host
from gpucari.association._measures import logarithm
from gpucari.cluster._data.batch import Batch
from gpucari.cluster._data.tables import PreparedTable
from gpucari.cluster._em.memberships import best_clusters
from gpucari.cluster._em.objectives import Objective
from gpucari.cluster._em.state import Starts


class Layout(NamedTuple):
    """Where each kind of statistic begins. The sums come first, and the size is the last."""

    counts: int  # of observed cells; a kind that is not needed begins where the next one does
    squares: int
    exposure: int
    size: int


def layout_of(family: int, has_missing: bool, other_clusters: int) -> Layout:
    """Return the places of an item's statistics, which are also those of totals and weights."""
    squares = other_clusters * (2 if has_missing else 1)
    exposure = squares + other_clusters * (_families.powers(family) - 1)
    return Layout(other_clusters, squares, exposure, exposure + 1)


class BlockSums(NamedTuple):
    """What some items add up to in each cluster of the other axis, which is the last axis here."""

    sums: np.ndarray
    squares: np.ndarray  # for the families that have no use for them, the sums again
    exposures: np.ndarray

    def pooled_variance(self, family: int) -> np.ndarray:
        """Return each start's variance within the blocks of a Gaussian table."""
        between = (self.sums**2 / np.maximum(self.exposures, _families.TINY)).sum(axis=(1, 2))
        cells = self.exposures.sum(axis=(1, 2))
        blocks = np.minimum(self.exposures, 1).sum(axis=(1, 2))
        return _families.pooled_variance(family, between, cells, blocks)


class Estimate(NamedTuple):
    """What follows from the memberships of some starts."""

    means: np.ndarray  # (starts, clusters, clusters of the other axis)
    variances: np.ndarray
    exposures: np.ndarray
    weights: np.ndarray  # of an item's statistics in its score for each cluster
    likelihood: np.ndarray  # of the cells
    prior: np.ndarray  # what the proportions of this axis gain over equal ones


class Statistics(NamedTuple):
    """The statistics of one axis's items, for some starts."""

    values: Array  # (starts, statistics, items)
    layout: Layout
    other_exposures: np.ndarray  # (starts, clusters of the other axis)
    least_variances: np.ndarray  # (starts,)

    def of_starts(self, places: np.ndarray) -> "Statistics":
        """Return the statistics of some of the starts."""
        exposures, least = self.other_exposures[places], self.least_variances[places]
        return Statistics(self.values[places], self.layout, exposures, least)

    def blocks(self, totals: np.ndarray) -> BlockSums:
        """Name the parts of totals, whose first axis is the starts, and last the statistics."""
        others = _along_starts(self.other_exposures, totals.ndim)
        return self._named(lambda first, last: totals[..., first:last], others)

    def of_items(self) -> BlockSums:
        """Return each item's own blocks. Here the items are the last axis, which is quicker."""
        others = self.other_exposures[..., None]
        return self._named(lambda first, last: self.values[:, first:last], others)

    def _named(self, part: Callable[[int, int], np.ndarray], others: np.ndarray) -> BlockSums:
        at = self.layout
        sums, exposures = part(0, at.counts), part(at.exposure, at.size) * others
        if at.squares > at.counts:
            exposures += part(at.counts, at.squares)
        squares = part(at.squares, at.exposure) if at.exposure > at.squares else sums
        return BlockSums(sums, squares, exposures)

    def pooled_variance(self, objective: Objective, totals: np.ndarray) -> np.ndarray:
        """Return each start's variance within blocks, or 1 if the family has no variances."""
        if not _families.is_gaussian(objective.family):
            return np.ones(len(totals))
        return self.blocks(totals).pooled_variance(objective.family)

    def parameters(self, objective: Objective, blocks: BlockSums, pooled: np.ndarray) -> Any:
        """Return the means and the variances of some blocks."""
        of_starts = (_along_starts(x, blocks.sums.ndim) for x in (pooled, self.least_variances))
        return _families.parameters(objective.family, *blocks, *of_starts)

    def m_step(self, objective: Objective, memberships: Array) -> Estimate:
        """Estimate the parameters from the memberships of these items."""
        totals, at = sum_by_cluster(memberships, self.values), self.layout
        blocks, sizes = self.blocks(totals), totals[..., at.size]
        means, variances = self.parameters(
            objective, blocks, self.pooled_variance(objective, totals)
        )
        for_sums, for_squares, for_exposures = _families.scores(objective.family, means, variances)
        weights = np.empty_like(totals)
        weights[..., : at.counts] = for_sums
        if at.squares > at.counts:
            weights[..., at.counts : at.squares] = for_exposures
        if at.exposure > at.squares:
            weights[..., at.squares : at.exposure] = for_squares
        weights[..., at.exposure] = (for_exposures * self.other_exposures[:, None]).sum(axis=2)
        weights[..., at.size] = log_relative_sizes(objective, sizes)
        likelihood = (weights[..., : at.size] * totals[..., : at.size]).sum(axis=(1, 2))
        prior = (weights[..., at.size] * sizes).sum(axis=1)
        return Estimate(means, variances, blocks.exposures, weights, likelihood, prior)


class Clusters:
    """The clusters on one axis of some starts, when each item is given its likeliest label."""

    def __init__(self, batch: Batch, objective: Objective, starts: Starts, axis: int) -> None:
        own, other = starts.memberships[axis], starts.memberships[1 - axis]
        self.objective, self.memberships = objective, best_clusters(own) if objective.soft else own
        self.statistics = statistics_of(batch, axis, other, starts.table_indices, objective.family)
        self.totals = sum_by_cluster(self.memberships, self.statistics.values)
        self._pooled = self.statistics.pooled_variance(objective, self.totals)

    def parameters(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the means and the variances of the blocks."""
        return self.statistics.parameters(
            self.objective, self.statistics.blocks(self.totals), self._pooled
        )

    def likelihoods(self, totals: np.ndarray) -> np.ndarray:
        """Return the likelihood that the cells of some groups of items would have as clusters."""
        blocks = self.statistics.blocks(totals)
        fitted = self.statistics.parameters(self.objective, blocks, self._pooled)
        weights = _families.scores(self.objective.family, *fitted)
        for_sums, for_squares, for_exposures = map(np.multiply, weights, blocks)
        return (for_sums + for_squares + for_exposures).sum(axis=-1)

    def label_likelihoods(self, totals: np.ndarray) -> np.ndarray:
        """Return that of their labels, less a term that only the number of items changes."""
        sizes = totals[..., self.statistics.layout.size]
        return sizes * logarithm(sizes) if self.objective.proportions else np.zeros_like(sizes)


def _along_starts(values: np.ndarray, ndim: int) -> np.ndarray:
    """Give a row of values for each start as many axes as it needs to broadcast."""
    return values.reshape(len(values), *[1] * (ndim - 2), -1)


def statistics_of(
    batch: Batch, axis: int, other: Array, table_indices: np.ndarray, family: int
) -> Statistics:
    """Return the statistics of one axis's items, given the memberships on the `other` axis."""
    xp, exposures = batch.xp, batch.exposures[axis][table_indices, None]
    layout = layout_of(family, batch.has_missing, other.shape[1])
    parts = [
        batch.sums(axis, other, table_indices, x) for x in range(layout.exposure // layout.counts)
    ]
    parts.append(xp.asarray(np.concatenate([exposures, np.ones_like(exposures)], axis=1)))
    other_exposures = xp.matmul(
        other, xp.asarray(batch.exposures[1 - axis][table_indices, :, None])
    )
    return Statistics(
        np.concatenate(parts, axis=1),
        layout,
        batch.base * to_host(other_exposures)[..., 0],
        batch.least_variances[table_indices],
    )


class TableInBatch(NamedTuple):
    """One table of a batch."""

    batch: Batch
    number: int

    @property
    def table(self) -> PreparedTable:
        """The table itself."""
        return self.batch.tables[self.number]

    def m_step(self, objective: Objective, memberships: list[np.ndarray]) -> Estimate:
        """Return the parameters and the likelihood for one pair of memberships."""
        rows, columns = memberships
        fitted = self._row_statistics(objective, columns).m_step(objective, rows[None])
        return Estimate(*(x[0] for x in fitted))

    def block_sums(self, objective: Objective, memberships: list[np.ndarray]) -> BlockSums:
        """Return the blocks' sums for one pair of memberships, with a first axis of length 1."""
        rows, columns = memberships
        statistics = self._row_statistics(objective, columns)
        return statistics.blocks(sum_by_cluster(rows[None], statistics.values))

    def _row_statistics(self, objective: Objective, columns: np.ndarray) -> Statistics:
        return statistics_of(
            self.batch, 0, columns[None], np.array([self.number]), objective.family
        )


def sum_by_cluster(memberships: Array, values: Array) -> np.ndarray:
    """Return the sums of the items' values in each cluster, on the host."""
    return to_host(namespace(memberships).matmul(memberships, values.transpose(0, 2, 1)))


def log_relative_sizes(objective: Objective, sizes: np.ndarray) -> np.ndarray:
    """Return what each cluster's proportion adds to an item's score, over equal proportions."""
    if not objective.proportions:
        return np.zeros_like(sizes)
    return logarithm(sizes / sizes.mean(axis=-1, keepdims=True))
