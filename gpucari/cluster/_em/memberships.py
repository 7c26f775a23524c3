"""Memberships: a matrix with a row for each cluster, which holds only 0 and 1 if they are hard."""

import numpy as np

from gpucari._support.arrays import Array, namespace, to_host


def one_hot(labels: np.ndarray, clusters: int) -> np.ndarray:
    """Return the hard memberships of labels, with a new axis for the clusters before the last."""
    return (labels[..., None, :] == np.arange(clusters)[:, None]).astype(float)


def best_clusters(scores: Array) -> Array:
    """Return the hard memberships that put each item in the first cluster with its top score."""
    clusters = scores.shape[1]
    order = np.arange(clusters, 0, -1, dtype=np.min_scalar_type(clusters))[:, None]
    ranks = (scores == scores.max(axis=1, keepdims=True)) * namespace(scores).asarray(order)
    return (ranks == ranks.max(axis=1, keepdims=True)).astype(np.float64)


def hardened(scores: Array) -> Array:
    """Return the best clusters, except that none is left empty."""
    memberships = best_clusters(scores)
    _fill_empty_clusters(memberships, scores)
    return memberships


def _fill_empty_clusters(memberships: Array, scores: Array) -> None:
    """Give each empty cluster the item that loses least by joining it, and is not alone."""
    for start in np.flatnonzero((to_host(memberships.sum(axis=2)) == 0).any(axis=1)).tolist():
        labels, own = to_host(memberships[start]).argmax(axis=0), to_host(scores[start])
        sizes, losses = np.bincount(labels, minlength=len(own)), own.max(axis=0) - own
        for cluster in np.flatnonzero(sizes == 0):
            item = np.where(sizes[labels] > 1, losses[cluster], np.inf).argmin()
            sizes[labels[item]] -= 1
            labels[item], sizes[cluster] = cluster, 1
        memberships[start] = namespace(memberships).asarray(one_hot(labels, len(own)))


def first_items(labels: np.ndarray, clusters: int) -> np.ndarray:
    """Return where each cluster first occurs in each row of labels, or else the row's length."""
    firsts = np.full((len(labels), clusters), labels.shape[1])
    places = labels + clusters * np.arange(len(labels))[:, None]
    np.minimum.at(firsts.ravel(), places.ravel(), np.tile(np.arange(labels.shape[1]), len(labels)))
    return firsts


def renumbered(labels: np.ndarray, clusters: int) -> np.ndarray:
    """Return each row of labels with its clusters numbered in the order of their first items."""
    numbers = first_items(labels, clusters).argsort(axis=1).argsort(axis=1)
    return np.take_along_axis(numbers, labels, axis=1)


def in_order(memberships: np.ndarray) -> np.ndarray:
    """Sort one start's clusters likewise. Those that are nobody's likeliest follow, by size."""
    firsts = first_items(memberships.argmax(axis=0)[None], len(memberships))[0]
    return memberships[np.lexsort((-memberships.sum(axis=1), firsts))]
