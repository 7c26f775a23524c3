"""The labels that fits start from: random ones, and k-means on the leading singular vectors.

Random labels give clusters of equal sizes, and miss small true ones, which k-means finds. A
start's random numbers follow from its own key, so it does not depend on the starts beside it.
"""

from collections.abc import Callable

import numpy as np

from gpucari._backends.recipes import random_uint64
from gpucari.cluster._data.batch import Batch
from gpucari.cluster._em.memberships import best_clusters
from gpucari.cluster._em.statistics import sum_by_cluster

_LANCZOS_STEPS = 7  # a start needs no exact singular vectors
_LLOYD_STEPS, _CANDIDATES, _SPARE_CLUSTERS = 5, 4, 8


def random_labels(keys: np.ndarray, n: int, clusters: int) -> np.ndarray:
    """Return, for each key, a shuffle of `n` labels whose clusters have equal sizes."""
    return random_uint64(keys[:, None], np.arange(n, dtype=np.uint64)).argsort(axis=1) % clusters


def shares(batch: Batch, axis: int) -> np.ndarray:
    """Return each item's share of its table's exposure, which is not quite 0 if it has none."""
    return np.maximum([x.margins[axis] / x.exposure for x in batch.tables], 1e-30)


def coordinates(batch: Batch, dimensions: int) -> list[np.ndarray]:
    """Place the rows and the columns on the leading singular vectors of each centred table.

    Cells are divided by the root of their exposure, so for degree-corrected counts this is
    correspondence analysis. An item lies where its observed cells put it, however few they are.
    Each result has shape (tables, dimensions, items).
    """
    roots = [np.sqrt(shares(batch, axis))[:, None] for axis in (0, 1)]
    exposure = np.array([x.exposure for x in batch.tables])[:, None, None]

    def multiplied(axis: int, vectors: np.ndarray) -> np.ndarray:
        return batch.centred_sums(axis, vectors / roots[1 - axis]) / exposure / roots[axis]

    # The block Lanczos method needs only products with the table, so a sparse one stays sparse.
    # A trace of noise keeps it going on a table whose rank is low.
    n, rng = roots[1].shape[2], np.random.default_rng(0)
    count = min(_LANCZOS_STEPS * dimensions, n)
    size = dimensions if count < n else n  # few columns are all taken at once
    basis, rows = (np.empty((len(batch.tables), count, x.shape[2])) for x in roots[::-1])
    for start in range(0, count, size):
        block = rng.standard_normal((1, size, n)) * 1e-14
        if start:
            block = block + multiplied(1, rows[:, start - size : start])
            for _ in range(2):
                block -= block @ basis[:, :start].transpose(0, 2, 1) @ basis[:, :start]
        new = slice(start, start + size)
        basis[:, new] = np.linalg.qr(block.transpose(0, 2, 1)).Q.transpose(0, 2, 1)
        rows[:, new] = multiplied(0, basis[:, new])
    squares, turn = np.linalg.eigh(rows @ rows.transpose(0, 2, 1))
    turn = np.ascontiguousarray(turn[..., -dimensions:].transpose(0, 2, 1))
    singular_values = np.sqrt(np.maximum(squares[:, -dimensions:, None], 0))
    return [turn @ rows / roots[0], turn @ basis * singular_values / roots[1]]


def k_means_labels(
    keys: np.ndarray,
    points: np.ndarray,
    weights: np.ndarray,
    clusters: int,
    implementation: Callable[..., tuple[np.ndarray, np.ndarray]],
) -> np.ndarray:
    """Cluster weighted points, of shape (starts, dimensions, items), once for each key.

    With just so many clusters, k-means often cuts a large one in two and leaves two small ones
    together. So it looks for more, and the closest are then merged by Ward's rule.
    """
    count = clusters + min(clusters, _SPARE_CLUSTERS)
    numbers = np.arange(count * _CANDIDATES, dtype=np.uint64).reshape(count, -1)
    uniforms = random_uint64(keys[:, None, None], numbers) / 2.0**64
    weights = weights / weights.sum(axis=1, keepdims=True)
    labels, sums = implementation(uniforms, points, weights, _LLOYD_STEPS)
    return np.take_along_axis(_merged_by_ward(sums, clusters), labels, axis=1)


def k_means(
    uniforms: np.ndarray, points: np.ndarray, weights: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each start's labels, and its clusters' weighted sums followed by their weights.

    `uniforms` has shape (starts, clusters, candidates for each centre).
    """
    extended = np.concatenate([points, np.ones_like(weights[:, None])], axis=1)
    centres = _spread_centres(uniforms, extended, weights[:, None])
    weighted = extended * weights[:, None]
    for _ in range(steps):
        memberships = best_clusters(_closeness(centres) @ extended)
        sums = sum_by_cluster(memberships, weighted)
        np.divide(sums[..., :-1], sums[..., -1:], out=centres, where=sums[..., -1:] > 0)
    return (np.arange(float(centres.shape[1])) @ memberships).astype(np.intp), sums


def _closeness(centres: np.ndarray) -> np.ndarray:
    """Return the weights of (point, 1) that give its squared norm minus its squared distance."""
    return np.concatenate([2 * centres, -(centres**2).sum(axis=2, keepdims=True)], axis=2)


def _spread_centres(uniforms: np.ndarray, extended: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Draw centres as greedy k-means++ does: each far from the others, and the best of a few."""
    points, starts = extended[:, :-1], np.arange(len(uniforms))
    norms, distances = (points**2).sum(axis=1, keepdims=True), np.ones_like(weights)
    centres: list[np.ndarray] = []
    for drawn in uniforms.transpose(1, 0, 2):
        odds = (weights * distances).cumsum(axis=2)
        thresholds = odds[..., -1:] * drawn[:, : None if centres else 1, None]
        candidates = points[starts[:, None], :, (odds >= thresholds).argmax(axis=2)]
        own = norms - _closeness(candidates) @ extended
        np.maximum(np.minimum(own, distances, out=own) if centres else own, 0, out=own)
        best = sum_by_cluster(own, weights)[..., 0].argmin(axis=1)
        centres.append(candidates[starts, best])
        distances = own[starts, best][:, None]
    return np.stack(centres, axis=1)


def _merged_by_ward(sums: np.ndarray, clusters: int) -> np.ndarray:
    """Merge clusters, given by their sums and weights, and return the new label of each."""
    starts, count = np.arange(len(sums)), sums.shape[1]
    merged, alive = np.tile(np.arange(count), (len(sums), 1)), np.ones(sums.shape[:2], bool)
    for _ in range(count - clusters):
        weights = np.maximum(sums[..., -1:], 1e-300)
        centres = sums[..., :-1] / weights
        norms = (centres**2).sum(axis=2, keepdims=True)
        distances = norms + norms.transpose(0, 2, 1) - 2 * centres @ centres.transpose(0, 2, 1)
        losses = distances / (1 / weights + 1 / weights.transpose(0, 2, 1))
        allowed = alive[:, None] & alive[..., None] & ~np.eye(count, dtype=bool)
        closest = np.where(allowed, losses, np.inf).reshape(len(sums), -1).argmin(axis=1)
        kept, gone = np.divmod(closest, count)
        sums[starts, kept] += sums[starts, gone]
        alive[starts, gone] = False
        merged = np.where(merged == gone[:, None], kept[:, None], merged)
    return np.take_along_axis(alive.cumsum(axis=1) - 1, merged, axis=1)
