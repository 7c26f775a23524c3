"""The sufficient statistics of each item and each block, and the M-step that works on them.

While the columns' clusters stay fixed, each row is summed up by its *statistics*: its sums over
each column cluster, there also its observed cells if some are missing and its squares if the family
needs them, then its exposure, and a 1. Adding those up by row cluster gives the clusters' *totals*,
from which the M-step gets the parameters. A row's log-probability of a cluster is then linear in
its statistics, so the M-step hands the E-step a matrix of *weights*. The same holds with rows and
columns exchanged.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpucari import _families
from gpucari._support.arrays import Array, namespace, to_host
from gpucari.association._measures import logarithm
from gpucari.cluster._data.batch import Batch
from gpucari.cluster._data.tables import PreparedTable
from gpucari.cluster._em.objectives import Objective


class Layout(NamedTuple):
    """Where each kind of statistic begins. The sums come first, and the size is the last."""

    counts: int  # of observed cells; a kind that is not needed begins where the next one does
    squares: int
    exposure: int
    size: int


def layout_of(family: int, has_missing: bool, n_other_clusters: int) -> Layout:
    """Return the places of an item's statistics, which are also those of totals and weights."""
    counts = n_other_clusters
    squares = counts + (n_other_clusters if has_missing else 0)
    exposure = squares + n_other_clusters * (_families.powers(family) - 1)
    return Layout(counts, squares, exposure, exposure + 1)


class BlockSums(NamedTuple):
    """What some items add up to in each cluster of the other axis."""

    sums: np.ndarray
    squares: np.ndarray  # for the families that have no use for them, the sums again
    exposures: np.ndarray

    def pooled_variance(self, family: int) -> np.ndarray:
        """Return each start's variance within the blocks of a Gaussian table."""
        between = (self.sums**2 / np.maximum(self.exposures, _families.TINY)).sum(axis=(1, 2))
        n_cells = self.exposures.sum(axis=(1, 2))
        n_blocks = np.minimum(self.exposures, 1).sum(axis=(1, 2))
        return _families.pooled_variance(family, between, n_cells, n_blocks)


class Estimate(NamedTuple):
    """What an M-step gives for some starts."""

    means: np.ndarray  # (starts, clusters, clusters of the other axis)
    variances: np.ndarray
    exposures: np.ndarray
    weights: np.ndarray  # of an item's statistics in its score for each cluster
    likelihood: np.ndarray  # the expected log-likelihood of the cells
    proportions_gain: np.ndarray  # what that of this axis's labels gains over equal proportions


class Statistics(NamedTuple):
    """The statistics of one axis's items, for some starts."""

    values: Array  # (starts, statistics, items)
    layout: Layout
    other_exposures: np.ndarray  # (starts, clusters of the other axis)
    least_variances: np.ndarray  # (starts,)

    def of_starts(self, indices: np.ndarray) -> "Statistics":
        """Return the statistics of some of the starts."""
        return Statistics(
            self.values[indices],
            self.layout,
            self.other_exposures[indices],
            self.least_variances[indices],
        )

    def blocks(self, totals: np.ndarray) -> BlockSums:
        """Name the parts of totals, whose first axis is the starts, and last the statistics."""
        other_exposures = _broadcast_over_starts(self.other_exposures, totals.ndim)
        return self._block_sums(lambda first, stop: totals[..., first:stop], other_exposures)

    def of_items(self) -> BlockSums:
        """Return each item's own blocks. Here the items are the last axis, which is quicker."""
        other_exposures = self.other_exposures[..., None]
        return self._block_sums(lambda first, stop: self.values[:, first:stop], other_exposures)

    def _block_sums(
        self, between: Callable[[int, int], np.ndarray], other_exposures: np.ndarray
    ) -> BlockSums:
        at = self.layout
        sums = between(0, at.counts)
        squares = between(at.squares, at.exposure) if at.exposure > at.squares else sums
        exposures = between(at.exposure, at.size) * other_exposures
        if at.squares > at.counts:
            exposures += between(at.counts, at.squares)
        return BlockSums(sums, squares, exposures)

    def pooled_variance(self, objective: Objective, totals: np.ndarray) -> np.ndarray:
        """Return each start's variance within blocks, or 1 if the family has no variances."""
        if not _families.is_gaussian(objective.family):
            return np.ones(len(totals))
        return self.blocks(totals).pooled_variance(objective.family)

    def parameters(self, objective: Objective, blocks: BlockSums, pooled: np.ndarray) -> Any:
        """Return the means and the variances of some blocks."""
        pooled = _broadcast_over_starts(pooled, blocks.sums.ndim)
        least_variances = _broadcast_over_starts(self.least_variances, blocks.sums.ndim)
        return _families.parameters(objective.family, *blocks, pooled, least_variances)

    def m_step(self, objective: Objective, memberships: Array) -> Estimate:
        """Return the parameters that maximise the criterion, given these items' memberships."""
        at = self.layout
        totals = sum_by_cluster(memberships, self.values)
        blocks = self.blocks(totals)
        sizes = totals[..., at.size]
        pooled = self.pooled_variance(objective, totals)
        means, variances = self.parameters(objective, blocks, pooled)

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
        proportions_gain = (weights[..., at.size] * sizes).sum(axis=1)
        return Estimate(means, variances, blocks.exposures, weights, likelihood, proportions_gain)


