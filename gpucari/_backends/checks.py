"""Built-in batches, one for each way of counting, on which a backend must agree with NumPy."""

from typing import Any, NamedTuple

import numpy as np

from gpucari import _record as field
from gpucari._backends import numpy as reference
from gpucari._backends.recipes import Draws, Recipe
from gpucari._program import Program
from gpucari._record import OPTIONAL, Needs, Record, fields_for
from gpucari._support.arrays import Array, placed, to_host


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
    drawn: bool = False  # whether the backend also draws labels, by every kind of recipe
    floats: bool = False

    def draw(self) -> tuple[np.ndarray, np.ndarray]:
        rng = np.random.default_rng(0)
        shape = (self.pairs, self.items)
        a = np.arange(self.items)[None] * self.clusters // self.items
        b = np.where(rng.random(shape) < 0.5, rng.integers(self.clusters, size=shape), a)
        return a, (b - 2) * self.spacing

    def record(self, backend: Any, needs: Needs) -> Array:
        a, b = self.draw()
        if self.drawn:
            start = a[0].astype(np.uint8)
            members = np.arange(self.pairs) ** 2
            recipes = (Recipe(kind, 1, self.items, self.clusters, start) for kind in range(4))
            draws = [Draws(recipe, members, members % self.items) for recipe in recipes]
            sides = [
                *map(backend.draw, draws),
                backend.draw(draws[0]) if backend.ON_HOST else draws[0],
            ]
            return np.concatenate([to_host(backend.summarize(a, x, needs)) for x in sides], axis=1)
        if self.floats:
            b = backend.small_codes(placed(b.astype(float), None if backend.ON_HOST else 0), None)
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
    "labels as floats": _Batch(40, 100, 4, floats=True),
    "many pairs": _Batch(5000, 50, 3),
    "dozens of clusters": _Batch(20, 1300, 50),
    "dozens of clusters, as bytes": _Batch(20, 1001, 20, floats=True),
    "a hundred clusters": _Batch(4, 3000, 100),
    "tables past shared memory": _Batch(2, 40_000, 300),
}


def disagreement(backend: Any, regime: str) -> str | None:
    """Say where a backend's records differ from NumPy's on a built-in batch, if they do."""
    batch = REGIMES[regime]
    expected = batch.record(reference, OPTIONAL)
    for needs in (Needs.NOTHING, Needs.ENTROPIES, OPTIONAL):
        record = to_host(batch.record(backend, needs))
        fields = fields_for(needs)
        for place, pair in np.argwhere(record[fields] != expected[fields])[:1]:
            ours, theirs = record[fields[place], pair], expected[fields[place], pair]
            return f"field {fields[place]} of pair {pair} is {ours}, and NumPy gives {theirs}"
    theirs = reference.evaluate(_FORMULAS, {0: record})
    if not np.array_equal(backend.evaluate(_FORMULAS, {0: record}), theirs):
        return "a formula rounds otherwise than in NumPy"
    return None
