"""Choosing the kernel that counts some pairs, and how the pairs are shared among its threads."""

import math
from typing import NamedTuple

import numpy as np

from gpucari._backends.cuda.device import (
    IN_PARTS,
    PACKED_ITEMS,
    PART_ITEMS,
    THREADS,
    WARP,
    current_gpu,
    kernel_name,
)
from gpucari._backends.cuda.packed import PackedShape
from gpucari._backends.cuda.reducing import Output, pitch_of
from gpucari._backends.cuda.sides import CodedSide
from gpucari._backends.tables import dense_cells
from gpucari._record import Needs, Weights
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
# A warp has a packed table of up to so many words to itself. Larger ones would leave room for fewer
# than 12 warps in 100 KB, so a whole block shares one.
_MOST_WARP_TABLE = 2048
_MOST_MASKED_ITEMS = 2**17  # longer partitions come in tiles too small to give each thread a pair


class Pairs(NamedTuple):
    """Two sides, paired row by row or, if `crossed`, each row with each."""

    a: CodedSide
    b: CodedSide
    crossed: bool = False
    weights: Weights | None = None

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
        return Pairs(self.a.take(first), self.b.take(second), weights=self.weights)

    def on_host(self, numbers: np.ndarray) -> list[np.ndarray]:
        """Return the labels of a run of pairs."""
        sides = (self.a.labels, self.b.labels)
        rows = (x * (len(labels) > 1) for labels, x in zip(sides, self._rows(numbers), strict=True))
        return [
            to_host(labels[int(x.min()) : int(x.max()) + 1])[x - x.min()]
            for labels, x in zip(sides, rows, strict=True)
        ]

    def item_weights(self) -> Array:
        """Return the items' weights on the device, or None."""
        return None if self.weights is None else cupy().asarray(self.weights.counts)

    def is_dense(self) -> bool:
        """Tell whether there is room for dense contingency tables over the labels' ranges."""
        return self.a.k * self.b.k <= max(dense_cells(self.n), current_gpu().shared_words)


def count_dense(pairs: Pairs, needs: Needs) -> Output:
    """Start counting into dense tables. A pair with a label out of range is passed over."""
    k = max(pairs.a.k, pairs.b.k, 2)
    if (
        k <= FEW
        and pairs.weights is None
        and THREADS * pitch_of(k, k) <= current_gpu().shared_words
    ):
        if not pairs.crossed:
            return _count_few(pairs, needs, k)
        if pairs.n <= _MOST_MASKED_ITEMS:
            return _count_all_pairs(pairs, needs, k)
    output, is_summed = _scatter(pairs, needs, keeps_tables=False)
    if not is_summed:
        output.sum_tables()
    return output


def count_sparse(pairs: Pairs, needs: Needs) -> Output:
    """Start counting gapless int32 codes, in memory that is linear in the items."""
    gpu = current_gpu()
    a, b, _, weights = pairs
    output = Output.of(pairs.size, pairs.n, needs, a.k, b.k, True, weights, (a.labels, b.labels))
    owners = cupy().zeros((pairs.size, 2 * pairs.n), np.int32)
    gpu.launch(
        kernel_name("count_sparse", output.tables),
        *(pairs.size, gpu.team_size(pairs.size, pairs.n)),
        *(*output.table_arguments(), pairs.item_weights(), owners),
    )
    output.sum_tables()
    return output


def count_tables(pairs: Pairs) -> Array:
    """Return the (pairs, k, l) tables of labels that are all in range."""
    output, _ = _scatter(pairs, Needs.NOTHING, keeps_tables=True)
    return output.tables[:, : output.k * output.l].reshape(pairs.size, output.k, output.l)


