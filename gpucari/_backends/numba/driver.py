"""The one kernel that counts contingency tables, for short and long partitions alike.

It reads each label from memory once. A piece of a partition, small enough for the nearest cache, is
turned into codes of one or two bytes while the next piece is being fetched. If the piece has few
clusters, it is counted by intersecting a bit mask for each; otherwise each item adds 1 to its cell.

A code is a label minus the lowest label of a *window*. The window is carried from pair to pair, and
is measured again only when some label falls outside it.
"""

import numpy as np
from numba import int64, uint64

from gpucari._backends.numba import vectors
from gpucari._backends.numba.jit import helper, kernel
from gpucari._backends.numba.masks import MASK_CLUSTERS, Ahead, intersect_masks, pack_masks
from gpucari._backends.numba.tables import describe_table, has_room, keep_table
from gpucari._backends.numba.vectors import COUNT_LANES, LABEL_LANES, WORD_LANES
from gpucari._backends.tables import dense_cells
from gpucari._record import ITEMS, PASSED_OVER

SHORT = 2**14  # a partition with no more items is a single piece
PIECE = 2**12  # the items in each piece of a longer one
_SAMPLE = 256  # the labels from which a window is guessed
# The items that are counted between two prefetches. Eight int64 labels fill a cache line.
_GROUP = 16

_dense_cells = helper(dense_cells)


@kernel
def count_pairs(
    a: np.ndarray,
    b: np.ndarray,
    n: int,
    signed_a: bool,
    signed_b: bool,
    drops: bool,
    mask_cells: int,
    codes: np.ndarray,
    cells: np.ndarray,
    masks: np.ndarray,
    sizes: np.ndarray,
    table: np.ndarray,
    given: np.ndarray,
    kept_cells: np.ndarray,
    kept_sizes: np.ndarray,
    kept_starts: np.ndarray,
    record: np.ndarray,
    first: int,
) -> tuple[int, int]:
    """Count the pairs from `first` on, and write the fields that every record has.

    `a` and `b` hold the raw bytes of `n` labels a row. With `drops`, items labelled 0 are left out.
    Bit masks are used for pieces that need under `mask_cells` intersections. The next five arrays
    are scratch space, of which `table` holds zeros before and after.

    If the `kept` arrays have any room, each table is appended to them, for the optional fields.

    `given` is usually empty. Otherwise it holds a range of items and both windows. Those items are
    then only counted, each pair into its own part of `table`.

    Return the pair at which the kept arrays were full, or else the end, and the number of pairs
    that were passed over because their labels are too far apart for a dense table.
    """
    kept = kept_cells, kept_sizes, kept_starts
    keeps = kept_starts.shape[1] > 1
    fixed = len(given) > 0
    widest = 1 << 8 * codes.itemsize
    a_width, b_width = a.shape[1] // n, b.shape[1] // n
    a_step = a.shape[1] if a.shape[0] > 1 else 0
    b_step = b.shape[1] if b.shape[0] > 1 else 0
    piece = n if n <= SHORT else PIECE
    whole = n <= SHORT
    words = (piece + LABEL_LANES * WORD_LANES - 1) // (LABEL_LANES * WORD_LANES) * WORD_LANES
    start = int64(0)
    stop = n
    low_a = int64(0)
    low_b = int64(0)
    # A short pair can try the widest window. A long one needs its real window before it is counted.
    span_a = span_b = widest * whole
    if fixed:
        start, stop = given[0], given[1]
        low_a = given[2]
        span_a = given[3]
        low_b = given[4]
        span_b = given[5]
    # For a pair that is a single piece, the table need only span the labels that occur in it.
    tight = whole and not fixed
    codes_a, codes_b = codes[0], codes[1]
    bounds_a = bounds_b = top = left = masked_items = passed_over = attempt = int64(0)
    # A short partition that all pairs share is coded, and packed into masks, only once.
    coded_a = coded_b = packed_a = packed_b = False

    pair = first
    while pair < record.shape[1]:
        k = span_a
        l = span_b
        counted = True
        # Each row of the table is padded to whole vectors.
        pitch = l if fixed else (l + COUNT_LANES - 1) & -COUNT_LANES
        base = pair * k * l * fixed
        top = int64(0)
        left = int64(0)
        for item in range(start, stop, piece):
            length = min(piece, stop - item)
            at_a, at_b = pair * a_step + item * a_width, pair * b_step + item * b_width
            # Memory must never idle, so half of the next piece is fetched while this one is coded,
            # and half while it is counted.
            half_a = length * a_width // 2 * (a_step > 0 or not whole)
            half_b = length * b_width // 2 * (b_step > 0 or not whole)
            next_a = int64(a.ctypes.data) + at_a + 2 * half_a
            next_b = int64(b.ctypes.data) + at_b + 2 * half_b
            ahead = next_a + half_a, half_a, next_b + half_b, half_b
            if not coded_a:
                bounds_a = vectors.store_codes(a, at_a, a_width, length, low_a, next_a, codes_a)
                coded_a = whole and not a_step
                packed_a = False
            if not coded_b:
                bounds_b = vectors.store_codes(b, at_b, b_width, length, low_b, next_b, codes_b)
                coded_b = whole and not b_step
                packed_b = False
            # A piece of sorted labels has few clusters, however many its partition has.
            i, j = bounds_a & 0xFFFF, bounds_b & 0xFFFF
            down, along = (bounds_a >> 16) - i + 1, (bounds_b >> 16) - j + 1
            if tight:
                top = i
                left = j
                k = down
                l = along
                pitch = (l + COUNT_LANES - 1) & -COUNT_LANES
            counted = (
                (bounds_a | bounds_b) >= 0
                and i + down <= span_a
                and j + along <= span_b
                and (fixed or (k * l <= _dense_cells(n) and k * pitch <= len(table)))
            )
            if not counted:
                break
            if (down - 1) * (along - 1) >= mask_cells or max(down, along) > MASK_CLUSTERS:
                vectors.number_cells(codes_a, codes_b, pitch, top * pitch + left, length, cells)
                _scatter(cells, length, table[base:], ahead)
                continue
            if length != masked_items:  # the words past the last item must be zeros
                for word in range(uint64(MASK_CLUSTERS * words)):
                    masks[0, word] = masks[1, word] = 0
                masked_items = length
            # The row is cast because Numba would compile the helper again for each literal number.
            if not packed_a:
                pack_masks(codes, length, i, down, words, masks, sizes, int64(0))
            if not packed_b:
                pack_masks(codes, length, j, along, words, masks, sizes, int64(1))
            packed_a = packed_b = True
            corner = base + (i - top) * pitch + j - left
            intersect_masks(masks, sizes, down, along, words, table, corner, pitch, ahead)

        if counted and not fixed:
            empty_row, empty_column = drops and top == 0, drops and left == 0
            describe_table(table, k, l, pitch, empty_row, empty_column, sizes, record, pair)
        # A pair that is not counted keeps an empty table, which another attempt overwrites.
        full = keeps and not has_room(kept, pair - first, n, k * counted, l * counted)
        if keeps and not full:
            items = record[ITEMS, pair] * counted
            keep_table(table, k * counted, l * counted, pitch, sizes, items, kept, pair - first)
        if not fixed and (counted or not whole):
            for cell in range(uint64(min(k * pitch, len(table)))):
                table[cell] = 0
        if full:
            break
        if not counted and not fixed and attempt < 2:
            # Guess the windows from a sample, and if that fails too, look at every label.
            step = n // _SAMPLE | 1 if attempt == 0 else 1
            x = _window(a, pair * a_step, a_width, signed_a, n, step, drops, widest)
            y = _window(b, pair * b_step, b_width, signed_b, n, step, drops, widest)
            if x[1] and y[1] and x[1] * y[1] <= 2 * _dense_cells(n):
                low_a = x[0]
                span_a = widest if whole else x[1]
                low_b = y[0]
                span_b = widest if whole else y[1]
                coded_a = coded_b = False
                attempt += 1
                continue
        if not counted:
            record[ITEMS, pair] = PASSED_OVER
            passed_over += 1
        pair = pair + 1
        attempt = int64(0)
    return pair, passed_over