def statistics_of(
    batch: Batch, axis: int, other_memberships: Array, table_indices: np.ndarray, family: int
) -> Statistics:
    """Return the statistics of one axis's items, given the memberships on the other axis."""
    xp = batch.xp
    n_other_clusters = other_memberships.shape[1]
    layout = layout_of(family, batch.has_missing, n_other_clusters)
    n_layers = layout.exposure // n_other_clusters
    parts = [batch.sums(axis, other_memberships, table_indices, layer) for layer in range(n_layers)]
    exposures = batch.exposures[axis][table_indices, None]
    parts.append(xp.asarray(np.concatenate([exposures, np.ones_like(exposures)], axis=1)))
    of_other_items = xp.asarray(batch.exposures[1 - axis][table_indices, :, None])
    of_other_clusters = to_host(xp.matmul(other_memberships, of_other_items))[..., 0]
    return Statistics(
        np.concatenate(parts, axis=1),
        layout,
        batch.base * of_other_clusters,
        batch.least_variances[table_indices],
    )


class TableInBatch(NamedTuple):
    """One table of a batch, on which a single pair of memberships can be evaluated."""

    batch: Batch
    table_index: int

    @property
    def table(self) -> PreparedTable:
        """The table itself."""
        return self.batch.tables[self.table_index]

    def m_step(self, objective: Objective, memberships: list[np.ndarray]) -> Estimate:
        """Return the parameters and the likelihood, without an axis for the starts."""
        rows, columns = memberships
        estimate = self._row_statistics(objective, columns).m_step(objective, rows[None])
        return Estimate(*(field[0] for field in estimate))

    def block_sums(self, objective: Objective, memberships: list[np.ndarray]) -> BlockSums:
        """Return the blocks' sums, with a first axis of length 1."""
        rows, columns = memberships
        statistics = self._row_statistics(objective, columns)
        return statistics.blocks(sum_by_cluster(rows[None], statistics.values))

    def _row_statistics(self, objective: Objective, columns: np.ndarray) -> Statistics:
        table_indices = np.array([self.table_index])
        return statistics_of(self.batch, 0, columns[None], table_indices, objective.family)


def sum_by_cluster(memberships: Array, values: Array) -> np.ndarray:
    """Return the sums of the items' values in each cluster, on the host."""
    return to_host(namespace(memberships).matmul(memberships, values.transpose(0, 2, 1)))


def log_relative_sizes(objective: Objective, sizes: np.ndarray) -> np.ndarray:
    """Return what each cluster's proportion adds to an item's score, over equal proportions."""
    if not objective.proportions:
        return np.zeros_like(sizes)
    return logarithm(sizes / sizes.mean(axis=-1, keepdims=True))


def _broadcast_over_starts(values: np.ndarray, ndim: int) -> np.ndarray:
    """Give a row of values for each start as many axes as it needs to broadcast."""
    middle_axes = [1] * (ndim - 2)
    return values.reshape(len(values), *middle_axes, -1)
