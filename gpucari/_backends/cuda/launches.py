"""Choosing the kernel that counts some pairs, and how the pairs are shared among its threads."""

from typing import NamedTuple

import numpy as np

from gpucari._backends.cuda.device import (
    IN_GLOBAL,
    IN_PARTS,
    PART_ITEMS,
    ROWS_AT_ONCE,
    THREADS,
    WARP,
    current_gpu,
    kernel_name,
)
from gpucari._backends.cuda.reducing import Output, pitch_of
from gpucari._backends.cuda.sides import CodedSide
from gpucari._backends.tables import dense_cells
from gpucari._record import Needs
from gpucari._support.arrays import Array, cupy, to_host

# Up to this many clusters a side are counted with bit masks in registers.
FEW = 8
# The words of shared memory for one warp's tables. With more, too few warps could run at once.
WARP_WORDS = 1152
_WARPS = THREADS // WARP
_LANE_ITEMS = 32  # a lane's masks have a bit for each
_STRETCH = WARP * _LANE_ITEMS
_SHORT_LANES = 4  # for a short pair; fewer would not load a whole 32-byte sector of memory
_BY_ITEM, _BY_WORD, _BY_ALIGNED_WORD = range(3)
_MOST_BY_WORD = 128  # clusters; the range test of four bytes at once needs their sign bits
_MOST_PACKED = 2 * WARP  # clusters; a lane adds up two columns of a packed table
_MOST_MASKED_ITEMS = 2**17  # longer partitions come in tiles too small to give each thread a pair


class Pairs(NamedTuple):
    """Two sides, paired row by row or, if `crossed`, each row with each."""

    a: CodedSide
    b: CodedSide
    crossed: bool = False

    @property
    def size(self) -> int:
        """The number of pairs."""
        rows = len(self.a.labels), len(self.b.labels)
        return rows[0] * rows[1] if self.crossed else max(rows)

    @property
    def n(self) -> int:
        """The number of items."""
        return self.a.labels.shape[1]

    def _rows(self, numbers: np.ndarray) -> tuple[np.ndarray, ...]:
        return np.divmod(numbers, len(self.b.labels)) if self.crossed else (numbers, numbers)

    def take(self, numbers: np.ndarray) -> "Pairs":
        """Return these pairs alone."""
        first, second = self._rows(numbers)
        return Pairs(self.a.take(first), self.b.take(second))

    def on_host(self, numbers: np.ndarray) -> list[np.ndarray]:
        """Return the labels of a run of pairs."""
        sides = (self.a.labels, self.b.labels)
        rows = (x * (len(labels) > 1) for labels, x in zip(sides, self._rows(numbers), strict=True))
        return [
            to_host(labels[int(x.min()) : int(x.max()) + 1])[x - x.min()]
            for labels, x in zip(sides, rows, strict=True)
        ]

    def is_dense(self) -> bool:
        """Tell whether there is room for dense contingency tables over the labels' ranges."""
        return self.a.k * self.b.k <= max(dense_cells(self.n), current_gpu().shared_words)


def count_dense(pairs: Pairs, needs: Needs) -> Output:
    """Start counting into dense tables. A pair with a label out of range is passed over."""
    k = max(pairs.a.k, pairs.b.k, 2)
    if k <= FEW and THREADS * pitch_of(k, k) <= current_gpu().shared_words:
        if not pairs.crossed:
            return _count_few(pairs, needs, k)
        if pairs.n <= _MOST_MASKED_ITEMS:
            return _count_all_pairs(pairs, needs, k)
    if (output := _count_packed(pairs, needs)) is not None:
        return output
    # With an odd width, the lanes that add up the rows use different banks of shared memory.
    return _count_many(pairs._replace(b=pairs.b._replace(k=pairs.b.k | 1)), needs)


def count_sparse(pairs: Pairs, needs: Needs) -> Output:
    """Start counting gapless int32 codes, in memory that is linear in the items."""
    gpu, (a, b, _), size, n = current_gpu(), pairs, pairs.size, pairs.n
    output = Output.of(size, n, needs, a.k, b.k, True, a.labels, b.labels)
    arguments = *output.table_arguments(), cupy().zeros((size, 2 * n), np.int32)
    gpu.launch(kernel_name("count_sparse"), size, gpu.team_size(size, n), *arguments)
    output.sum_tables()
    return output


def count_tables(pairs: Pairs) -> Array:
    """Return the (pairs, k, l) tables of labels that are all in range."""
    tables, (k, l) = _count_many(pairs, None).tables, (pairs.a.k, pairs.b.k)
    return tables[:, : k * l].reshape(pairs.size, k, l)


