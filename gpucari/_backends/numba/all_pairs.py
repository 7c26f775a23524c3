"""All pairs: with few clusters, each partition is packed into bit masks once.

One partition then meets many partners at a time, each in its own lane of a vector. Cluster 0 has no
mask: either the margins give its cells, or its items are dropped.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import int64, uint32, uint64

from gpucari._backends.all_pairs import (
    Margins,
    cluster_sizes,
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
from gpucari._backends.numba.masks import mask_cells
from gpucari._backends.numba.pieces import tabulate
from gpucari._backends.numba.reducing import entropy_memo, entropy_parts
from gpucari._backends.numba.tables import summarize_dense
from gpucari._backends.numba.vectors import PARTNER_LANES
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
from gpucari._support.codes import compact_codes, less

_MOST_CLUSTERS = 16  # the masks of more would take over four times the room of the codes
_BYTE_WORDS = 31  # the bits of so many bytes can be summed in one


class Prepared(NamedTuple):
    """Partitions as codes from 0, and as bit masks if all have few clusters."""

    codes: np.ndarray
    margins: Margins
    bits: np.ndarray | None = None  # int64, (partitions, masks, words)
    interleaved: np.ndarray | None = None  # the same as (groups, masks, words, PARTNER_LANES)


def prepare(labels: np.ndarray, needs: Needs) -> Prepared:
    """Do, once, the work on a block of partitions that all its pairs share."""
    (rows, n), drops = labels.shape, Needs.DROPS in needs
    low = 0 if drops else int(labels.min())
    sizes, k = None, int(labels.max()) - low + 1
    if k <= 256:
        sizes = cluster_sizes(codes := less(labels, low, np.dtype("u1")), k, tabulate)
    if sizes is None or np.count_nonzero(sizes[:, 1:], axis=1).max() < k - 1:  # there are gaps
        codes, clusters = compact_codes(labels, drops)
        sizes = cluster_sizes(codes, k := int(clusters.max()), tabulate)
    margins = margins_of(sizes, summarize_dense, needs)
    if k > _MOST_CLUSTERS + drops:
        return Prepared(codes, margins)
    words, groups = -(-n // 64), -(-rows // PARTNER_LANES)
    bits = np.zeros((groups * PARTNER_LANES, k - 1, 8 * words), np.uint8)
    for cluster in range(1, k):
        bits[:rows, cluster - 1, : -(-n // 8)] = np.packbits(codes == cluster, axis=1)
    grouped = bits.view(np.int64).reshape(groups, PARTNER_LANES, k - 1, words)
    return Prepared(codes, margins, bits.view(np.int64), grouped.transpose(0, 2, 3, 1).copy())


def summarize_all_pairs(a: Prepared, b: Prepared, needs: Needs, memo: dict[int, Any]) -> np.ndarray:
    """Return the record of all pairs of two prepared blocks, in row-major order."""
    counted, (k, l) = counted_needs(needs), (x.margins.sizes.shape[1] for x in (a, b))
    # Masks that are packed already pay for more cells than those of a batch.
    few = (k - 1) * (l - 1) <= 3 * mask_cells(max(a.codes.shape[1], 512))
    if (
        a.bits is None
        or b.bits is None
        or not few
        or min(k, l) == 1
        or len(b.codes) < PARTNER_LANES // 2
    ):
        record = row_by_row(summarize, a.codes, b.codes, counted)
    else:
        record = _summarize_masks(a, b, counted)
    if counted != needs:
        sum_expectations(a.margins, b.margins, expectations, memo, record)
    return record


def _summarize_masks(a: Prepared, b: Prepared, needs: Needs) -> np.ndarray:
    (rows, k), (columns, l), drops = (
        a.margins.sizes.shape,
        b.margins.sizes.shape,
        Needs.DROPS in needs,
    )
    lanes = columns + -columns % PARTNER_LANES
    sizes = a.margins.sizes.astype(np.int32), np.ascontiguousarray(b.margins.sizes.T, np.int32)
    sides = a.bits, b.interleaved, *sizes, drops
    if needs & OPTIONAL & ~Needs.ENTROPIES:
        tables = np.empty((rows, k * l, lanes), np.int32)
        _count_tables(*sides, tables)
        by_pair = tables[:, :, :columns].transpose(0, 2, 1).reshape(-1, k, l)
        return summarize_dense(by_pair, needs)
    record = np.empty(record_shape(needs, rows * columns), np.int64)
    if not drops:
        copy_margins(a.margins, b.margins, record)
    memo = entropy_memo() if Needs.ENTROPIES in needs else None
    margins = np.empty((k + l, lanes), np.int32) if drops else None
    _sum_tables(*sides, np.empty((k * l, lanes), np.int32), margins, memo, record)
    return record


@helper
def _count_row(
    a: np.ndarray,
    b: np.ndarray,
    sizes_a: np.ndarray,
    sizes_b: np.ndarray,
    drops: bool,
    x: int,
    cells: np.ndarray,
) -> None:
    """Write, a cell to a line, the tables of partition `x` of `a` with every partition of `b`."""
    k, (l, columns), words, lanes = sizes_a.shape[1], sizes_b.shape, a.shape[2], cells.shape[1]
    for cell in range(uint64(k * l)):
        for y in range(uint64(lanes)):
            cells[cell, y] = 0
    for group in range(len(b)):
        for first in range(0, words, _BYTE_WORDS):
            run = min(_BYTE_WORDS, words - first)
            for j in range(1, l):
                theirs = ((group * (l - 1) + j - 1) * words + first) * PARTNER_LANES
                for i in range(1, k):
                    own, at = (x * (k - 1) + i - 1) * words + first, (i * l + j) * lanes
                    vectors.common_bits_of_partners(
                        a, own, b, theirs, run, cells, at + group * PARTNER_LANES
                    )
    if drops:
        return
    for j in range(uint64(l)):
        for y in range(uint64(columns)):
            cells[j, y] = sizes_b[j, y]
    for i in range(1, k):
        start, size = uint64(i * l), sizes_a[x, i]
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
    a: np.ndarray,
    b: np.ndarray,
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
    """Write each lane's sum of squares and, given a `memo`, its entropy."""
    first, columns, row = uint64(pairs[0]), uint64(pairs[1]), uint64(squares)
    for y in range(columns):
        record[row, first + y] = 0
    for line in range(uint64(len(lines))):
        for y in range(columns):
            count = uint64(uint32(lines[line, y]))
            record[row, first + y] += int64(count * count)
    if memo is not None:
        for y in range(columns):
            items, high, low = record[ITEMS, first + y], 0, 0
            for line in range(uint64(len(lines))):
                parts = entropy_parts(int64(lines[line, y]), items, memo)
                high, low = high + parts[0], low + parts[1]
            record[entropy, first + y], record[entropy + 1, first + y] = high, low


