"""Summing a table of counts over the blocks of each co-partition of a batch."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gpucari._backends.loading import NUMPY
from gpucari._backends.tables import count_by_numbering
from gpucari._inputs.arguments import as_axes
from gpucari._inputs.keys import check_same_keys, table_indexes
from gpucari._inputs.names import sorted_stack
from gpucari._inputs.stacks import Stack, batch_shape
from gpucari._support.chunks import slices
from gpucari._support.limits import require_room
from gpucari._support.threads import run_tasks, thread_count
from gpucari.association._measures import CountTable, Measure, block_association

_DENSE_BYTES = 8  # for each block, as float64
_SPARSE_BYTES = 40  # for each block of a sparse product, with its indices and its dense copy
_CHUNK_ENTRIES = 2**18  # that are added up at a time, which bounds the memory


class Blocks:
    """A table, and a batch of co-partitions that fit it."""

    def __init__(self, x: Any, copartition: Any, caller: str) -> None:
        self.table = CountTable.of(x, "x")
        self._stacks = as_axes(copartition, "copartition", True, caller)
        self.batch = batch_shape(self._stacks)
        for stack, n, axis in zip(
            self._stacks, self.table.cells.shape, ("rows", "columns"), strict=True
        ):
            if stack.n != n and stack.n:
                raise ValueError(f"{stack.name} has {stack.n} items, and x has {n} {axis}")
        for stack, indexes in zip(self._stacks, table_indexes(x), strict=True):
            check_same_keys({"x": indexes, stack.name: stack.indexes})

    @functools.cached_property
    def _coded(self) -> list[tuple[np.ndarray, Stack]]:
        return [sorted_stack(stack) for stack in self._stacks]

    @property
    def names(self) -> list[np.ndarray]:
        """The labels of the whole batch on each axis, sorted."""
        return [names for names, _ in self._coded]

    @property
    def codes(self) -> list[np.ndarray]:
        """The places of the labels among `names`, of shapes (..., I) and (..., J)."""
        return [
            np.broadcast_to(stack.values().reshape(*stack.batch, n), (*self.batch, n))
            for (_, stack), n in zip(self._coded, self.table.cells.shape, strict=True)
        ]

    def sums(self) -> np.ndarray:
        """Return the aggregated tables, of shape (..., H, L)."""
        k, l = map(len, self.names)
        require_room(
            "the aggregated table", (*self.batch, k, l), _DENSE_BYTES, "use fewer clusters"
        )
        sums = np.empty((math.prod(self.batch), k, l))

        def work(chunk: slice) -> None:
            z, w = (stack.read_broadcast(self.batch, chunk, NUMPY) for _, stack in self._coded)
            sums[chunk] = self._sum(z, w, k, l)

        self._in_chunks(work)
        return sums.reshape(*self.batch, k, l)

    def associations(self, measure: Measure) -> np.ndarray:
        """Return a measure of each aggregated table, in memory that is bounded by a chunk."""
        values = np.empty(math.prod(self.batch))

        def work(chunk: slice) -> None:
            (z, k), (w, l) = (stack.read_compact(self.batch, chunk) for stack in self._stacks)
            shape = int(k.max()), int(l.max())
            require_room(
                "the aggregated table",
                (max(len(z), len(w)), *shape),
                _SPARSE_BYTES,
                "use fewer clusters",
            )
            values[chunk] = block_association(self._sum(z, w, *shape), measure)

        self._in_chunks(work)
        return values.reshape(self.batch)

    def _in_chunks(self, work: Callable[[slice], None]) -> None:
        cells = self.table.cells
        size = max(_CHUNK_ENTRIES // (cells.nnz + sum(cells.shape)), 1)
        run_tasks(work, slices(math.prod(self.batch), size), thread_count())

    def _sum(self, z: np.ndarray, w: np.ndarray, k: int, l: int) -> np.ndarray:
        cells = self.table.cells
        rows, columns = z.repeat(np.diff(cells.indptr), axis=1), w.take(cells.indices, axis=1)
        return count_by_numbering(rows, columns, k, l, cells.data)