@helper
def _window(
    raw: np.ndarray, at: int, width: int, signed: bool, n: int, step: int, drops: bool, widest: int
) -> tuple[int, int]:
    """Return the start and size of a window around every `step`-th label; size 0 if too wide."""
    low = high = 0 if drops else vectors.label_at(raw, at, width, signed)
    for item in range(0, n, step):
        label = vectors.label_at(raw, at + item * width, width, signed)
        low, high = min(low, label), max(high, label)
    if uint64(high) - uint64(low) >= uint64(widest):
        return int64(0), int64(0)
    spare = min((widest - 1 - (high - low)) // 2, 2)  # for labels that the next pairs may have
    below = 0 if drops else spare
    return low - below, high - low + 1 + below + spare


@helper
def _scatter(cells: np.ndarray, n: int, table: np.ndarray, ahead: Ahead) -> None:
    """Count the cells into `table`."""
    next_a, bytes_a, next_b, bytes_b = ahead
    step_a, step_b = bytes_a * _GROUP // n, bytes_b * _GROUP // n
    for group in range(n // _GROUP):
        vectors.prefetch(next_a + group * step_a)
        vectors.prefetch(next_b + group * step_b)
        for member in range(_GROUP):
            table[cells[uint64(group * _GROUP + member)]] += 1
    for item in range(n - n % _GROUP, n):
        table[cells[uint64(item)]] += 1
