"""The papers' random walk over co-partitions, produced a stretch at a time."""

from typing import Any

import numpy as np

from gpucari._backends.numpy.draws import replay
from gpucari._backends.recipes import ALWAYS, NEVER, ON_HEADS, ON_TAILS, WALK, Recipe, new_keys
from gpucari._inputs.lazy import LazyLabels, Selection
from gpucari._support.limits import require_room
from gpucari.simulate._arguments import as_batch, as_starts, like_start

_MOVES = {
    "both": (ALWAYS, ALWAYS),
    "rows": (ALWAYS, NEVER),
    "columns": (NEVER, ALWAYS),
    "either": (ON_HEADS, ON_TAILS),
}
AXES = tuple(_MOVES)


_STEP_BYTES = 128  # its draws, and their sorted copies


class Walk:
    """A walk in progress. Its states do not depend on how it is cut into stretches."""

    def __init__(self, start: Any, axes: str, rng: Any) -> None:
        if axes not in AXES:
            raise ValueError(f"unknown axes {axes!r}; use {', '.join(AXES)}")
        self._axes = axes
        self._rng = np.random.default_rng(rng)
        starts = as_starts(start, "random_walk")
        if len(starts) == 1 and axes != "both":
            raise ValueError(f"axes={axes!r} is for co-partitions, but start is a plain partition")
        self._names, self._codes = map(list, zip(*starts, strict=True))

    def lazily(self, steps: int) -> Any:
        """Return the recipe of another walk of so many steps from here."""
        (key,) = new_keys(self._rng, 1)
        members = Selection.of(as_batch(steps))
        axes = []
        for axis, (names, codes) in enumerate(zip(self._names, self._codes, strict=True)):
            moves = _MOVES[self._axes][axis]
            recipe = Recipe(WALK, key, len(codes), len(names), codes, axis=axis, moves=moves)
            axes.append(LazyLabels(recipe, members, names))
        return like_start(axes)

    def advance(self, steps: int) -> Any:
        """Take so many steps and return the state after each."""
        size = sum(len(c) * n.itemsize for c, n in zip(self._codes, self._names, strict=True))
        require_room("the walk", (steps, size), 1, "pass lazy=True", besides=_STEP_BYTES * steps)
        draws = self._rng.random((steps, 5))  # the coin, then an item and a label for each axis
        states = []
        for axis, (names, codes) in enumerate(zip(self._names, self._codes, strict=True)):
            moves = _MOVES[self._axes][axis] >> (draws[:, 0] >= 0.5) & 1 == 1
            items = (draws[moves, 1 + 2 * axis] * len(codes)).astype(np.intp)
            labels = (draws[moves, 2 + 2 * axis] * len(names)).astype(codes.dtype)
            history = replay(codes, steps, np.flatnonzero(moves), items, labels)
            if steps:
                self._codes[axis] = history[-1].copy()
            unnamed = names.dtype == codes.dtype and names[-1] == len(names) - 1
            states.append(history if unnamed else names[history])
        return like_start(states)
