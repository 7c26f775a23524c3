"""Tables in global memory -> records."""

from typing import Any, NamedTuple

import numpy as np

from gpucari._backends.cuda.device import SCRATCH_PER_CLUSTER, THREADS, WARP, current_gpu
from gpucari._record import Needs, record_shape
from gpucari._support.arrays import Array, cupy

_WARP_CELLS = 12_000  # the matching of a larger table is quicker on the host
_THREAD_CELLS = 144  # a table this small is not worth a warp's shuffles


class DeviceTables(NamedTuple):
    """A batch of k by l tables: dense, or with each cell's place in `rows` and `columns`."""

    counts: Array  # int32, (pairs, cells)
    sizes: Array  # int32, (pairs, k + l)
    k: int
    l: int
    rows: Array = None  # int32, (pairs or 1, cells)
    columns: Array = None

    @classmethod
    def zeros(cls, pairs: int, k: int, l: int, *places: Array) -> "DeviceTables":
        """Return empty tables: sparse ones if the rows and columns of their cells are given."""
        cells = places[0].shape[1] if places else k * l
        counts, sizes = (cupy().zeros((pairs, length), np.int32) for length in (cells, k + l))
        return cls(counts, sizes, k, l, *places)

    def arguments(self) -> tuple[Any, ...]:
        """Return what a kernel's TABLE_PARAMETERS stand for."""
        cells = self.counts.shape[1]
        down, along = (cells * (x is not None and len(x) > 1) for x in (self.rows, self.columns))
        return self.counts, cells, self.rows, down, self.columns, along, self.sizes, self.k, self.l

    def can_be_matched(self) -> bool:
        """Tell whether one warp is enough for a table's matching."""
        return self.rows is None and self.k * self.l <= _WARP_CELLS


def reduce_tables(tables: DeviceTables, needs: Needs) -> Array:
    """Return the record of counted tables, with no matching for those that cannot be matched."""
    gpu, (pairs, cells), arguments = current_gpu(), tables.counts.shape, tables.arguments()
    record = cupy().zeros(record_shape(needs, pairs), np.int64)
    team = 1 if cells <= _THREAD_CELLS else gpu.team_size(pairs, cells)
    gpu.launch("sum_margins", pairs, team, *arguments, int(needs.drops), record)
    gpu.launch("sum_tables", pairs, team, *arguments, needs.value, gpu.known, record)
    if needs & (Needs.EXPECTATION | Needs.MATCHING):
        scratch = cupy().empty((pairs, SCRATCH_PER_CLUSTER * (tables.k + tables.l)), np.int32)
        if Needs.EXPECTATION in needs:
            gpu.launch("expect_tables", pairs, THREADS, *arguments, scratch, record)
        if Needs.MATCHING in needs and tables.can_be_matched():
            gpu.launch("match_tables", pairs, WARP, *arguments, scratch, record)
    return record
