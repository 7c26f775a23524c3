"""Starts from k-means on the map of correspondence analysis, which finds small clusters too."""

import threading
from typing import NamedTuple

import numpy as np

from gpucari.association._correspondence import principal_coordinates
from gpucari.association._measures import CountTable
from gpucari.cluster._members import Hard

_TOLERANCE = 1e-2  # of the axes; a start need not be exact
_LLOYD_STEPS, _CANDIDATES, _SPARE_CLUSTERS = 5, 4, 8


class _Lines(NamedTuple):
    """The lines of one axis as weighted points, with a column for each."""

    points: np.ndarray
    weights: np.ndarray


class Maps:
    """A table's lines on the axes that so many blocks can span. The first start finds those."""

    def __init__(self, table: CountTable, clusters: tuple[int, int]) -> None:
        self._table, self._clusters, self._lock = table, clusters, threading.Lock()
        self._axes: list[_Lines] = []

    def start(self, hard: type[Hard], rng: np.random.Generator) -> list[Hard]:
        """Return clusters of the rows and of the columns."""
        table = self._table
        with self._lock:
            if not self._axes:
                found = principal_coordinates(table, min(self._clusters) - 1, _TOLERANCE)
                self._axes = [
                    _Lines(np.ascontiguousarray(points.T), sums / table.total)
                    for points, sums in zip(
                        found[:2], (table.row_sums, table.column_sums), strict=True
                    )
                ]
        return [
            _clustered(x, k, hard, rng) for x, k in zip(self._axes, self._clusters, strict=True)
        ]


def _clustered(lines: _Lines, k: int, hard: type[Hard], rng: np.random.Generator) -> Hard:
    """Find too many clusters, and merge the closest by Ward's rule.

    With k alone, k-means often cuts a large cluster in two and leaves two small ones together.
    """
    members = _k_means(lines, k + min(k, _SPARE_CLUSTERS), hard, rng)
    sums = members.sum_dense(np.vstack([lines.points * lines.weights, lines.weights])).T
    merged, alive = np.arange(len(sums)), np.flatnonzero(members.sizes)
    while len(alive) > k:
        weights = sums[alive, -1:]
        centres = sums[alive, :-1] / weights
        norms = (centres**2).sum(axis=1, keepdims=True)
        losses = (norms + norms.T - 2 * centres @ centres.T) / (1 / weights + 1 / weights.T)
        np.fill_diagonal(losses, np.inf)
        kept, gone = alive[list(divmod(losses.argmin(), len(alive)))]
        sums[kept] += sums[gone]
        merged[merged == gone], alive = kept, alive[alive != gone]
    return hard(np.searchsorted(alive, merged)[members.labels], k)


def _k_means(lines: _Lines, k: int, hard: type[Hard], rng: np.random.Generator) -> Hard:
    """Cluster the points by a few steps of weighted k-means, from well-spread centres."""
    points, weights = lines
    centres, members = _spread_centres(lines, k, rng), hard(np.zeros(len(weights), np.intp), k)
    weighted, noise = np.vstack([points * weights, weights]), np.zeros(len(weights))
    for _ in range(_LLOYD_STEPS):
        before = members
        members, _ = members.reassigned(centres, -(centres**2).sum(axis=1) / 2, points, noise)
        if members is before or not members.sizes.all():
            break
        sums = members.sum_dense(weighted)
        centres = (sums[:-1] / sums[-1]).T
    return members


def _spread_centres(lines: _Lines, k: int, rng: np.random.Generator) -> np.ndarray:
    """Draw centres as greedy k-means++ does: each far from the others, and the best of a few."""
    points, weights = lines
    norms, distances, centres = (points**2).sum(axis=0), np.ones(len(weights)), list[int]()
    for _ in range(k):
        odds = (weights * distances).cumsum()
        drawn = odds[:-1].searchsorted(odds[-1] * rng.random(_CANDIDATES if centres else 1))
        own = np.maximum(norms - 2 * points[:, drawn].T @ points + norms[drawn, None], 0)
        own = np.minimum(own, distances) if centres else own
        best = (own @ weights).argmin()
        centres.append(drawn[best])
        distances = own[best]
    return points[:, centres].T
