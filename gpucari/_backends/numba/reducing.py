"""Tables -> records. Each optional field has its own kernel, compiled only if it is asked for."""

import functools

import numpy as np
from numba import int64, uint64

from gpucari import _record as field
from gpucari._backends import terms as shared
from gpucari._backends.cells import Tables
from gpucari._backends.numba.expectation import sum_expectations
from gpucari._backends.numba.jit import helper, kernel
from gpucari._backends.numba.matching import match_tables
from gpucari._record import Needs, record_shape

_KNOWN_COUNTS = 4096  # the logarithms of smaller counts are looked up

_entropy_term = helper(shared.entropy_term)
_growth = helper(shared.growth)
_swap_term = helper(shared.swap_term)
_to_fixed_point = helper(field.to_fixed_point)


def summarize_tables(tables: Tables, needs: Needs) -> np.ndarray:
    """Return the record of tables that are already counted."""
    narrowed = (array.astype(np.int32, copy=False) for array in tables[1:6])
    tables = Tables._make((tables.n, *narrowed, *tables[6:]))
    record = requested_fields(tables, needs)
    _sum_squares(tables.counts, tables.cell_starts, record[field.SQUARES], record[field.CLUSTERS_A])
    _sum_squares(tables.sizes_a, tables.a_starts, record[field.SQUARES_A], record[field.CLUSTERS_A])
    _sum_squares(tables.sizes_b, tables.b_starts, record[field.SQUARES_B], record[field.CLUSTERS_B])
    return record


def requested_fields(tables: Tables, needs: Needs) -> np.ndarray:
    """Return a record in which only the optional fields are filled."""
    record = np.zeros(record_shape(needs, len(tables.n)), np.int64)
    if Needs.ENTROPIES in needs:
        known = _known_entropy_terms(int(tables.n[0]))
        for counts, starts, row in (
            (tables.counts, tables.cell_starts, field.ENTROPY),
            (tables.sizes_a, tables.a_starts, field.ENTROPY_A),
            (tables.sizes_b, tables.b_starts, field.ENTROPY_B),
        ):
            _sum_entropies(counts, starts, tables.n, known, record[row : row + 2])
    if Needs.MATCHING in needs:
        match_tables(tables, record[field.MATCHED])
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
        squares[table], occupied[table] = total, non_empty


@functools.lru_cache(maxsize=16)
def _known_entropy_terms(n: int) -> np.ndarray:
    """Return each small count's term, as `_sum_entropies` itself would compute it."""
    counts = np.arange(min(n + 1, _KNOWN_COUNTS), dtype=np.int32)
    terms = np.empty((2, len(counts)), np.int64)
    starts, totals = np.arange(len(counts) + 1), np.full(len(counts), n)
    _sum_entropies(counts, starts, totals, np.empty((0, 2), np.int64), terms)
    return np.ascontiguousarray(terms.T)


@kernel
def _sum_entropies(
    counts: np.ndarray, starts: np.ndarray, n: np.ndarray, known: np.ndarray, sums: np.ndarray
) -> None:
    """Sum each table's entropy terms. `known` holds the terms of small counts for n[0] items."""
    for table in range(len(n)):
        limit = len(known) if n[table] == n[0] else 0
        high = low = 0
        for i in range(starts[table], starts[table + 1]):
            count = counts[uint64(i)]
            if count < limit:
                high += known[uint64(count), 0]
                low += known[uint64(count), 1]
            else:
                term = _to_fixed_point(_entropy_term(int64(count), n[table]))
                high += int64(term[0])
                low += int64(term[1])
        sums[0, table], sums[1, table] = high, low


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
                here, following = known[uint64(count - 1)], known[uint64(count)]
            else:
                here, following = _growth(count), _growth(count + 1)
            term = _to_fixed_point(_swap_term(count, a, b, n, here, following))
            high += int64(term[0])
            low += int64(term[1])
        sums[0, table], sums[1, table] = high, low
