"""Built-in batches, one for each way of counting, on which a backend must agree with NumPy."""

from typing import Any, NamedTuple

import numpy as np

from gpucari import _record as field
from gpucari._backends import numpy as reference
from gpucari._backends.recipes import Recipe
from gpucari._program import Program
from gpucari._record import OPTIONAL, Needs, Record
from gpucari._support.arrays import Array, to_host

_TOLERANCE = 1e-11
_FIELDS = {
    Needs.NOTHING: ("ITEMS", "SQUARES", "SQUARES_A", "SQUARES_B", "CLUSTERS_A", "CLUSTERS_B"),
    Needs.MATCHING: ("MATCHED",),
    Needs.ENTROPIES: ("ENTROPY", "ENTROPY_A", "ENTROPY_B"),
    Needs.EXPECTATION: ("EXPECTED_MI",),
    Needs.SWAPS: ("SWAP_LOSS",),
}


def _some_arithmetic(records: dict[int, Record]) -> list[Array]:
    r = records[0]
    return [np.sqrt(r.real(field.ENTROPY) * r.n + 0.1) / np.maximum(r.fields[field.SQUARES], 3)]


_FORMULAS = Program(_some_arithmetic, (0,))


class _Batch(NamedTuple):
    """A sorted reference, and copies of it with half their labels redrawn."""

    pairs: int
    items: int
    clusters: int
    spacing: int = 1
    all_pairs: bool = False
    drawn: bool = False  # by the backend, in each way that it knows

    def draw(self) -> tuple[np.ndarray, np.ndarray]:
        rng, shape = np.random.default_rng(0), (self.pairs, self.items)
        a = np.arange(self.items)[None] * self.clusters // self.items
        b = np.where(rng.random(shape) < 0.5, rng.integers(self.clusters, size=shape), a)
        return a, (b - 2) * self.spacing

    def record(self, backend: Any, needs: Needs) -> Array:
        a, b = self.draw()
        if self.drawn:
            start, members = a[0].astype(np.uint8), np.arange(self.pairs) ** 2
            recipes = (Recipe(kind, 1, self.items, self.clusters, start) for kind in range(4))
            blocks = [backend.draw(recipe, members, members % self.items) for recipe in recipes]
            return backend.summarize(a, np.concatenate(blocks), needs)
        if not self.all_pairs:
            return backend.summarize(a, b, needs)
        return backend.summarize_all_pairs(
            *(backend.prepare(x, needs) for x in (b[:3], b)), needs, {}
        )


REGIMES = {
    "few clusters": _Batch(40, 700, 5),
    "huge labels with gaps": _Batch(3, 300, 7, spacing=2**59),
    "more cells than items": _Batch(2, 600, 300),
    "long axes": _Batch(1, 30_000, 4),
    "all pairs": _Batch(15, 1100, 5, all_pairs=True),
    "simulated labels": _Batch(9, 100, 3, drawn=True),
    "all pairs, many clusters": _Batch(5, 1100, 30, all_pairs=True),
    "many pairs": _Batch(5000, 50, 3),
    "dozens of clusters": _Batch(20, 1300, 50),
    "a hundred clusters": _Batch(4, 3000, 100),
    "tables past shared memory": _Batch(2, 40_000, 300),
}
QUICK = tuple(REGIMES)[:6]  # between them, these run every CUDA kernel


def disagreement(backend: Any, regime: str) -> str | None:
    """Say where a backend's records differ from NumPy's on a built-in batch, if they do."""
    batch = REGIMES[regime]
    expected = batch.record(reference, OPTIONAL)
    for needs in (Needs.NOTHING, Needs.ENTROPIES, OPTIONAL):
        record = batch.record(backend, needs)
        for name in (name for need, names in _FIELDS.items() if need in needs for name in names):
            theirs, ours = _values(expected, name), _values(record, name)
            for pair in np.flatnonzero(~(abs(ours - theirs) <= _TOLERANCE))[:1]:
                return f"{name} of pair {pair} is {ours[pair]}, and NumPy gives {theirs[pair]}"
    theirs = reference.evaluate(_FORMULAS, {0: to_host(record)})
    if not np.array_equal(backend.evaluate(_FORMULAS, {0: record}), theirs):
        return "a formula rounds otherwise than in NumPy"
    return None


def _values(record: Array, name: str) -> np.ndarray:
    row = getattr(field, name)
    fields = to_host(record)
    return fields[row] if row <= field.MATCHED else Record(fields).real(row)
