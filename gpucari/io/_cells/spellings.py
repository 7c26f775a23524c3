"""Giving each distinct cell of a text a code, without making a Python object of each.

Cells are kept as UTF-8, padded with zeros to whole 64-bit words, which NumPy compares quickly.
Cells of very different lengths lie in separate arrays, so one long remark does not pad all labels.
"""

import bisect
import collections
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpucari._support.arrays import label_dtype
from gpucari._support.chunks import slices
from gpucari.io._cells.table import Texts

NUMBER = re.compile(r"[-+]?(?:\d{1,99}(?:[.,]\d{0,99})?|[.,]\d{1,99})(?:[eE][-+]?\d{1,3})?", re.A)
_ODD = np.uint64(0x9E3779B97F4A7C15)
_CELLS_AT_ONCE = 2**13  # so that they stay in the cache
_SLOT_BITS = 12


class Block(NamedTuple):
    """Rows that have the same number of cells."""

    numbers: Sequence[int]  # of the lines on which they begin
    codes: np.ndarray  # (rows, cells)

    def take(self, kept: np.ndarray) -> "Block":
        """Return the rows where `kept` is true."""
        if kept.all():
            return self
        return Block(np.array(self.numbers)[kept].tolist(), self.codes[kept])

    def filled_widths(self) -> np.ndarray:
        """Count each row's cells up to the last that is not empty."""
        n_rows, width = self.codes.shape
        if self.codes[:, -1].all():
            return np.broadcast_to(width, n_rows)
        n_trailing = (self.codes[:, ::-1] != 0).argmax(axis=1)
        return np.where(self.codes.any(axis=1), width - n_trailing, 0)


def usual_width(blocks: Sequence[Block]) -> int:
    """Return the commonest filled width of some rows. Of equally common ones, the last row's."""
    counts = collections.Counter[int]()
    for block in reversed(blocks):
        widths = block.filled_widths()[::-1]
        if (widths == widths[0]).all():  # which is the usual case, and needs no list
            counts[int(widths[0])] += len(widths)
        else:
            counts.update(widths.tolist())
    ((width, _),) = counts.most_common(1)
    return max(width, 1)


