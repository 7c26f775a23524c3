"""Stacks of the places that labels have among their sorted names."""

import numpy as np

from gpucari._backends.protocol import Backend
from gpucari._inputs.stacks import Rows, Stack
from gpucari._support.arrays import Array, namespace


def as_places(codes: Stack, k: int) -> Stack:
    """Return a stack of codes from 0 to `k` as one that is read without renaming them."""
    return PlacesStack(codes, np.arange(k + 1))


class PlacesStack(Stack):
    """The places of a stack's numeric labels among their sorted `names`."""

    __slots__ = ("_names", "_stack")
    RENAMES = False

    def __init__(self, stack: Stack, names: np.ndarray) -> None:
        super().__init__(stack.name, (*stack.batch, stack.n), stack.device)
        self._stack, self._names = stack, names.astype(names.dtype.newbyteorder("="))

    def read(self, which: Rows, backend: Backend) -> Array:
        places = self.labels(which, backend)
        return places if places.dtype.isnative else places.astype(places.dtype.newbyteorder("="))

    def labels(self, which: Rows, backend: Backend) -> Array:
        block, names = self._stack.labels(which, backend), self._names
        if names.dtype.kind == "f" or int(names[-1]) - int(names[0]) >= len(names):
            return np.searchsorted(namespace(block).asarray(names), block)
        # The subtraction may wrap around in the labels' dtype, but is exact when it is read as
        # unsigned.
        return (block - names[0]).view(f"u{names.itemsize}") if names[0] else block
