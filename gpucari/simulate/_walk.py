"""The papers' random walk over co-partitions, produced a stretch at a time."""

import math
from typing import Any

import numpy as np

from gpucari._inputs.copartitions import CoPartition
from gpucari._inputs.names import narrowed, one_copartition
from gpucari._support.arrays import label_dtype
from gpucari._support.limits import require_room

AXES = ("both", "rows", "columns", "either")


class Walk:
    """A walk in progress. Its states do not depend on how it is cut into stretches."""

    def __init__(self, start: Any, axes: str, rng: Any) -> None:
        if axes not in AXES:
            raise ValueError(f"unknown axes {axes!r}; use {', '.join(AXES)}")
        self._axes, self._rng = axes, np.random.default_rng(rng)
        coded = one_copartition(start, "start", "random_walk")
        self._names = [narrowed(names) for names, _ in coded]
        self._codes = [codes.astype(label_dtype(len(names))) for names, codes in coded]

    def advance(self, steps: int) -> CoPartition:
        """Take so many steps and return the state after each."""
        size = sum(len(c) * n.itemsize for c, n in zip(self._codes, self._names, strict=True))
        require_room("the walk", (steps, size), 1, "'gpucari simulate' streams longer walks")
        draws = self._rng.random((steps, 5))  # the coin, then an item and a label for each axis
        states = []
        for axis, own in enumerate(("rows", "columns")):
            names, codes = self._names[axis], self._codes[axis]
            moves = np.full(steps, self._axes in ("both", own))
            if self._axes == "either":
                moves = (draws[:, 0] >= 0.5) == axis
            items = (draws[moves, 1 + 2 * axis] * len(codes)).astype(np.intp)
            labels = (draws[moves, 2 + 2 * axis] * len(names)).astype(codes.dtype)
            history = _replay(codes, steps, np.flatnonzero(moves), items, labels)
            if steps:
                self._codes[axis] = history[-1].copy()
            unnamed = names.dtype == codes.dtype and names[-1] == len(names) - 1
            states.append(history if unnamed else names[history])
        return CoPartition(*states)


def _replay(
    start: np.ndarray, steps: int, times: np.ndarray, items: np.ndarray, labels: np.ndarray
) -> np.ndarray:
    """Return the state after each step, given when which item takes which label."""
    order = np.argsort(items, kind="stable")
    times, items, labels = times[order], items[order], labels[order]
    before = start[items]
    again = np.flatnonzero(items[1:] == items[:-1])
    before[again + 1] = labels[again]
    # Each state is the running XOR of the changes. NumPy accumulates down a column one element at
    # a time, so this goes by whole rows: within blocks, and then from block to block.
    length = math.isqrt(steps) + 1
    blocks = np.zeros((steps // length + 1, length, len(start)), start.dtype)
    states = blocks.reshape(-1, len(start))
    states[times, items] = before ^ labels
    states[0] ^= start
    for step in range(1, length):
        blocks[:, step] ^= blocks[:, step - 1]
    for block in range(1, len(blocks)):
        blocks[block] ^= blocks[block - 1, -1]
    return states[:steps]
