"""The three loops of hard memberships, compiled by Numba where it is installed."""

from typing import Any

import numpy as np
from numba import uint64

from gpucari._backends.numba.jit import allocating_kernel, kernel
from gpucari.cluster._members import Hard

_RUN = 512  # lines whose scores stay in the nearest cache


class CompiledHard(Hard):
    """`Hard`, in single passes that release the GIL."""

    def reassigned(
        self, weights: np.ndarray, odds: np.ndarray, sums: np.ndarray, noise: np.ndarray
    ) -> tuple[Hard, np.ndarray]:
        labels, sizes, gains = _reassign(
            np.ascontiguousarray(weights), odds, sums, noise, self.labels, self.sizes
        )
        return (CompiledHard(labels, len(sizes), sizes) if len(labels) else self), gains

    def sum_dense(self, values: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(values), len(self.sizes)))
        _sum_dense(values, self.labels, sums)
        return sums

    def sum_sparse(self, table: Any, transposed: Any) -> np.ndarray:
        sums = np.zeros((len(self.sizes), table.shape[1]))
        _sum_sparse(table.data, table.indices, table.indptr, self.labels, sums)
        return sums


@allocating_kernel
def _reassign(
    weights: np.ndarray,
    odds: np.ndarray,
    sums: np.ndarray,
    noise: np.ndarray,
    before: np.ndarray,
    sizes_before: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the new labels, or none if no line moves; the clusters' sizes; and the gains."""
    labels, sizes, gains = before.copy(), sizes_before.copy(), np.empty(len(before))
    scores, moves = np.empty((len(weights), _RUN)), False
    for start in range(0, len(labels), _RUN):
        run = slice(start, start + _RUN)
        own, best, least = labels[run], gains[run], noise[run]
        for k in range(len(weights)):
            row, weight, line, odd = scores[k], weights[k, 0], sums[0][run], odds[k]
            for i in range(len(best)):
                row[i] = odd + weight * line[i]
            for l in range(1, len(sums)):
                weight, line = weights[k, l], sums[l][run]
                for i in range(len(best)):
                    row[i] += weight * line[i]
            for i in range(len(best)):
                best[i] = row[i] if k == 0 or row[i] > best[i] else best[i]
        for i in range(len(best)):
            top = best[i]
            best[i] -= scores[uint64(own[i]), i]
            if best[i] > least[i]:
                k = 0
                while scores[k, i] != top:
                    k += 1
                sizes[own[i]] -= 1
                sizes[k] += 1
                own[i], moves = k, True
    return labels[: len(labels) * moves], sizes, gains


@kernel
def _sum_dense(values: np.ndarray, labels: np.ndarray, sums: np.ndarray) -> None:
    for i in range(len(labels)):
        for row in range(len(values)):
            sums[row, uint64(labels[i])] += values[row, i]


@kernel
def _sum_sparse(
    data: np.ndarray, indices: np.ndarray, starts: np.ndarray, labels: np.ndarray, sums: np.ndarray
) -> None:
    for row in range(len(labels)):
        own = sums[labels[row]]
        for entry in range(uint64(starts[row]), uint64(starts[row + 1])):
            own[uint64(indices[entry])] += data[entry]
