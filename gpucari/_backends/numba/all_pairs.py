"""All pairs on Numba. With few clusters, one partition meets all its partners in one pass.

Each item has a vector of 4-bit counters, one for every cluster of every partner, which is 1 where
the item belongs to that cluster. The vectors are stored in cache lines. Adding up the vectors of
one cluster's items gives that cluster's row of all the contingency tables at once, with one
instruction for dozens of partners.

Cluster 0 has no counter and is not summed. Either its cells follow from the margins, or its items
are dropped.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import int64, uint32, uint64

from gpucari._backends.all_pairs import (
    Margins,
    copy_margins,
    counted_needs,
    margins_of,
    row_by_row,
    sum_expectations,
)
from gpucari._backends.numba import vectors
from gpucari._backends.numba.counting import summarize
from gpucari._backends.numba.expectation import expectations
from gpucari._backends.numba.jit import helper, kernel
from gpucari._backends.numba.reducing import entropy_memo, entropy_parts
from gpucari._backends.numba.tables import summarize_tables
from gpucari._backends.numba.vectors import CACHE_LINE, NIBBLES, ROUND
from gpucari._record import (
    CLUSTERS_A,
    CLUSTERS_B,
    ENTROPY,
    ENTROPY_A,
    ENTROPY_B,
    ITEMS,
    OPTIONAL,
    SQUARES,
    SQUARES_A,
    SQUARES_B,
    Needs,
    record_shape,
)
from gpucari._support.codes import compact_codes, subtract_origin

_MOST_CLUSTERS = 16  # the counters of more would take over eight times the room of the codes
_FEWEST_PARTNERS = 8  # for fewer, preparing a partition costs more than it saves
_MOST_ITEMS = 2**16  # the counters of more would be fetched from memory for each partition
# This many rounds of at most 15 each still fit in a byte.
_ROUNDS = 17


class _Packed(NamedTuple):
    """A block of partitions, ready to be either side."""

    # The counters, as uint8 of shape (groups of NIBBLES counters, items + 1, CACHE_LINE). The extra
    # item is all zeros, and serves as padding.
    lines: np.ndarray
    # Each partition's items, sorted by cluster. Every cluster is padded to whole rounds.
    members: np.ndarray
    # (partitions, k + 1): where each cluster's items begin
    starts: np.ndarray


class Prepared(NamedTuple):
    """Partitions as codes from 0, and packed if all have few clusters."""

    codes: np.ndarray
    margins: Margins
    packed: _Packed | None = None


def prepare(labels: np.ndarray, needs: Needs) -> Prepared:
    """Renumber and pack a block of partitions, once for all its pairs."""
    rows, n = labels.shape
    drops = needs.drops
    low = 0 if drops else int(labels.min())
    sizes = None
    k = int(labels.max()) - low + 1
    if k <= 256:
        codes = subtract_origin(labels, low, np.dtype("u1"))
        sizes = _cluster_sizes(codes, k)
    # The labels have gaps or a wide range, so they are renumbered first.
    if sizes is None or np.count_nonzero(sizes[:, 1:], axis=1).max() < k - 1:
        codes, clusters = compact_codes(labels, drops)
        k = int(clusters.max())
        sizes = _cluster_sizes(codes, k)
    margins = margins_of(sizes, needs)
    if not 1 < k <= _MOST_CLUSTERS + drops or rows < _FEWEST_PARTNERS or n > _MOST_ITEMS:
        return Prepared(codes, margins)
    size = math.ceil(rows * (k - 1) / NIBBLES) * (n + 1) * CACHE_LINE
    room = np.zeros(size + CACHE_LINE, np.uint8)
    lines = room[-room.ctypes.data % CACHE_LINE :][:size].reshape(-1, n + 1, CACHE_LINE)
    starts = np.zeros((rows, k + 1), np.int64)
    np.cumsum(sizes + -sizes % ROUND, axis=1, out=starts[:, 1:])
    members = np.full((rows, n + k * ROUND), n, np.uint32)
    _pack(np.ascontiguousarray(codes), lines, members, starts.copy())
    return Prepared(codes, margins, _Packed(lines, members, starts))


def _cluster_sizes(codes: np.ndarray, k: int) -> np.ndarray:
    sizes = np.zeros((len(codes), k), np.int64)
    _count_clusters(np.ascontiguousarray(codes), sizes)
    return sizes


@kernel
def _count_clusters(codes: np.ndarray, sizes: np.ndarray) -> None:
    for row in range(uint64(len(codes))):
        for item in range(uint64(codes.shape[1])):
            sizes[row, codes[row, item]] += 1


@kernel
def _pack(codes: np.ndarray, lines: np.ndarray, members: np.ndarray, ends: np.ndarray) -> None:
    rows, n = codes.shape
    # The cache lines of 64 items stay in the nearest cache while all partitions write to them.
    for first in range(0, n, 64):
        for row in range(uint64(rows)):
            for item in range(uint64(first), uint64(min(first + 64, n))):
                code = codes[row, item]
                members[row, uint64(ends[row, code])] = item
                ends[row, code] += 1
                counter = uint64(max(int64(code) - 1, 0) * rows) + row
                group = counter // uint64(NIBBLES)
                place = counter % uint64(NIBBLES)
                bit = (code > 0) << (4 * (place >= CACHE_LINE))
                lines[group, item, place % uint64(CACHE_LINE)] |= bit


def summarize_all_pairs(a: Prepared, b: Prepared, needs: Needs, memo: dict[int, Any]) -> np.ndarray:
    """Return the record of all pairs of two prepared blocks, in row-major order."""
    counted = counted_needs(needs)
    if a.packed is None or b.packed is None:
        record = row_by_row(summarize, a.codes, b.codes, counted)
    else:
        record = _summarize_packed(a, b, counted)
    if counted != needs:
        sum_expectations(a.margins, b.margins, expectations, memo, record)
    return record


def _summarize_packed(a: Prepared, b: Prepared, needs: Needs) -> np.ndarray:
    rows, k = a.margins.sizes.shape
    columns, l = b.margins.sizes.shape
    drops = needs.drops
    sizes = a.margins.sizes.astype(np.int32), np.ascontiguousarray(b.margins.sizes.T, np.int32)
    sides = a.packed, b.packed, *sizes, drops
    # The last group of counters may be incomplete. Its zeros are added to these spare rows.
    spare = math.ceil(NIBBLES / columns)
    if needs & OPTIONAL & ~Needs.ENTROPIES:
        tables = np.empty((rows, k * l + spare, columns), np.int32)
        _count_tables(*sides, tables)
        by_pair = tables[:, : k * l].transpose(0, 2, 1).reshape(-1, k, l)
        return summarize_tables(by_pair, needs)
    record = np.empty(record_shape(needs, rows * columns), np.int64)
    if not drops:
        copy_margins(a.margins, b.margins, record)
    memo = entropy_memo() if Needs.ENTROPIES in needs else None
    margins = np.empty((k + l, columns), np.int32) if drops else None
    _sum_tables(*sides, np.empty((k * l + spare, columns), np.int32), margins, memo, record)
    return record


@helper
def _count_row(
    a: _Packed,
    b: _Packed,
    sizes_a: np.ndarray,
    sizes_b: np.ndarray,
    drops: bool,
    x: int,
    cells: np.ndarray,
) -> None:
    """Write the contingency tables of partition `x` of `a` with every partition of `b`.

    `cells` has a row for each cell of a table, and a column for each partition of `b`.
    """
    k = sizes_a.shape[1]
    l, columns = sizes_b.shape
    lines = b.lines
    members = a.members
    starts = a.starts
    for cell in range(uint64(k * l)):
        for y in range(uint64(columns)):
            cells[cell, y] = 0
    for group in range(len(lines)):
        origin = group * lines.shape[1] * CACHE_LINE
        for i in range(1, k):
            at = (i * l + 1) * columns + group * NIBBLES
            stop = starts[x, i + 1]
            for first in range(starts[x, i], stop, _ROUNDS * ROUND):
                rounds = min((stop - first) // ROUND, _ROUNDS)
                vectors.add_lines(
                    lines, origin, members, x * members.shape[1] + first, rounds, cells, at
                )
    if drops:
        return
    for j in range(uint64(l)):
        for y in range(uint64(columns)):
            cells[j, y] = sizes_b[j, y]
    for i in range(1, k):
        start = uint64(i * l)
        size = sizes_a[x, i]
        for y in range(uint64(columns)):
            cells[start, y] = size
        for j in range(uint64(1), uint64(l)):
            for y in range(uint64(columns)):
                cells[start, y] -= cells[start + j, y]
        for j in range(uint64(l)):
            for y in range(uint64(columns)):
                cells[j, y] -= cells[start + j, y]


@kernel
def _count_tables(
    a: _Packed,
    b: _Packed,
    sizes_a: np.ndarray,
    sizes_b: np.ndarray,
    drops: bool,
    tables: np.ndarray,
) -> None:
    for x in range(len(tables)):
        _count_row(a, b, sizes_a, sizes_b, drops, x, tables[x])


@helper
def _sum_lines(
    lines: np.ndarray,
    memo: np.ndarray | None,
    record: np.ndarray,
    pairs: tuple[int, int],
    squares: int,
    entropy: int,
) -> None:
    """Write the sum of squares of each column of counts and, given a `memo`, its entropy."""
    first = uint64(pairs[0])
    columns = uint64(pairs[1])
    row = uint64(squares)
    for y in range(columns):
        record[row, first + y] = 0
    for line in range(uint64(len(lines))):
        for y in range(columns):
            count = uint64(uint32(lines[line, y]))
            record[row, first + y] += int64(count * count)
    if memo is not None:
        for y in range(columns):
            items = record[ITEMS, first + y]
            high = 0
            low = 0
            for line in range(uint64(len(lines))):
                parts = entropy_parts(int64(lines[line, y]), items, memo)
                high, low = high + parts[0], low + parts[1]
            record[entropy, first + y] = high
            record[entropy + 1, first + y] = low


@kernel
def _sum_tables(
    a: _Packed,
    b: _Packed,
    sizes_a: np.ndarray,
    sizes_b: np.ndarray,
    drops: bool,
    cells: np.ndarray,
    margins: np.ndarray | None,
    memo: np.ndarray | None,
    record: np.ndarray,
) -> None:
    """Write the sums over the cells and, given room for the `margins`, those over them."""
    rows, k = sizes_a.shape
    l, columns = sizes_b.shape
    for x in range(rows):
        _count_row(a, b, sizes_a, sizes_b, drops, x, cells)
        pairs = x * columns, columns
        if margins is not None:
            _sum_margins(cells, k, l, margins, record, pairs)
            _sum_lines(margins[1:k], memo, record, pairs, int64(SQUARES_A), int64(ENTROPY_A))
            _sum_lines(margins[k + 1 :], memo, record, pairs, int64(SQUARES_B), int64(ENTROPY_B))
        _sum_lines(
            cells[(l + 1) * drops : k * l], memo, record, pairs, int64(SQUARES), int64(ENTROPY)
        )


@helper
def _sum_margins(
    cells: np.ndarray,
    k: int,
    l: int,
    margins: np.ndarray,
    record: np.ndarray,
    pairs: tuple[int, int],
) -> None:
    """Write the k + l margins of each table, with its numbers of items and of clusters."""
    first = uint64(pairs[0])
    columns = uint64(pairs[1])
    for line in range(uint64(k + l)):
        for y in range(columns):
            margins[line, y] = 0
    for i in range(1, k):
        for j in range(1, l):
            cell = uint64(i * l + j)
            down = uint64(i)
            along = uint64(k + j)
            for y in range(columns):
                margins[down, y] += cells[cell, y]
            for y in range(columns):
                margins[along, y] += cells[cell, y]
    for y in range(columns):
        record[ITEMS, first + y] = record[CLUSTERS_A, first + y] = record[CLUSTERS_B, first + y] = 0
    for line in range(k + l):
        clusters = uint64(CLUSTERS_A if line < k else CLUSTERS_B)
        for y in range(columns):
            record[clusters, first + y] += margins[uint64(line), y] > 0
    for line in range(uint64(k)):
        for y in range(columns):
            record[ITEMS, first + y] += margins[line, y]
