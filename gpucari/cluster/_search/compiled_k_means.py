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
        coordinates = points[d]
        middle = centre[d]
        for i in range(len(out)):
            offset = coordinates[i] - middle
            out[i] = out[i] + offset * offset if d else offset * offset


@vectorised
def _spread_centres(
    uniforms: np.ndarray,
    points: np.ndarray,
    weights: np.ndarray,
    scratch: np.ndarray,
    centres: np.ndarray,
) -> None:
    """Draw centres by greedy k-means++: each far from the others, and the best of a few."""
    n_dimensions, n_items = points.shape
    cumulative_odds = scratch[0]
    # Each point's squared distance from its nearest centre: so far, with the best candidate, and
    # with the candidate in hand.
    nearest = scratch[1]
    with_best = scratch[2]
    with_candidate = scratch[3]
    for k in range(len(centres)):
        total_odds = 0.0
        for i in range(n_items):
            total_odds += weights[i] * nearest[i] if k else weights[i]
            cumulative_odds[i] = total_odds
        least_cost = np.inf
        chosen = 0
        for candidate in range(uniforms.shape[1] if k else 1):
            threshold = total_odds * uniforms[k, candidate]
            item = 0
            for i in range(n_items - 1):  # counting needs no branch, unlike a search
                item += cumulative_odds[i] < threshold
            for d in range(n_dimensions):
                centres[k, d] = points[d, item]
            _squared_distances(points, centres[k], with_candidate)
            if k:
                for i in range(n_items):
                    is_closer = with_candidate[i] < nearest[i]
                    with_candidate[i] = with_candidate[i] if is_closer else nearest[i]
            cost = dot(with_candidate, weights)
            if cost < least_cost:
                least_cost = cost
                chosen = item
                with_best, with_candidate = with_candidate, with_best
        nearest, with_best = with_best, nearest
        for d in range(n_dimensions):
            centres[k, d] = points[d, chosen]


@vectorised
def _assign(
    points: np.ndarray, centres: np.ndarray, scratch: np.ndarray, labels: np.ndarray
) -> None:
    """Give each point the number of the first centre that is nearest to it."""
    nearest = scratch[0]
    distances = scratch[1]
    for k in range(len(centres)):
        _squared_distances(points, centres[k], distances)
        for i in range(len(labels)):
            # All three are read first, so that the choice compiles to vector instructions.
            distance = distances[i]
            least = nearest[i]
            label = labels[i]
            is_closer = (k == 0) | (distance < least)
            nearest[i] = distance if is_closer else least
            labels[i] = k if is_closer else label


@vectorised
def _move_centres(
    points: np.ndarray,
    weights: np.ndarray,
    labels: np.ndarray,
    sums: np.ndarray,
    centres: np.ndarray,
) -> None:
    """Add up each cluster's points, and move its centre to their mean unless it has none."""
    n_dimensions, n_items = points.shape
    for k in range(len(centres)):
        for d in range(n_dimensions + 1):
            sums[k, d] = 0.0
    for i in range(n_items):
        sums[labels[i], n_dimensions] += weights[i]
        for d in range(n_dimensions):
            sums[labels[i], d] += weights[i] * points[d, i]
    for k in range(len(centres)):
        if sums[k, n_dimensions] > 0:
            for d in range(n_dimensions):
                centres[k, d] = sums[k, d] / sums[k, n_dimensions]


@allocating_kernel
def lloyd(
    uniforms: np.ndarray, points: np.ndarray, weights: np.ndarray, n_steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each start's labels, and its clusters' weighted sums followed by their weights."""
    n_starts, n_dimensions, n_items = points.shape
    n_centres = uniforms.shape[1]
    labels = np.empty((n_starts, n_items), np.intp)
    sums = np.empty((n_starts, n_centres, n_dimensions + 1))
    scratch = np.empty((4, n_items))
    centres = np.empty((n_centres, n_dimensions))
    for start in range(n_starts):
        _spread_centres(uniforms[start], points[start], weights[start], scratch, centres)
        for _ in range(n_steps):
            _assign(points[start], centres, scratch, labels[start])
            _move_centres(points[start], weights[start], labels[start], sums[start], centres)
    return labels, sums
