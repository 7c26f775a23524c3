"""Weighted k-means for many starts at once. Points have the shape (starts, dimensions, items)."""

import numpy as np

from gpucari._backends.recipes import random_uint64
from gpucari.cluster._em.memberships import best_clusters
from gpucari.cluster._em.statistics import sum_by_cluster

_LLOYD_STEPS = 5  # EM does the rest
_CANDIDATES = 4  # for each centre of k-means++
_SPARE_CLUSTERS = 8
_LEAST_WEIGHT = 1e-300  # of an empty cluster, so that it can divide


def k_means_labels(
    keys: np.ndarray, points: np.ndarray, weights: np.ndarray, n_clusters: int, compiled: bool
) -> np.ndarray:
    """Cluster weighted points once for each key, and return labels of shape (starts, items).

    With just so many clusters, k-means often cuts a large one in two and leaves two small ones
    together. So it looks for more, and the closest are then merged by Ward's rule.
    """
    n_centres = n_clusters + min(n_clusters, _SPARE_CLUSTERS)
    counters = np.arange(n_centres * _CANDIDATES, dtype=np.uint64).reshape(n_centres, -1)
    uniforms = random_uint64(keys[:, None, None], counters) / 2.0**64
    weights = weights / weights.sum(axis=1, keepdims=True)
    if compiled:
        from gpucari.cluster._search import compiled_k_means

        labels, sums = compiled_k_means.lloyd(uniforms, points, weights, _LLOYD_STEPS)
    else:
        labels, sums = _lloyd(uniforms, points, weights, _LLOYD_STEPS)
    return np.take_along_axis(_merged_by_ward(sums, n_clusters), labels, axis=1)


def _lloyd(
    uniforms: np.ndarray, points: np.ndarray, weights: np.ndarray, n_steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each start's labels, and its clusters' weighted sums followed by their weights.

    Each step gives every point to its nearest centre, and moves the centres to their points' means.
    `uniforms` has shape (starts, centres, candidates for each centre).
    """
    weights = weights[:, None]
    with_ones = np.concatenate([points, np.ones_like(weights)], axis=1)
    centres = _spread_centres(uniforms, with_ones, weights)
    weighted = with_ones * weights
    for _ in range(n_steps):
        memberships = best_clusters(_closeness(centres) @ with_ones)
        sums = sum_by_cluster(memberships, weighted)
        np.divide(sums[..., :-1], sums[..., -1:], out=centres, where=sums[..., -1:] > 0)
    labels = np.arange(float(centres.shape[1])) @ memberships
    return labels.astype(np.intp), sums


def _closeness(centres: np.ndarray) -> np.ndarray:
    """Return the weights of (point, 1) that give its squared norm minus its squared distance."""
    return np.concatenate([2 * centres, -(centres**2).sum(axis=2, keepdims=True)], axis=2)


def _spread_centres(uniforms: np.ndarray, with_ones: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Draw centres by greedy k-means++ (Arthur and Vassilvitskii, 2007).

    Candidates are drawn with odds in proportion to their squared distance from the nearest centre,
    and the one that lowers the sum of those distances the most becomes the next centre.
    """
    points = with_ones[:, :-1]
    starts = np.arange(len(uniforms))
    squared_norms = (points**2).sum(axis=1, keepdims=True)
    nearest = np.ones_like(weights)  # equal distances, so the weights alone draw the first centre
    centres: list[np.ndarray] = []
    for k in range(uniforms.shape[1]):
        draws = uniforms[:, k] if centres else uniforms[:, k, :1]
        cumulative_odds = (weights * nearest).cumsum(axis=2)
        thresholds = cumulative_odds[..., -1:] * draws[..., None]
        candidates = points[starts[:, None], :, (cumulative_odds >= thresholds).argmax(axis=2)]
        distances = squared_norms - _closeness(candidates) @ with_ones
        if centres:
            np.minimum(distances, nearest, out=distances)
        np.maximum(distances, 0, out=distances)
        best = sum_by_cluster(distances, weights)[..., 0].argmin(axis=1)
        centres.append(candidates[starts, best])
        nearest = distances[starts, best][:, None]
    return np.stack(centres, axis=1)


def _merged_by_ward(sums: np.ndarray, n_clusters: int) -> np.ndarray:
    """Merge clusters, given by their sums and weights, and return the new label of each.

    Each merge is the one that adds the least to the sum of squares (Ward, 1963): the squared
    distance of the two centres, divided by the sum of the reciprocals of their weights.
    """
    n_starts, n_centres = sums.shape[:2]
    starts = np.arange(n_starts)
    merged_into = np.tile(np.arange(n_centres), (n_starts, 1))
    is_alive = np.ones((n_starts, n_centres), bool)
    for _ in range(n_centres - n_clusters):
        weights = np.maximum(sums[..., -1:], _LEAST_WEIGHT)
        centres = sums[..., :-1] / weights
        squared_norms = (centres**2).sum(axis=2, keepdims=True)
        distances = squared_norms + squared_norms.mT - 2 * centres @ centres.mT
        costs = distances / (1 / weights + 1 / weights.mT)
        is_pair = is_alive[:, None] & is_alive[..., None] & ~np.eye(n_centres, dtype=bool)
        cheapest = np.where(is_pair, costs, np.inf).reshape(n_starts, -1).argmin(axis=1)
        kept, gone = np.divmod(cheapest, n_centres)
        sums[starts, kept] += sums[starts, gone]
        is_alive[starts, gone] = False
        merged_into = np.where(merged_into == gone[:, None], kept[:, None], merged_into)
    new_labels = is_alive.cumsum(axis=1) - 1
    return np.take_along_axis(new_labels, merged_into, axis=1)