class Spellings(Texts):
    """Distinct cells by their codes. The empty cell is 0."""

    def __init__(self, arrays: list[np.ndarray]) -> None:
        self.arrays = arrays
        self._starts = [0, *itertools.accumulate(map(len, arrays))]
        self.first_bytes = np.concatenate([x.view(np.uint8)[:: x.itemsize] for x in arrays])

    def __len__(self) -> int:
        return self._starts[-1]

    def __getitem__(self, code: Any) -> Any:
        part = bisect.bisect(self._starts, code) - 1
        return self.arrays[part][int(code) - self._starts[part]].decode()

    def is_number(self, code: int) -> bool:
        """Tell whether a cell is a number with either decimal mark."""
        return bool(NUMBER.fullmatch(self[code]))

    def beginning_like(self, texts: Iterable[str]) -> np.ndarray:
        """Return the codes of the cells that begin like one of the texts, in any case."""
        lower = np.uint32(0x20202020)
        wanted = np.array([text.encode()[:4] for text in texts], "S4").view(np.uint32) | lower
        heads = np.concatenate([x.view(np.uint32)[:: x.itemsize // 4] for x in self.arrays])
        return np.flatnonzero(np.isin(heads | lower, wanted))

    def texts(self, codes: np.ndarray) -> list[str]:
        """Return the cells with these codes."""
        cells = np.empty(len(codes), object)
        for start, array in zip(self._starts, self.arrays, strict=False):
            is_here = (codes >= start) & (codes < start + len(array))
            cells[is_here] = array[codes[is_here] - np.intp(start)]
        return list(map(bytes.decode, cells))

    def array(self, codes: np.ndarray) -> np.ndarray:
        """Return the cells with these codes, as an array of text."""
        parts = np.searchsorted(
            self._starts, [codes.min(initial=len(self) - 1), codes.max(initial=0)], "right"
        )
        if parts[0] != parts[1] or len(codes) < 100:
            return super().array(codes)
        cells = self.arrays[parts[0] - 1][codes - np.intp(self._starts[parts[0] - 1])]
        raw = cells.view(np.uint8).reshape(len(cells), -1)
        used = np.array(list(map(np.bitwise_or.reduce, raw.view(np.uint64).T))).view(np.uint8)
        if used.max() > 127:
            return super().array(codes)
        longest = max(len(used.tobytes().rstrip(b"\0")), 1)
        return raw[:, :longest].astype(np.uint32).view(f"U{longest}")[:, 0]


class Rows:
    """Collects the rows of a file. Once it is finished, equal cells have equal codes."""

    blocks: list[Block]
    spellings: Spellings

    def __init__(self) -> None:
        self._words: dict[int, list[np.ndarray]] = collections.defaultdict(list)
        self._words[1].append(np.zeros((1, 1), np.uint64))
        # Each piece's blocks, and the arrays of words, by width and number, that its codes count.
        self._pieces: list[tuple[list[Block], list[tuple[int, int]]]] = []

    def add_spans(
        self, numbers: Sequence[int], raw: bytes, starts: np.ndarray, lengths: np.ndarray
    ) -> None:
        """Add equally long rows, whose cells lie at these places of some bytes."""
        codes, parts = self._coded(raw, starts, lengths)
        self._pieces.append(([Block(numbers, codes.reshape(len(numbers), -1))], parts))

    def add(self, numbers: Sequence[int], rows: list[list[str]]) -> None:
        """Add rows of any lengths, and strip their cells of blanks."""
        raw = "\0".join([*map(str.strip, itertools.chain.from_iterable(rows)), ""]).encode(
            errors="replace"
        )
        if not raw:
            return
        codes, parts = self._coded(raw, *spans(np.flatnonzero(np.frombuffer(raw, np.uint8) == 0)))
        widths = np.fromiter(map(len, rows), np.intp, len(rows))
        blocks = []
        changes = np.flatnonzero(np.diff(widths, prepend=-1)).tolist()
        for start, stop in itertools.pairwise([*changes, len(rows)]):
            of_block, codes = np.split(codes, [(stop - start) * len(rows[start])])
            if of_block.size:
                blocks.append(Block(numbers[start:stop], of_block.reshape(stop - start, -1)))
        self._pieces.append((blocks, parts))

    def _coded(
        self, raw: bytes, starts: np.ndarray, lengths: np.ndarray
    ) -> tuple[np.ndarray, list[Any]]:
        longest = int(lengths.max())
        padded = raw + bytes(4 * longest + 8)
        codes = np.empty(len(starts), np.intp)
        parts = []
        count = 0
        width = 1  # in words
        while width == 1 or 2 * width < longest:
            fitting = (lengths <= 8 * width) & ((lengths > 2 * width) | (width == 1))
            cells: Any = slice(None) if longest <= 8 else np.flatnonzero(fitting)
            sizes = lengths[cells]
            if len(sizes):
                words = _words_at(padded, starts[cells], width)
                size = 8 * width  # The mask keeps a cell's own bytes, and clears those after it.
                words &= _words_at(b"\xff" * size + bytes(size), size - sizes, width)
                words, places = _without_most_repeats(words)
                codes[cells] = places + count
                count += len(words)
                parts.append((width, len(self._words[width])))
                self._words[width].append(words)
            width *= 4
        return codes.astype(label_dtype(count)), parts

    def finish(self) -> "Rows":
        """Give codes to the distinct cells of all the pieces together."""
        arrays: list[np.ndarray] = []
        final = {}
        for width in sorted(self._words):
            parts = self._words.pop(width)
            distinct, places = _distinct(np.concatenate(parts))
            ends = np.cumsum(list(map(len, parts)))[:-1]
            final[width] = np.split(places + sum(map(len, arrays)), ends)
            arrays.append(distinct.view(f"S{8 * width}")[:, 0])
        self.spellings = Spellings(arrays)
        self.blocks = []
        for blocks, parts in _consumed(self._pieces):
            codes = np.concatenate([final[width][number] for width, number in parts])
            codes = codes.astype(label_dtype(len(self.spellings)))
            self.blocks += [Block(block.numbers, codes.take(block.codes)) for block in blocks]
        return self


def spans(ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the starts and the lengths of cells that each end at one separator."""
    starts = np.concatenate([[0], ends[:-1] + 1])
    return starts, ends - starts


def _words_at(raw: bytes, starts: np.ndarray, width: int) -> np.ndarray:
    """Return the `width` 64-bit words that begin at each of these bytes."""
    windows = np.ndarray(len(raw) - 8 * width + 1, f"V{8 * width}", raw, strides=(1,))
    return windows[starts].view(np.uint64).reshape(-1, width)


def _consumed(items: list[Any]) -> Iterator[Any]:
    """Yield a list's items, and let go of each."""
    items.reverse()
    while items:
        yield items.pop()


def _without_most_repeats(words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Drop most repeats of short cells by hashing. Return the rest, and each cell's position."""
    if words.shape[1] > 1:
        return words, np.arange(len(words))
    keys = words[:, 0]
    table = np.zeros(2**_SLOT_BITS, np.uint64)
    slots = (keys * _ODD >> np.uint64(64 - _SLOT_BITS)).view(np.intp)
    table[slots] = keys
    taken = table != 0
    taken[0] = True  # the slot of the empty cell
    places = (taken.cumsum() - 1).take(slots)
    lost = np.flatnonzero(table.take(slots) != keys)
    places[lost] = np.count_nonzero(taken) + np.arange(len(lost))
    return np.concatenate([table[taken], keys[lost]])[:, None], places


def _distinct(words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct cells, with the empty one first, and each cell's place among them."""
    runs = list(slices(len(words), _CELLS_AT_ONCE))
    keys = np.concatenate([_hashed(words[run]) for run in runs])
    ordered = np.sort(keys)
    positions = np.arange(len(words))
    repeats = ordered[1:] == ordered[:-1]
    if not repeats.any():
        return words, positions
    # Most files have many ids and few labels, so only the cells that repeat are looked up.
    repeats[1:] &= ~repeats[:-1]
    repeated = ordered[1:][repeats]
    earliest = np.full(len(repeated), len(words))  # where each repeated key first occurs
    firsts = positions.copy()  # where each cell first occurs
    for run in runs:
        found = np.searchsorted(repeated[:-1], keys[run])
        of_run = firsts[run]
        shared = np.flatnonzero(repeated[found] == keys[run])
        np.minimum.at(earliest, found[shared], of_run[shared])
        of_run[shared] = earliest[found[shared]]
        if not np.array_equal(words.take(of_run, axis=0), words[run]):
            words, places = np.unique(words, axis=0, return_inverse=True)  # hashes collided
            return words, places.ravel()  # NumPy 2.0.0 gives it two axes
    kept = firsts == positions
    return words.compress(kept, axis=0), (kept.cumsum() - 1)[firsts]


def _hashed(words: np.ndarray) -> np.ndarray:
    keys = words[:, 0]
    for column in words.T[1:]:
        keys = (keys ^ keys >> np.uint64(29)) * _ODD + column
    return keys
