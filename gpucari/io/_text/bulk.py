"""Reading the numeric body of a long text at the speed of NumPy's parser."""

import re
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpucari.io._hints import Hints
from gpucari.io._text.numbers import NUMBER
from gpucari.io._text.splitting import first_lines

EXACT = 2.0**53  # whole numbers below this are exact in float64
_WORTH_IT, _PIECE, _HEAD_LINES = 2**14, 2**18, 30


class Bulk(NamedTuple):
    """The lines of a text from `start` on, which are all numbers but perhaps for their names."""

    start: int
    pieces: list[np.ndarray]  # consecutive rows
    names: list[str]  # the first column, if it is not plain numbers

    @property
    def width(self) -> int:
        """The number of columns."""
        return int(self.pieces[0].shape[1])

    def first_column(self) -> list[object]:
        """Return the names, or else the first number of each line."""
        return [*self.names] or np.concatenate([piece[:, 0] for piece in self.pieces]).tolist()


def read_bulk(text: str, delimiter: str, hints: Hints) -> Bulk | None:
    """Parse what follows a text's header, or return None if that needs more care."""
    if len(text) < _WORTH_IT or hints.missing is not None or hints.decimal is not None:
        return None
    for start, end in first_lines(text, _HEAD_LINES):
        line = text[start : min(end, start + 200)]
        cells = line.split(delimiter.strip(" ") or None)[:3] if delimiter else [line]
        numeric = all(NUMBER.fullmatch(cell.strip()) for cell in cells[len(cells) > 1 :])
        if cells and cells[0].strip('" ') and numeric:
            break
    else:
        return None
    named = bool(delimiter) and not re.fullmatch(r"\s*-?(0|[1-9]\d*)(\.\S*)?\s*", cells[0])
    bulk = Bulk(start, [], [])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # older NumPy only warns as it truncates 1e-1 to 0
            for piece in _pieces(text, start):
                bulk.pieces.append(_parse(piece, delimiter, bulk.names if named else None))
    except (ValueError, OverflowError, Warning):
        return None
    return bulk if len({piece.shape[1] for piece in bulk.pieces}) == 1 else None


def _pieces(text: str, start: int) -> Iterator[str]:
    """Cut the text at line ends into pieces that fit the cache, without its last blank lines."""
    stop = len(text) - len(text[-99:]) + len(text[-99:].rstrip("\n"))
    while start < stop:
        end = text.find("\n", start + _PIECE, stop) % (stop + 1)
        yield text[start:end]
        start = end + 1


def _parse(piece: str, delimiter: str, names: list[str] | None) -> np.ndarray:
    """Parse whole lines, or raise ValueError if any could mean something else than it seems."""
    if "#" in piece or (delimiter == ";" and "." in piece):
        raise ValueError
    # The integer parser is the quicker, but takes some letters for digits.
    dtype = "i8" if "." not in piece and piece.isascii() else "f8"
    if delimiter:
        lines = piece.split("\n")

        def keep_name(name: str) -> int:
            assert names is not None
            names.append(name.strip())
            return 0

        options: dict[str, Any] = {"quotechar": '"', "ndmin": 2, "comments": None}
        options["converters"] = None if names is None else {0: keep_name}
        numbers = np.loadtxt(lines, dtype, delimiter=delimiter.strip(" ") or None, **options)
        if len(numbers) != len(lines):
            raise ValueError
    else:  # as one line, which spares NumPy a call for each number
        numbers = np.loadtxt([piece.replace("\n", "\0")], dtype, None, "\0", ndmin=2).T
    low, high = numbers.min(), numbers.max()
    if not -EXACT < low <= high < EXACT:
        raise ValueError
    return numbers.astype(np.int16) if dtype == "i8" and max(-low, high) < 2**15 else numbers
