"""Built-in batches, one for each way of counting, on which a backend must agree with NumPy."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpucari import _summary as field
from gpucari._arrays import Array, to_host
from gpucari._backends import numpy as reference
from gpucari._summary import Needs, Summary

_TOLERANCE = 1e-11
_FIELDS = {
    Needs.NOTHING: ("SQUARES", "SQUARES_A", "SQUARES_B", "CLUSTERS_A", "CLUSTERS_B"),
    Needs.MATCHING: ("MATCHED",),
    Needs.ENTROPIES: ("ENTROPY", "ENTROPY_A", "ENTROPY_B"),
    Needs.EXPECTATION: ("EXPECTED_MI",),
    Needs.SWAPS: ("SWAP_LOSS",),
}


class _Batch(NamedTuple):
    """A sorted reference, and copies of it with half their labels redrawn."""

    pairs: int
    items: int
    clusters: int
    spacing: int = 1

    def draw(self) -> tuple[np.ndarray, np.ndarray]:
        rng, shape = np.random.default_rng(0), (self.pairs, self.items)
        a = np.arange(self.items)[None] * self.clusters // self.items
        b = np.where(rng.random(shape) < 0.5, rng.integers(self.clusters, size=shape), a)
        return a, (b - 2) * self.spacing


REGIMES = {
    "few clusters": _Batch(40, 700, 5),
    "huge labels with gaps": _Batch(3, 300, 7, spacing=2**59),
    "more cells than items": _Batch(2, 600, 300),
    "long axes": _Batch(1, 30_000, 4),
    "many pairs": _Batch(5000, 50, 3),
    "dozens of clusters": _Batch(20, 1300, 50),
    "a hundred clusters": _Batch(4, 3000, 100),
    "tables past shared memory": _Batch(2, 40_000, 300),
}
QUICK = tuple(REGIMES)[:4]  # between them, these run every kernel that `summarize` has


def disagreement(summarize: Callable[[Array, Array, Needs], Array], regime: str) -> str | None:
    """Say where a backend's records differ from NumPy's on a built-in batch, if they do."""
    a, b = REGIMES[regime].draw()
    expected = reference.summarize(a, b, ~Needs.NOTHING)
    for needs in (Needs.NOTHING, Needs.ENTROPIES, ~Needs.NOTHING):
        record = summarize(a, b, needs)
        for name in (name for need, names in _FIELDS.items() if need in needs for name in names):
            theirs, ours = _values(expected, name), _values(record, name)
            for pair in np.flatnonzero(~(abs(ours - theirs) <= _TOLERANCE))[:1]:
                return f"{name} of pair {pair} is {ours[pair]}, and NumPy gives {theirs[pair]}"
    return None


def _values(record: Array, name: str) -> np.ndarray:
    row = getattr(field, name)
    # Converted where the record lies, which on a GPU also tries CuPy's own compiler.
    return to_host(record[row] if row <= field.MATCHED else Summary(None, record).real(row))
