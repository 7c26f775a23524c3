"""Memberships: a matrix with a row for each cluster, which holds only 0 and 1 if they are hard."""

import numpy as np

from gpucari._support.arrays import Array, namespace, to_host


def one_hot(labels: np.ndarray, n_clusters: int) -> np.ndarray:
    """Return the hard memberships of labels, with a new axis for the clusters before the last."""
    return (labels[..., None, :] == np.arange(n_clusters)[:, None]).astype(float)


def best_clusters(scores: Array) -> Array:
    """Return the hard memberships that put each item in the first cluster with its top score.

    `scores` has shape (starts, clusters, items), along whose middle axis `argmax` is slow.
    """
    n_clusters = scores.shape[1]
    precedence = np.arange(n_clusters, 0, -1, dtype=np.min_scalar_type(n_clusters))[:, None]
    is_top = scores == scores.max(axis=1, keepdims=True)
    ranks = is_top * namespace(scores).asarray(precedence)
    return (ranks == ranks.max(axis=1, keepdims=True)).astype(np.float64)


def hardened(scores: Array) -> Array:
    """Return the best clusters, except that none is left empty."""
    memberships = best_clusters(scores)
    _fill_empty_clusters(memberships, scores)
    return memberships


def _fill_empty_clusters(memberships: Array, scores: Array) -> None:
    """Give each empty cluster the item that loses least by joining it, and is not alone."""
    n_clusters = scores.shape[1]
    is_empty = to_host(memberships.sum(axis=2)) == 0
    for start in np.flatnonzero(is_empty.any(axis=1)).tolist():
        labels = to_host(memberships[start]).argmax(axis=0)
        sizes = np.bincount(labels, minlength=n_clusters)
        item_scores = to_host(scores[start])
        losses = item_scores.max(axis=0) - item_scores
        for cluster in np.flatnonzero(sizes == 0):
            item = np.where(sizes[labels] > 1, losses[cluster], np.inf).argmin()
            sizes[labels[item]] -= 1
            labels[item] = cluster
            sizes[cluster] = 1
        memberships[start] = namespace(memberships).asarray(one_hot(labels, n_clusters))


def _first_items(labels: np.ndarray, n_clusters: int) -> np.ndarray:
    """Return where each cluster first occurs in each row of labels, or else the row's length."""
    n_starts, n_items = labels.shape
    first_items = np.full((n_starts, n_clusters), n_items)
    flat_clusters = labels + n_clusters * np.arange(n_starts)[:, None]
    np.minimum.at(first_items.ravel(), flat_clusters.ravel(), np.tile(np.arange(n_items), n_starts))
    return first_items


def renumbered(labels: np.ndarray, n_clusters: int) -> np.ndarray:
    """Return each row of labels with its clusters numbered in the order of their first items."""
    new_numbers = _first_items(labels, n_clusters).argsort(axis=1).argsort(axis=1)
    return np.take_along_axis(new_numbers, labels, axis=1)


def in_order(memberships: np.ndarray) -> np.ndarray:
    """Sort one start's clusters likewise. Those that are nobody's likeliest follow, by size."""
    labels = memberships.argmax(axis=0)
    (first_items,) = _first_items(labels[None], len(memberships))
    sizes = memberships.sum(axis=1)
    return memberships[np.lexsort((-sizes, first_items))]
