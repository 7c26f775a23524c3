"""The three loops of hard memberships, compiled by Numba where it is installed."""

from typing import Any

import numpy as np
from numba import uint64

from gpucari._backends.numba.jit import kernel
from gpucari.cluster._members import Hard

_RUN = 512  # lines whose scores stay in the nearest cache


class CompiledHard(Hard):
    """`Hard`, in single passes that release the GIL."""

    def preferences(self, weights: np.ndarray, odds: np.ndarray, sums: np.ndarray) -> Any:
        choices, gains = np.empty_like(self.labels), np.full(len(self.labels), -np.inf)
        scratch = np.empty((len(weights), _RUN))
        _prefer(np.ascontiguousarray(weights), odds, sums, self.labels, scratch, choices, gains)
        return choices, gains

    def sum_dense(self, values: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(values), len(self.sizes)))
        _sum_dense(values, self.labels, sums)
        return sums

    def sum_sparse(self, table: Any, transposed: Any) -> np.ndarray:
        sums = np.zeros((len(self.sizes), table.shape[1]))
        _sum_sparse(table.data, table.indices, table.indptr, self.labels, sums)
        return sums


@kernel
def _prefer(
    weights: np.ndarray,
    odds: np.ndarray,
    sums: np.ndarray,
    labels: np.ndarray,
    scores: np.ndarray,
    choices: np.ndarray,
    gains: np.ndarray,
) -> None:
    for start in range(0, len(labels), _RUN):
        run = slice(start, start + _RUN)
        current, choice, best = labels[run], choices[run], gains[run]
        for k in range(len(weights)):
            row = scores[k]
            for i in range(len(best)):
                row[i] = odds[k]
            for l in range(len(sums)):
                weight, line = weights[k, l], sums[l][run]
                for i in range(len(best)):
                    row[i] += weight * line[i]
            for i in range(len(best)):
                best[i] = row[i] if row[i] > best[i] else best[i]
        for i in range(len(best)):
            k, top = current[i], best[i]
            best[i] -= scores[uint64(k), i]
            if best[i] > 0:
                k = 0
                while scores[k, i] != top:
                    k += 1
            choice[i] = k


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
