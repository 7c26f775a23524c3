"""The k-means of the starts, compiled by Numba. It takes the same steps as the one on arrays.

On small tables that one makes thousands of tiny matrix products, and threads then queue for a lock
inside BLAS.
"""

import numpy as np

from gpucari._backends.numba.jit import allocating_kernel
from gpucari.cluster._em.compiled_sums import dot, vectorised


@vectorised
def _squared_distances(points: np.ndarray, centre: np.ndarray, out: np.ndarray) -> None:
    for d in range(len(points)):
        row, coordinate = points[d], centre[d]
        for i in range(len(out)):
            gap = row[i] - coordinate
            out[i] = out[i] + gap * gap if d else gap * gap


@vectorised
def _spread_centres(
    uniforms: np.ndarray,
    points: np.ndarray,
    weights: np.ndarray,
    scratch: np.ndarray,
    centres: np.ndarray,
) -> None:
    """Draw centres as greedy k-means++ does: each far from the others, and the best of a few."""
    odds, nearest, best, trial = scratch[0], scratch[1], scratch[2], scratch[3]
    for k in range(len(centres)):
        total, least, chosen = 0.0, np.inf, 0
        for i in range(len(odds)):
            total += weights[i] * nearest[i] if k else weights[i]
            odds[i] = total
        for candidate in range(uniforms.shape[1] if k else 1):
            threshold, item = total * uniforms[k, candidate], 0
            for i in range(len(odds) - 1):
                item += odds[i] < threshold
            for d in range(len(points)):
                centres[k, d] = points[d, item]
            _squared_distances(points, centres[k], trial)
            for i in range(len(trial) if k else 0):
                trial[i] = trial[i] if trial[i] < nearest[i] else nearest[i]
            cost = dot(trial, weights)
            if cost < least:
                least, chosen, best, trial = cost, item, trial, best
        nearest, best = best, nearest
        for d in range(len(points)):
            centres[k, d] = points[d, chosen]


@vectorised
def _assign(
    points: np.ndarray, centres: np.ndarray, scratch: np.ndarray, labels: np.ndarray
) -> None:
    """Give each point the number of the first centre that is nearest to it."""
    nearest, trial = scratch[0], scratch[1]
    for k in range(len(centres)):
        _squared_distances(points, centres[k], trial)
        for i in range(len(labels)):
            distance, least, label = trial[i], nearest[i], labels[i]
            closer = (k == 0) | (distance < least)
            nearest[i], labels[i] = distance if closer else least, k if closer else label


@allocating_kernel
def k_means(
    uniforms: np.ndarray, points: np.ndarray, weights: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each start's labels, and its clusters' weighted sums followed by their weights."""
    (starts, dimensions, n), count = points.shape, uniforms.shape[1]
    labels, sums = np.empty((starts, n), np.intp), np.empty((starts, count, dimensions + 1))
    scratch, centres = np.empty((4, n)), np.empty((count, dimensions))
    for start in range(starts):
        own, weight, label, total = points[start], weights[start], labels[start], sums[start]
        _spread_centres(uniforms[start], own, weight, scratch, centres)
        for _ in range(steps):
            _assign(own, centres, scratch, label)
            for k in range(count):
                for d in range(dimensions + 1):
                    total[k, d] = 0.0
            for i in range(n):
                total[label[i], dimensions] += weight[i]
                for d in range(dimensions):
                    total[label[i], d] += weight[i] * own[d, i]
            for k in range(count):
                for d in range(dimensions if total[k, dimensions] > 0 else 0):
                    centres[k, d] = total[k, d] / total[k, dimensions]
    return labels, sums
