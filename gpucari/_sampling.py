"""The draws behind the simulators, in bounded working memory."""

from typing import Any

import numpy as np

from gpucari._arrays import label_dtype
from gpucari._chunks import slices
from gpucari._limits import require_room

_CHUNK_LABELS = 2**20


def draw_labels(
    shape: tuple[int, ...], k: int, weights: np.ndarray | None, rng: np.random.Generator
) -> np.ndarray:
    """Draw independent labels from 0 to `k` - 1, with equal or given weights."""
    dtype = label_dtype(k)
    require_room("the batch", shape, dtype.itemsize, "draw it in parts")
    if weights is None:
        return rng.integers(k, size=shape, dtype=dtype)
    labels = np.empty(shape, dtype)
    for chunk in slices(labels.size, _CHUNK_LABELS):
        labels.ravel()[chunk] = rng.choice(k, chunk.stop - chunk.start, p=weights / weights.sum())
    return labels


def redraw(
    names: np.ndarray, codes: np.ndarray, shares: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return a copy of ``names[codes]`` for each of `shares`, with so much of it redrawn."""
    n, counts = len(codes), np.rint(shares.ravel() * float(len(codes)))
    labels = np.empty((len(counts), n), names.dtype)
    for chunk in slices(len(counts), max(_CHUNK_LABELS // n, 1)):
        chosen = rng.permuted(np.arange(n) < counts[chunk, None], axis=1)
        labels[chunk] = names[np.where(chosen, rng.integers(len(names), size=chosen.shape), codes)]
    return labels.reshape(*shares.shape, n)


def draw_poisson_cells(
    labels: tuple[np.ndarray, np.ndarray],
    effects: tuple[np.ndarray, np.ndarray],
    gamma: np.ndarray,
    rng: np.random.Generator,
) -> Any:
    """Draw each block's total, and then a row and a column for each count, by their effects."""
    from scipy.sparse import csr_array

    masses = list(map(np.bincount, labels, effects, gamma.shape))
    means = gamma * np.outer(*masses)
    require_room("the list of counts", (int(means.sum()),), 64, "pass sparse=False")
    blocks = np.divmod(np.arange(gamma.size).repeat(rng.poisson(means).ravel()), gamma.shape[1])
    places = []
    for own, weights, mass, clusters in zip(labels, effects, masses, blocks, strict=True):
        lines, order = np.empty(len(clusters), np.intp), clusters.argsort(kind="stable")
        counts = np.bincount(clusters)
        for cluster, end in zip(np.flatnonzero(counts), counts.cumsum()[counts > 0], strict=True):
            members = np.flatnonzero(own == cluster)
            drawn = rng.choice(members, counts[cluster], p=weights[members] / mass[cluster])
            lines[order[end - counts[cluster] : end]] = drawn
        places.append(lines)
    return csr_array((np.ones(len(places[0]), np.int64), places), (len(labels[0]), len(labels[1])))
