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
