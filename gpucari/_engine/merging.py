"""Bringing a partition down to a number of clusters, by the merges that the runs suggest."""

import numpy as np

from gpucari._support.limits import require_room

_PAIR_BYTES = 32  # for two clusters: what they share, as a sparse and as a dense matrix


def merged_down(runs: np.ndarray, labels: np.ndarray, limit: float) -> np.ndarray:
    """Merge clusters until at most `limit` are left. In the runs, 0 marks a dropped item.

    Each time the smallest cluster joins the one with whose items the runs put its own most often,
    on average, and takes that one's label. Of equally close clusters it joins the smallest.
    """
    names, codes, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    if len(names) <= limit:
        return labels
    together = _pairs_together(runs, codes, len(names))
    merged_into = np.arange(len(names))
    alive = np.arange(len(names))
    while len(alive) > limit:
        smallest = alive[sizes[alive].argmin()]
        alive = alive[alive != smallest]
        closeness = together[smallest, alive] / sizes[alive]
        closest = alive[np.lexsort((sizes[alive], -closeness))[0]]
        together[closest] += together[smallest]
        together[:, closest] += together[:, smallest]
        sizes[closest] += sizes[smallest]
        merged_into[merged_into == smallest] = closest
    return names[merged_into][codes]


def _pairs_together(runs: np.ndarray, codes: np.ndarray, k: int) -> np.ndarray:
    """Count, for every two clusters, how often a run puts an item of each together."""
    from scipy.sparse import csr_array  # this import is slow, so it waits until it is needed

    require_room("merging the clusters", (k, k), _PAIR_BYTES, "the runs need fewer clusters")
    together = np.zeros((k, k))
    for run in runs:
        table = csr_array(((run > 0).astype(float), (run, codes)), (int(run.max()) + 1, k))
        shared = (table.T @ table).tocoo()
        together[shared.coords] += shared.data
    return together
