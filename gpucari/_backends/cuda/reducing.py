"""The output of the counting kernels, and the kernels that go on from tables in global memory."""

import math
from typing import Any, NamedTuple

import numpy as np

from gpucari._backends.cuda.device import (
    FROM_TABLES,
    SCRATCH_PER_CLUSTER,
    WARP,
    current_gpu,
    kernel_name,
)
from gpucari._record import Needs, Weights, record_shape
from gpucari._support.arrays import Array, cupy

_WARP_CELLS = 12_000  # the matching of a larger table is quicker on the host


def pitch_of(k: int, l: int) -> int:
    """Return the words that a table and its margins take in shared memory."""
    return (k * l + k + l) | 1


class Output(NamedTuple):
    """A record on the device and, if later kernels need them, its pairs' k by l tables."""

    record: Array
    n: int
    needs: Needs
    k: int
    l: int
    tables: Array  # (pairs, cells + k + l); int32, or int64 for a wide record
    total: int  # of a table from which no item is dropped
    places: tuple[Array, ...] = ()  # each cell's row and column, if the tables are sparse

    @classmethod
    def of(
        cls,
        pairs: int,
        n: int,
        needs: Needs,
        k: int,
        l: int,
        in_parts: bool,
        weights: Weights | None = None,
        places: tuple[Array, ...] = (),
    ) -> "Output":
        """Allocate an output. Tables that are counted `in_parts` are added up in global memory."""
        is_wide = weights is not None and weights.is_wide
        tables = None
        if in_parts or needs & FROM_TABLES:
            shape = (pairs, (n if places else k * l) + k + l)
            allocate = cupy().zeros if in_parts else cupy().empty
            tables = allocate(shape, np.int64 if is_wide else np.int32)
        record = cupy().zeros(record_shape(needs, pairs, is_wide), np.int64)
        total = n if weights is None else weights.total
        # No terms are listed for a wide table. With a total of 0, the kernels work them all out.
        return cls(record, n, needs, k, l, tables, 0 if is_wide else total, places)

    def arguments(self) -> tuple[Any, ...]:
        """Return what a kernel's OUTPUT_PARAMETERS stand for."""
        return self.record.shape[1], self.n, self._known_terms(), self.record, self.tables

    def table_arguments(self) -> tuple[Any, ...]:
        """Return what a kernel's TABLE_PARAMETERS stand for."""
        places = [(x, self.n * (len(x) > 1)) for x in self.places] or [(None, 0)] * 2
        return self.tables, self._cells(), self.k, self.l, *places[0], *places[1]

    def _cells(self) -> int:
        return self.tables.shape[1] - self.k - self.l

    def _known_terms(self) -> Array:
        needed = self.needs & (Needs.ENTROPIES | Needs.SWAPS)
        return current_gpu().known_terms(self.total) if needed and self.total else None

    def can_be_matched(self) -> bool:
        """Tell whether one warp is enough for a table's matching."""
        return not self.places and self.k * self.l <= _WARP_CELLS

    def sum_tables(self) -> None:
        """Fill in the sums of tables that were counted in global memory."""
        gpu = current_gpu()
        pairs = len(self.tables)
        tables = self.table_arguments()
        team = gpu.team_size(pairs, self._cells())
        drops = int(self.needs.drops)
        gpu.launch(
            kernel_name("sum_margins", self.tables), pairs, team, *tables, drops, self.record
        )
        needed = self.needs & (Needs.ENTROPIES | Needs.SWAPS)
        name = kernel_name("sum_tables", self.tables, needed.value)
        gpu.launch(name, pairs, team, *tables, self.total, self._known_terms(), self.record)

    def search_tables(self) -> None:
        """Fill in the majorities, the expected information and the matching, if needed."""
        if not self.needs & FROM_TABLES:
            return
        gpu = current_gpu()
        pairs = len(self.tables)
        tables = self.table_arguments()
        scratch = cupy().zeros((pairs, SCRATCH_PER_CLUSTER * (self.k + self.l)), self.tables.dtype)
        if Needs.MAJORITIES in self.needs:
            team = WARP if self._cells() <= _WARP_CELLS else gpu.team_size(pairs, self._cells())
            rest: tuple[Any, ...] = cupy().zeros((pairs, self.l), self.tables.dtype), self.record
            gpu.launch(kernel_name("sum_majorities", self.tables), pairs, team, *tables, *rest)
        if Needs.EXPECTATION in self.needs:
            # Distinct cluster sizes add up to the total at most, which bounds their number.
            down, along = (min(x, math.isqrt(2 * self.total)) for x in (self.k, self.l))
            slots = pairs * down * along
            if slots >= 2**31:
                raise MemoryError("too many combinations of cluster sizes for one launch")
            lists = cupy().zeros(4 * slots + 1, np.int32)
            values = cupy().empty(slots, np.float64)
            longest = max(self.k, self.l)
            team = 1 if longest <= WARP else gpu.team_size(pairs, longest)
            for phase, jobs in enumerate([(pairs, team), *[(slots, 1)] * 3]):
                rest = pairs, phase, down, along, scratch, lists, values, self.record
                gpu.launch(kernel_name("expect_tables", self.tables), *jobs, *tables, *rest)
        if Needs.MATCHING in self.needs and self.can_be_matched():
            gpu.launch(
                kernel_name("match_tables", self.tables), pairs, WARP, *tables, scratch, self.record
            )
