"""Which cluster each line of an axis is in: for certain, or with probabilities.

Dense arrays here have a column for each line, so that NumPy's loops run along the long side.
"""

from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from gpucari.association._measures import logarithm


class Hard:
    """A label from 0 to `clusters` - 1 for each line."""

    entropy = 0.0

    def __init__(self, labels: np.ndarray, clusters: int, sizes: np.ndarray | None = None) -> None:
        self.labels = labels
        self.sizes = np.bincount(labels, minlength=clusters) if sizes is None else sizes

    @property
    def matrix(self) -> np.ndarray:
        """The memberships, as 0 and 1."""
        return (self.labels == np.arange(len(self.sizes))[:, None]).astype(float)

    def moved(self, lines: np.ndarray, clusters: np.ndarray) -> "Hard":
        """Return a copy in which these lines lie in these clusters."""
        labels = self.labels.copy()
        labels[lines] = clusters
        return type(self)(labels, len(self.sizes))

    def reassigned(
        self, weights: np.ndarray, odds: np.ndarray, sums: np.ndarray, noise: np.ndarray
    ) -> tuple["Hard", np.ndarray]:
        """Move lines to their best cluster by ``weights @ sums + odds``; return their gains too.

        A line moves only to gain more than `noise`, so that ties cannot make it cycle. If none
        does, the members are `self`.
        """
        scores = weights @ sums + odds[:, None]
        gains = scores.max(axis=0) - self.own(scores)
        movers = (gains > noise).nonzero()[0]
        if not len(movers):
            return self, gains
        return self.moved(movers, scores.take(movers, axis=1).argmax(axis=0)), gains

    def own(self, scores: np.ndarray) -> np.ndarray:
        """Return each line's score in its own cluster."""
        n = len(self.labels)
        return scores.ravel()[self.labels * n + np.arange(n)]

    def sum_dense(self, values: np.ndarray) -> np.ndarray:
        """Sum the columns of `values` by cluster."""
        return np.array([np.bincount(self.labels, row, len(self.sizes)) for row in values])

    def sum_sparse(self, table: Any, transposed: Any) -> np.ndarray:
        """Sum the rows of a CSR table by cluster, in one pass over its entries."""
        renamed = self.labels.astype(transposed.indices.dtype).take(transposed.indices)
        shape = table.shape[1], len(self.sizes)
        return csr_array((transposed.data, renamed, transposed.indptr), shape).toarray().T


class Soft:
    """For each line, a probability of each cluster. The methods are those of `Hard`."""

    def __init__(self, matrix: np.ndarray) -> None:
        self.matrix, self.sizes = matrix, matrix.sum(axis=1)
        self.entropy = -float(np.vdot(matrix, logarithm(matrix)))

    @property
    def labels(self) -> np.ndarray:
        """Each line's likeliest cluster."""
        return self.matrix.argmax(axis=0)

    def moved(self, lines: np.ndarray, clusters: np.ndarray) -> "Soft":
        matrix = self.matrix.copy()
        matrix[:, lines] = 0
        matrix[clusters, lines] = 1
        return Soft(matrix)

    def own(self, scores: np.ndarray) -> np.ndarray:
        return (scores * self.matrix).sum(axis=0)

    def sum_dense(self, values: np.ndarray) -> np.ndarray:
        return values @ self.matrix.T

    def sum_sparse(self, table: Any, transposed: Any) -> np.ndarray:
        return (transposed @ self.matrix.T).T


Members: TypeAlias = Hard | Soft
