"""The clusters of one axis as sums, on which splits and merges are rated without running EM."""

import numpy as np

from gpucari import _families
from gpucari.association._measures import logarithm
from gpucari.cluster._data.batch import Batch
from gpucari.cluster._em.memberships import best_clusters
from gpucari.cluster._em.objectives import Objective
from gpucari.cluster._em.state import Starts
from gpucari.cluster._em.statistics import statistics_of, sum_by_cluster


class Clusters:
    """The clusters on one axis of some starts, when each item is given its likeliest label.

    The methods that take `totals` rate any groups of items as if each were a cluster.
    """

    def __init__(self, batch: Batch, objective: Objective, starts: Starts, axis: int) -> None:
        memberships = starts.memberships[axis]
        self.objective = objective
        self.memberships = best_clusters(memberships) if objective.soft else memberships
        self.statistics = statistics_of(
            batch, axis, starts.memberships[1 - axis], starts.table_indices, objective.family
        )
        self.totals = sum_by_cluster(self.memberships, self.statistics.values)
        self._pooled = self.statistics.pooled_variance(objective, self.totals)

    @property
    def n_clusters(self) -> int:
        """The number of clusters, empty ones included."""
        return self.totals.shape[1]

    def parameters(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the means and the variances of the blocks."""
        blocks = self.statistics.blocks(self.totals)
        return self.statistics.parameters(self.objective, blocks, self._pooled)

    def likelihoods(self, totals: np.ndarray) -> np.ndarray:
        """Return the log-likelihood of each group's cells."""
        blocks = self.statistics.blocks(totals)
        means, variances = self.statistics.parameters(self.objective, blocks, self._pooled)
        for_sums, for_squares, for_exposures = _families.scores(
            self.objective.family, means, variances
        )
        terms = for_sums * blocks.sums + for_squares * blocks.squares
        terms += for_exposures * blocks.exposures
        return terms.sum(axis=-1)

    def label_likelihoods(self, totals: np.ndarray) -> np.ndarray:
        """Return that of its labels, less a term that only the number of all items changes."""
        sizes = totals[..., self.statistics.layout.size]
        return sizes * logarithm(sizes) if self.objective.proportions else np.zeros_like(sizes)

    def criteria(self, totals: np.ndarray) -> np.ndarray:
        """Return each group's part of the complete log-likelihood."""
        return self.likelihoods(totals) + self.label_likelihoods(totals)
