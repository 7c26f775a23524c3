"""Telling a table's rows from the titles, comments and blank lines around them."""

import collections
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gpucari._support.warning import warn
from gpucari.io._cells.numbers import MISSING, NUMBER
from gpucari.io._cells.spellings import Block, Rows
from gpucari.io._detect.dialect import REMARK
from gpucari.io._errors import quoted
from gpucari.io._hints import Hints

_HEAD = 50  # the rows among which titles and a header are looked for


def warn_of_skipped(path: Path, numbers: Sequence[int], unit: str = "line") -> None:
    """Warn of the lines that were skipped, though they have as many cells as the table."""
    if len(numbers):
        warn(
            f"{path}: skipped {len(numbers):,} line(s) that could be data, from {unit} "
            f"{min(numbers)} on; --header and --ids say how the table begins (in Python, the same "
            "keywords)"
        )


class Body:
    """The rows that make the table, and what was learnt from the others."""

    def __init__(self, path: Path, rows: Rows, delimiter: str, hints: Hints) -> None:
        self._cells, self._delimiter, self._hints = rows.spellings, delimiter, hints
        self._doubtful: list[int] = []
        self.notes: list[str] = []
        self.comment: list[str] = []  # the cells of a comment just above the first row
        self.headed = False  # whether the file marks its first row as a header
        blocks = self._without_comments(self._without_blanks(rows.blocks))
        if not blocks:
            raise ValueError(f"{path} is empty")
        if skipped := self._count_skipped(blocks, rows.blocks[-1].numbers[-1]):
            self.notes.append(f"{skipped} blank or comment line(s) skipped")
        self.width = _usual_width(blocks)
        if hints.header is False and len({block.codes.shape[1] for block in blocks}) == 1:
            self.width = max(1, *(int(filled_widths(block).max()) for block in blocks))
        self.blocks = self._without_titles(_head_apart(blocks))
        warn_of_skipped(path, self._doubtful)

    def _count_skipped(self, blocks: list[Block], last: int) -> int:
        """Count the lines up to the `last` on which no row begins or goes on."""
        if not (others := last - sum(len(block.codes) for block in blocks)):
            return 0
        breaks = np.concatenate([np.strings.count(x, b"\n") for x in self._cells.arrays])
        beyond = breaks[blocks[-1].codes[-1]].sum() * (blocks[-1].numbers[-1] == last)
        return int(others + beyond - sum(breaks[block.codes].sum() for block in blocks))

    def _is_number(self, code: int) -> bool:
        return bool(NUMBER.fullmatch(self._cells[code]))

    def _without_blanks(self, blocks: list[Block]) -> list[Block]:
        hints = self._hints
        # Without ids, a line of empty cells is an item that has no label.
        if self._delimiter and not (hints.allow_missing and hints.ids is False):
            for numbers, codes in blocks:
                if not (hints.ids or codes[:, 0].all()):
                    amid = codes[:-2].all(axis=1) & ~codes[1:-1].any(axis=1) & codes[2:].any(axis=1)
                    self._doubtful += [numbers[i + 1] for i in np.flatnonzero(amid).tolist()]
            blocks = [
                x if x.codes[:, 0].all() else x.take(np.asarray(x.codes.any(axis=1)))
                for x in blocks
            ]
        # Alone on its line, "" is how pandas writes a missing label, so that is kept.
        blocks = _head_apart([block for block in blocks if len(block.codes)])
        while blocks and not blocks[0].codes.any() and hints.header is not False:
            del blocks[0]
        if len(blocks) > 3 and not blocks[1].codes.any() and hints.header is None:
            code = blocks[2].codes[0, 0]  # The blank may part a title from a header.
            if not self._is_number(code) and not any(code in x.codes for x in blocks[3:]):
                self._doubtful.append(blocks.pop(1).numbers[0])
        return blocks

    def _without_comments(self, blocks: list[Block]) -> list[Block]:
        """Drop the marked rows that do not fit the table, or that are prose and may be dropped."""
        cells, header = self._cells, self._hints.header
        marked = np.isin(cells.first_bytes, list(b"#%@"))
        if not marked.any():
            return blocks
        marked[marked] = [
            x.lower() not in MISSING if x[0] == "#" else bool(REMARK.match(x) or x[:2] == "@@")
            for x in cells.texts(np.flatnonzero(marked))
        ]
        plain = [x for x in (x.take(~marked[x.codes[:, 0]]) for x in blocks) if len(x.codes)]
        width = _usual_width(plain or blocks)
        rows = [block for block in plain if block.codes.shape[1] >= width]
        top = rows[0].numbers[0] if rows else 0
        widest = max([width, *(filled_widths(x).max() for x in plain[-_HEAD:])])
        firsts = np.concatenate([[0], *(block.codes[:, 0] for block in plain)])[2:]
        numbered = len(firsts) and all(map(self._is_number, np.unique(firsts)))
        numeric = not rows or any(map(self._is_number, rows[0].codes[0]))

        def is_row(line: int, codes: np.ndarray) -> bool:
            texts, above, size = cells.texts(codes), line < top, np.flatnonzero(codes)[-1] + 1
            fits = size <= widest and width <= len(codes)
            wordy = not any(map(NUMBER.fullmatch, texts))
            rest = texts[0].lstrip("#%")
            # A blank follows the mark of prose, as it does not in a hashtag.
            prose = rest[:1] == " " if rest else self._delimiter == " " or size == 1
            heads = line == top - 1 and wordy and numeric and size == width > 1
            if heads and (header or not prose) and (rest or not prose):
                kept = self.headed = True
            elif prose:
                kept = fits and not above and header is not None and not (wordy and numeric)
            elif header is False or (header and not above):
                kept = fits
            else:  # Nothing was said, so words among numbers and lines of metadata are comments.
                stray = numbered and bool(rest) and (above or (wordy and width > 1))
                kept = fits and not (stray or (above and wordy and REMARK.match(texts[0]) and rest))
            self.headed |= kept and above and texts[0].startswith("@@")
            if line == top - 1 and prose and not kept and texts[0][0] == "#":
                self.comment = [rest.strip()] * bool(rest) + texts[1:]
            if fits and not kept and not (above and prose and (wordy or not rest) and numeric):
                self._doubtful.append(line)
            return kept

        kept = []
        for block in blocks:
            own = ~marked[block.codes[:, 0]]
            for i in np.flatnonzero(~own).tolist():
                own[i] = is_row(block.numbers[i], block.codes[i])
            kept.append(block.take(own))
        return [block for block in kept if len(block.codes)]

    def _without_titles(self, blocks: list[Block]) -> list[Block]:
        """Drop the leading rows that do not fit the table, and complete R's short header."""
        width, header = self.width, self._hints.header

        def ends_in_number(block: Block) -> bool:
            return self._is_number(block.codes[0, -1])

        for position, block in enumerate(blocks[: min(_HEAD, len(blocks) - 1)]):
            cells, size, below = block.codes[0], filled_widths(block)[0], blocks[position + 1 :]
            headed = not ends_in_number(below[0]) and all(map(ends_in_number, below[1:]))
            if len(cells) == width - 1 and header is not False:
                firsts = np.concatenate([x.codes[:, 0] for x in below])
                if np.bincount(firsts).max() == 1 and not (width == 2 and headed):
                    return [Block(block.numbers, np.insert(block.codes, 0, 0, axis=1)), *below]
            filled = [self._cells[code] for code in cells if code]
            longer = size > width and all(x.codes.shape[1] < size for x in below)
            # Directly above the numbers, it is rather the header of a column with no values.
            longer &= self._delimiter == " " or not ends_in_number(below[0])
            padded = size < width <= len(cells) and len(filled) == 1 and header is not False
            if (
                not filled
                or NUMBER.fullmatch(filled[0])
                or not (longer or padded or len(cells) < width)
            ):
                return blocks[position:]
            self.notes.append(f"title {quoted(filled[0])} skipped")
            if padded and not (headed and filled_widths(below[0])[0] >= width):
                self._doubtful.append(block.numbers[0])
        return blocks[min(_HEAD, len(blocks) - 1) :]


def _usual_width(blocks: list[Block]) -> int:
    widths: collections.Counter[int] = collections.Counter()
    for block in reversed(blocks):  # of equally common widths, the last row's wins
        own = filled_widths(block)[::-1]
        widths.update({int(own[0]): len(own)} if (own == own[0]).all() else own.tolist())
    return max(widths.most_common(1)[0][0], 1)


def filled_widths(block: Block) -> np.ndarray:
    """Count each row's cells up to the last that is not empty."""
    rows, width = block.codes.shape
    if block.codes[:, -1].all():
        return np.broadcast_to(width, rows)
    return np.where(block.codes.any(axis=1), width - (block.codes[:, ::-1] != 0).argmax(axis=1), 0)


def _head_apart(blocks: list[Block]) -> list[Block]:
    """Return the same rows, with each of the first as a block of its own."""
    blocks, i = list(blocks), 0
    while i < min(_HEAD, len(blocks)):
        (numbers, codes), i = blocks[i], i + 1
        if len(codes) > 1:
            blocks[i - 1 : i] = Block(numbers[:1], codes[:1]), Block(numbers[1:], codes[1:])
    return blocks
