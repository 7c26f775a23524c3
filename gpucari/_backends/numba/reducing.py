"""Reducing contingency tables to records on Numba.

Each optional field has its own kernel, which is compiled only if a metric needs it.
"""

import functools
import threading

import numpy as np
from numba import int64, uint64

from gpucari import _record as field
from gpucari._backends import terms as shared
from gpucari._backends.numba.expectation import sum_expectations
from gpucari._backends.numba.jit import helper, kernel
from gpucari._backends.numba.matching import match_tables
from gpucari._backends.tables import Tables, without_dropped
from gpucari._record import Needs, record_shape

_KNOWN_COUNTS = 4096  # the logarithms of smaller counts are looked up
_MEMO_LINES = 2**15  # of remembered entropy terms, which take 1 MB

_per_thread = threading.local()

_entropy_term = helper(shared.entropy_term)
_growth = helper(shared.growth)
_swap_term = helper(shared.swap_term)
_to_fixed_point = helper(field.to_fixed_point)


def summarize_cells(tables: Tables, needs: Needs) -> np.ndarray:
    """Return the record of tables that are given by their non-empty cells."""
    if needs.drops:
        tables = without_dropped(tables)
    smaller = (array.astype(np.int32, copy=False) for array in tables[1:6])
    tables = Tables._make((tables.n, *smaller, *tables[6:]))
    record = requested_fields(tables, needs)
    record[field.ITEMS] = tables.n
    _sum_squares(tables.counts, tables.cell_starts, record[field.SQUARES], record[field.CLUSTERS_A])
    _sum_squares(tables.sizes_a, tables.a_starts, record[field.SQUARES_A], record[field.CLUSTERS_A])
    _sum_squares(tables.sizes_b, tables.b_starts, record[field.SQUARES_B], record[field.CLUSTERS_B])
    return record


def requested_fields(tables: Tables, needs: Needs) -> np.ndarray:
    """Return a record in which only the optional fields are filled."""
    record = np.zeros(record_shape(needs, len(tables.n)), np.int64)
    if Needs.ENTROPIES in needs:
        for counts, starts, row in (
            (tables.counts, tables.cell_starts, field.ENTROPY),
            (tables.sizes_a, tables.a_starts, field.ENTROPY_A),
            (tables.sizes_b, tables.b_starts, field.ENTROPY_B),
        ):
            _sum_entropies(counts, starts, tables.n, entropy_memo(), record[row : row + 2])
    if Needs.MATCHING in needs:
        match_tables(tables, record[field.MATCHED])
    if Needs.MAJORITIES in needs:
        largest = np.zeros(tables.b_starts[-1], np.int32)
        _sum_majorities(
            tables.counts, tables.columns, tables.cell_starts, largest, record[field.MAJORITY]
        )
    if Needs.EXPECTATION in needs:
        sum_expectations(tables, record[field.EXPECTED_MI : field.EXPECTED_MI + 2])
    if Needs.SWAPS in needs:
        _sum_swaps(tables, _known_growth(), record[field.SWAP_LOSS : field.SWAP_LOSS + 2])
    return record


@kernel
def _sum_squares(
    counts: np.ndarray, starts: np.ndarray, squares: np.ndarray, occupied: np.ndarray
) -> None:
    for table in range(len(squares)):
        total = non_empty = 0
        for i in range(starts[table], starts[table + 1]):
            count = int64(counts[uint64(i)])
            total += count * count
            non_empty += count > 0
        squares[table] = total
        occupied[table] = non_empty


@kernel
def _sum_majorities(
    counts: np.ndarray,
    columns: np.ndarray,
    starts: np.ndarray,
    largest: np.ndarray,
    sums: np.ndarray,
) -> None:
    for table in range(len(sums)):
        for i in range(uint64(starts[table]), uint64(starts[table + 1])):
            rise = max(counts[i] - largest[uint64(columns[i])], 0)
            largest[uint64(columns[i])] += rise
            sums[table] += rise


def entropy_memo() -> np.ndarray:
    """Return this thread's cache of entropy terms.

    Each row holds the key ``n << 32 | count`` and the two fixed-point parts of that term.
    """
    if not hasattr(_per_thread, "memo"):
        # The fourth column is padding, so that no row spans two cache lines.
        _per_thread.memo = np.zeros((_MEMO_LINES, 4), np.int64)
    return _per_thread.memo


@helper
def entropy_parts(count: int, n: int, memo: np.ndarray) -> tuple[int, int]:
    """Return a count's entropy term in fixed point. For n = 0 it is 0."""
    key = n << 32 | count
    line = uint64((n * 1031 + count) & (_MEMO_LINES - 1))
    if memo[line, 0] != key:
        high, low = _to_fixed_point(_entropy_term(count, max(n, 1)))
        memo[line, 0] = key
        memo[line, 1] = high
        memo[line, 2] = low
    return memo[line, 1], memo[line, 2]


@kernel
def _sum_entropies(
    counts: np.ndarray, starts: np.ndarray, n: np.ndarray, memo: np.ndarray, sums: np.ndarray
) -> None:
    for table in range(len(n)):
        items = n[table]
        high = 0
        low = 0
        for i in range(starts[table], starts[table + 1]):
            parts = entropy_parts(int64(counts[uint64(i)]), items, memo)
            high, low = high + parts[0], low + parts[1]
        sums[0, table] = high
        sums[1, table] = low


@functools.cache
def _known_growth() -> np.ndarray:
    return shared.growth(np.arange(1, _KNOWN_COUNTS + 1))


@kernel
def _sum_swaps(tables: Tables, known: np.ndarray, sums: np.ndarray) -> None:
    for table in range(len(tables.n)):
        n = tables.n[table]
        high = low = 0
        for i in range(tables.cell_starts[table], tables.cell_starts[table + 1]):
            count = int64(tables.counts[uint64(i)])
            a = int64(tables.sizes_a[uint64(tables.rows[uint64(i)])])
            b = int64(tables.sizes_b[uint64(tables.columns[uint64(i)])])
            if count < len(known):
                here = known[uint64(count - 1)]
                following = known[uint64(count)]
            else:
                here = _growth(count)
                following = _growth(count + 1)
            term = _to_fixed_point(_swap_term(count, a, b, n, here, following))
            high += int64(term[0])
            low += int64(term[1])
        sums[0, table] = high
        sums[1, table] = low