def _parts(n: int, teams: int, wanted: int, fewest: int = 1) -> tuple[int, int]:
    """Cut long rows until `wanted` teams have work. Return how many parts, and their length."""
    parts = max(min(n // PART_ITEMS, wanted // teams), fewest)
    length = math.ceil(n / (parts * _STRETCH)) * _STRETCH
    return math.ceil(n / length), length


def _layout(streamed: list[Array], n: int) -> int:
    steps = [x.strides[0] for x in streamed if len(x) > 1]
    if any(x.itemsize > 1 for x in streamed) or any(abs(step) < 8 for step in steps):
        return _BY_ITEM
    places = n, *steps, *(x.data.ptr for x in streamed)
    return _BY_WORD if any(place % 8 for place in places) else _BY_ALIGNED_WORD


def _count_few(pairs: Pairs, needs: Needs, k: int) -> Output:
    gpu = current_gpu()
    size = pairs.size
    n = pairs.n
    pitch = pitch_of(k, k)
    transposed = len(pairs.b.labels) < size
    a, b = (side.widened(k) for side in ((pairs.b, pairs.a) if transposed else pairs[:2]))
    lone = len(a.labels) < size
    lanes = _SHORT_LANES if n <= _SHORT_LANES * _LANE_ITEMS else WARP
    share = max(size * max(n // PART_ITEMS, 1) // gpu.warps, WARP // lanes)
    batch = min(share, WARP_WORDS // pitch, WARP, size)
    groups = math.ceil(size / batch)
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
    gpu = current_gpu()
    words = math.ceil(pairs.n / WARP)
    sides = []
    for side in pairs[:2]:
        rows = len(side.labels)
        name = kernel_name("pack_masks", side.labels)
        masks = cupy().empty((words, k, rows), np.uint32)
        gpu.launch(name, rows * words, WARP, *side.arguments(), rows, pairs.n, k, masks)
        sides += [masks, rows]
    output = Output.of(pairs.size, pairs.n, needs, k, k, False)
    name = kernel_name("count_all_pairs", k, needs.value)
    room = THREADS * pitch_of(k, k)
    gpu.launch(name, pairs.size, 1, *sides, *output.arguments(), words=room)
    return output


def _scatter(pairs: Pairs, needs: Needs, keeps_tables: bool) -> tuple[Output, bool]:
    """Count by scatter-add. Also tell whether the record is filled in, or only the tables are."""
    shape = PackedShape.of(pairs.a.k, pairs.b.k, needs)
    if pairs.weights is not None or shape.room > current_gpu().shared_words:
        return _count_global(pairs, needs), False
    return _count_packed(pairs, needs, shape, keeps_tables)


def _count_packed(
    pairs: Pairs, needs: Needs, shape: PackedShape, keeps_tables: bool
) -> tuple[Output, bool]:
    gpu = current_gpu()
    a, b, crossed, _ = pairs
    layout = _BY_ITEM
    if max(a.k, b.k) <= _MOST_BY_WORD:
        layout = _layout([a.labels, b.labels], pairs.n)
    team = WARP if shape.room <= min(_MOST_WARP_TABLE, gpu.shared_words // _WARPS) else THREADS
    wanted_teams = 2 * gpu.warps * WARP // team
    # A part is a whole number of stretches, and must still be short enough for cells of 16 bits.
    fewest_parts = 1 if pairs.n < PACKED_ITEMS else math.ceil(pairs.n / (PACKED_ITEMS - _STRETCH))
    parts, length = _parts(pairs.n, pairs.size, wanted_teams, fewest_parts)
    in_parts = keeps_tables or parts > 1
    batch = max(min(pairs.size // wanted_teams, WARP), 1)
    output = Output.of(pairs.size, pairs.n, needs, a.k, b.k, in_parts)
    needed = IN_PARTS if in_parts else needs.value
    gpu.launch(
        kernel_name("count_packed", a.labels, b.labels, team, layout, needed),
        *(math.ceil(pairs.size / batch) * parts, team, *a.arguments(), *b.arguments()),
        *(parts, length, batch, len(b.labels) * crossed, *shape, *output.arguments()),
        words=THREADS // team * shape.room,
    )
    return output, not in_parts


def _count_global(pairs: Pairs, needs: Needs) -> Output:
    gpu = current_gpu()
    a, b, crossed, weights = pairs
    output = Output.of(pairs.size, pairs.n, needs, a.k, b.k, True, weights)
    gpu.launch(
        kernel_name("count_global", a.labels, b.labels, output.tables),
        *(pairs.size, gpu.team_size(pairs.size, pairs.n), *a.arguments(), *b.arguments()),
        *(pairs.n, len(b.labels) * crossed, a.k, b.k),
        *(pairs.item_weights(), output.tables, output.record),
    )
    return output
