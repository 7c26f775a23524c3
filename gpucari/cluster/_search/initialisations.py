"""The labels that EM starts from: the user's, random ones, or k-means on the singular vectors.

Random labels give clusters of equal sizes, and miss small true ones, which k-means finds. A
start's random numbers follow from its own key, so it does not depend on the starts beside it.
"""

import numpy as np

from gpucari._backends.recipes import random_uint64
from gpucari.cluster._em.memberships import hardened, one_hot
from gpucari.cluster._em.runner import EMRunner
from gpucari.cluster._em.state import Starts
from gpucari.cluster._search.k_means import k_means_labels
from gpucari.cluster._search.settings import Settings
from gpucari.cluster._search.spectral import Points

# Each use of a start's key has its own stream of random numbers: one for each axis, of each kind.
_RANDOM_STREAMS = 0, 1
_K_MEANS_STREAMS = 2, 3


def initial_starts(
    runner: EMRunner,
    settings: Settings,
    table_indices: np.ndarray,
    keys: np.ndarray,
    points: Points | None,
) -> Starts:
    """Return the user's start, or starts from k-means if there are `points`, or random ones."""
    batch = runner.host
    both_axes = []
    for axis, n_clusters in enumerate(settings.n_clusters):
        if settings.initial_labels:
            given = settings.initial_labels[axis]
            labels = np.array([given[batch.tables[i].kept[axis]] for i in table_indices])
        elif points is None:
            axis_keys = _in_stream(keys, _RANDOM_STREAMS[axis])
            labels = _random_labels(axis_keys, batch.shape[axis], n_clusters)
        else:
            labels = k_means_labels(
                _in_stream(keys, _K_MEANS_STREAMS[axis]),
                points.coordinates[axis][table_indices],
                points.weights[axis][table_indices],
                n_clusters,
                runner.loop.is_compiled,
            )
        memberships = one_hot(labels, n_clusters)
        has_empty_cluster = not memberships.any(axis=2).all()
        both_axes.append(hardened(memberships) if has_empty_cluster else memberships)
    return Starts(table_indices, both_axes)


def _in_stream(keys: np.ndarray, stream: int) -> np.ndarray:
    return random_uint64(keys, np.full(len(keys), stream, np.uint64))


def _random_labels(keys: np.ndarray, n_items: int, n_clusters: int) -> np.ndarray:
    """Return, for each key, a shuffle of labels whose clusters have equal sizes."""
    draws = random_uint64(keys[:, None], np.arange(n_items, dtype=np.uint64))
    return draws.argsort(axis=1) % n_clusters