@kernel
def _sum_tables(
    a: np.ndarray,
    b: np.ndarray,
    sizes_a: np.ndarray,
    sizes_b: np.ndarray,
    drops: bool,
    cells: np.ndarray,
    margins: np.ndarray | None,
    memo: np.ndarray | None,
    record: np.ndarray,
) -> None:
    """Write the sums over the cells and, given room for the `margins`, those over them."""
    (rows, k), (l, columns) = sizes_a.shape, sizes_b.shape
    for x in range(rows):
        _count_row(a, b, sizes_a, sizes_b, drops, x, cells)
        pairs = x * columns, columns
        if margins is not None:
            _sum_margins(cells, k, l, margins, record, pairs)
            _sum_lines(margins[1:k], memo, record, pairs, int64(SQUARES_A), int64(ENTROPY_A))
            _sum_lines(margins[k + 1 :], memo, record, pairs, int64(SQUARES_B), int64(ENTROPY_B))
        _sum_lines(cells[(l + 1) * drops :], memo, record, pairs, int64(SQUARES), int64(ENTROPY))


@helper
def _sum_margins(
    cells: np.ndarray,
    k: int,
    l: int,
    margins: np.ndarray,
    record: np.ndarray,
    pairs: tuple[int, int],
) -> None:
    """Write each lane's k + l margins, its items and its clusters."""
    first, columns = uint64(pairs[0]), uint64(pairs[1])
    for line in range(uint64(k + l)):
        for y in range(columns):
            margins[line, y] = 0
    for i in range(1, k):
        for j in range(1, l):
            cell, down, along = uint64(i * l + j), uint64(i), uint64(k + j)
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