def _parts(n: int, teams: int, wanted: int) -> tuple[int, int]:
    """Cut long rows until `wanted` teams have work. Return how many parts, and their length."""
    parts = max(min(n // PART_ITEMS, wanted // teams), 1)
    length = -(-n // (parts * _STRETCH)) * _STRETCH
    return -(-n // length), length


def _layout(streamed: list[Array], n: int) -> int:
    steps = [x.strides[0] for x in streamed if len(x) > 1]
    if any(x.itemsize > 1 for x in streamed) or any(abs(step) < 8 for step in steps):
        return _BY_ITEM
    places = n, *steps, *(x.data.ptr for x in streamed)
    return _BY_WORD if any(place % 8 for place in places) else _BY_ALIGNED_WORD


def lanes_for(n: int) -> int:
    """Return how many lanes of a warp count a pair with few clusters."""
    return _SHORT_LANES if n <= _SHORT_LANES * _LANE_ITEMS else WARP


def _count_few(pairs: Pairs, needs: Needs, k: int) -> Output:
    gpu, size, n, pitch = current_gpu(), pairs.size, pairs.n, pitch_of(k, k)
    transposed = len(pairs.b.labels) < size
    a, b = (side.widened(k) for side in ((pairs.b, pairs.a) if transposed else pairs[:2]))
    lone = len(a.labels) < size
    lanes = lanes_for(n)
    share = max(size * max(n // PART_ITEMS, 1) // gpu.warps, WARP // lanes)
    batch = min(share, WARP_WORDS // pitch, WARP, size)
    groups = -(-size // batch)
    parts, length = _parts(n, groups, gpu.warps)
    layout = _layout([b.labels] if lone else [a.labels, b.labels], n)
    output = Output.of(size, n, needs, k, k, parts > 1)
    needed = IN_PARTS if parts > 1 else needs.value
    gpu.launch(
        kernel_name("count_few", a.labels, b.labels, k, layout, lanes, lone, needed),
        *(groups * parts, WARP, *a.arguments(), *b.arguments()),
        *(parts, length, batch, int(transposed), *output.arguments()),
        words=_WARPS * batch * pitch,
    )
    if parts > 1:
        output.sum_tables()
    return output


def _count_all_pairs(pairs: Pairs, needs: Needs, k: int) -> Output:
    gpu, words, sides = current_gpu(), -(-pairs.n // WARP), []
    for side in pairs[:2]:
        rows, name = len(side.labels), kernel_name("pack_masks", side.labels)
        masks = cupy().empty((words, k, rows), np.uint32)
        gpu.launch(name, rows * words, WARP, *side.arguments(), rows, pairs.n, k, masks)
        sides += [masks, rows]
    output = Output.of(pairs.size, pairs.n, needs, k, k, False)
    name, room = kernel_name("count_all_pairs", k, needs.value), THREADS * pitch_of(k, k)
    gpu.launch(name, pairs.size, 1, *sides, *output.arguments(), words=room)
    return output


def _scatter_layout(pairs: Pairs) -> int:
    a, b, _ = pairs
    return _layout([a.labels, b.labels], pairs.n) if max(a.k, b.k) <= _MOST_BY_WORD else _BY_ITEM


def _count_packed(pairs: Pairs, needs: Needs) -> Output | None:
    """Count bytes into cells of 16 bits, or return None if the pairs do not suit that."""
    gpu, (a, b, crossed), size, n = current_gpu(), pairs, pairs.size, pairs.n
    width, layout = -(-b.k // 2) | 1, _scatter_layout(pairs)
    words = _WARPS * width * -(-a.k // ROWS_AT_ONCE) * ROWS_AT_ONCE
    fits = max(a.k, b.k) <= _MOST_PACKED and n < 2**16 and words <= gpu.shared_words
    parts, _ = _parts(n, size, 2 * gpu.warps)
    if not fits or layout == _BY_ITEM or parts > 1 or needs not in (Needs.NOTHING, Needs.ENTROPIES):
        return None
    batch = max(min(size // (2 * gpu.warps), WARP), 1)
    output = Output.of(size, n, needs, a.k, b.k, False)
    gpu.launch(
        kernel_name("count_packed", a.labels, b.labels, width, layout, needs.value),
        *(-(-size // batch), WARP, *a.arguments(), *b.arguments()),
        *(batch, len(b.labels) * crossed, a.k, b.k, *output.arguments()),
        words=words,
    )
    return output


def _count_many(pairs: Pairs, needs: Needs | None) -> Output:
    """Count by scatter-add. Without `needs`, the tables themselves are wanted."""
    gpu, (a, b, crossed), size, n = current_gpu(), pairs, pairs.size, pairs.n
    pitch, layout = pitch_of(a.k, b.k), _scatter_layout(pairs)
    if layout != _BY_ITEM:  # an odd width may have taken the range past the largest byte
        b = b.widened(b.k)
    team = WARP if pitch <= min(WARP_WORDS, gpu.shared_words // _WARPS) else THREADS
    parts, length = _parts(n, size, 2 * gpu.warps * WARP // team)
    needed = IN_PARTS if needs is None or parts > 1 else needs.value
    needed = IN_PARTS | IN_GLOBAL if pitch > gpu.shared_words else needed
    output = Output.of(size, n, needs or Needs.NOTHING, a.k, b.k, bool(needed & IN_PARTS))
    gpu.launch(
        kernel_name("count_many", a.labels, b.labels, team, layout, needed),
        *(size * parts, team, *a.arguments(), *b.arguments()),
        *(parts, length, len(b.labels) * crossed, a.k, b.k, *output.arguments()),
        words=0 if needed & IN_GLOBAL else THREADS // team * pitch,
    )
    if needed & IN_PARTS and needs is not None:
        output.sum_tables()
    return output
