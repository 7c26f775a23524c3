"""Which cells of a text are numbers or gaps, which is settled for each column."""

import dataclasses
import functools
import math
import re
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path

import numpy as np

from gpucari.io._cells.spellings import Spellings
from gpucari.io._cells.table import EXACT, Column, Vocabulary
from gpucari.io._errors import Refusal, ambiguity
from gpucari.io._hints import Hints

NUMBER = re.compile(r"[-+]?(?:\d{1,99}(?:[.,]\d{0,99})?|[.,]\d{1,99})(?:[eE][-+]?\d{1,3})?", re.A)
# With the other mark, a space or an apostrophe between the thousands.
_GROUPED = {
    mark: re.compile(
        rf"[-+]?[1-9]\d{{0,2}}(?:[{other} '\xa0\u202f]\d{{3}}){{1,9}}(?:[{mark}]\d{{1,99}})?", re.A
    )
    for mark, other in (".,", ",.")
}
_THREE_DECIMALS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.A)
_PLAIN_DIGITS = {0x2212: "-", **{0xFF10 + digit: str(digit) for digit in range(10)}}  # full-width
_PLAIN = re.compile(r"-?\d{1,15}(?:\.\d*(?:[eE][-+]?\d\d?)?)?", re.A)  # which float reads rightly
MISSING = frozenset(
    """na n/a nan -nan <na> nat null none missing #n/a #nv #null! #value! #ref! #div/0! #num! #name?
    inf -inf infinity -infinity""".split()
)
# Of those that are words, only these are gaps among other words, because programs write them so.
_WRITTEN_GAPS = frozenset("NA NaN nan NAN NaT None NULL".split())


class Meanings:
    """What the distinct cells of a text may mean, and what they do mean in a column."""

    def __init__(
        self,
        path: Path,
        cells: Spellings,
        delimiter: str,
        hints: Hints,
        labels: bool,
        is_quoted: Callable[[str], bool],
    ) -> None:
        self._path, self._cells, self._labels, self.hints = path, cells, labels, hints
        known = MISSING if hints.missing is None else set(hints.missing)
        missing, self._plain_words = np.arange(len(cells)) == 0, list[int]()
        for code in cells.beginning_like(known).tolist():
            text = cells[code]
            missing[code] = (text.lower() if hints.missing is None else text) in known
            if missing[code] and known is MISSING and text.isalpha() and text not in _WRITTEN_GAPS:
                self._plain_words.append(code)
        # Short runs of digits are read at once, and what starts with a letter is a word.
        numbers, short = np.full(len(cells), np.nan), cells.arrays[0]
        digits = np.flatnonzero(np.strings.isdigit(short) & ~missing[: len(short)])
        numbers[digits] = short[digits].astype(np.int64)
        self._places = np.flatnonzero(
            ~missing & np.isnan(numbers) & ~np.strings.isalpha(cells.first_bytes.view("S1"))
        )
        tokens = cells.texts(self._places)
        self._open = not hints.decimal and (delimiter == ";" or any("," in x for x in tokens))
        self._semicolons = delimiter == ";"
        marks = ".," if self._open else "," if hints.decimal in ("comma", ",") else "."
        numbers[self._places] = _values(tokens, marks)
        # Until the header is known, a cell is a number if either decimal mark makes it one.
        self.vocabulary = Vocabulary(cells, numbers, missing, is_quoted)
        self._variant = functools.cache(self._make_variant)

    def column(
        self, codes: np.ndarray, is_names: bool, shown: Callable[[], str]
    ) -> tuple[Column, str]:
        """Return the cells below a header, and their decimal marks if those were in doubt.

        If the column does not show its mark, that which the table's values have `shown` serves.
        """
        if not (self._open or self._plain_words):
            return Column(codes, self.vocabulary), ""
        used, marks = self.vocabulary.used(codes), ""
        words = np.count_nonzero(self.vocabulary.words[used])
        if self._open and not is_names:
            marks = self.proven_marks(used) or shown() or self._usual_mark(used, bool(words))
        # Among counts, two words are rather yes and no than names.
        wordy = bool(self._plain_words and words > (0 if self._labels else 2))
        return Column(codes, self._variant(marks, wordy)), marks

    def proven_marks(self, used: np.ndarray) -> str:
        """Return the marks in those of some cells where they cannot stand before thousands."""
        numbers = filter(NUMBER.fullmatch, self._cells.texts(used))
        sure = "".join(x for x in numbers if not _THREE_DECIMALS.fullmatch(x))
        return "".join(mark for mark in ".," if mark in sure)

    def _usual_mark(self, used: np.ndarray, has_words: bool) -> str:
        numbers = list(filter(NUMBER.fullmatch, self._cells.texts(used)))
        unsure = list(filter(_THREE_DECIMALS.fullmatch, numbers))
        if has_words or not unsure or not (self._semicolons or "," in "".join(unsure)):
            return "" if has_words else "."
        if len(unsure) == len(numbers) and all(token.endswith("000") for token in unsure):
            return unsure[0][-4]  # whole numbers, all written with three decimals
        question = f"does {min(unsure)} have decimals or thousands?"
        error = ambiguity(self._path, question, "decimal", "point", "comma")
        raise Refusal(str(error).removeprefix(f"{self._path}: "))

    def _make_variant(self, marks: str, wordy: bool) -> Vocabulary:
        numbers, missing = self.vocabulary.numbers.copy(), self.vocabulary.missing.copy()
        if marks:
            numbers[self._places] = _values(self._cells.texts(self._places), marks)
        missing[self._plain_words] = not wordy
        return dataclasses.replace(self.vocabulary, numbers=numbers, missing=missing)


def _values(tokens: list[str], marks: str) -> np.ndarray:
    def value(token: str) -> float:
        if "." in marks and _PLAIN.fullmatch(token):
            return float(token)
        return math.nan if (number := parse_number(token, marks)) is None else float(number)

    values = np.fromiter(map(value, tokens), float, len(tokens))
    return np.where(abs(values) < EXACT, values, np.nan)


def parse_number(token: str, marks: str) -> Decimal | None:
    """Return the exact value of a token, or None if it is no number."""
    token = token.translate(_PLAIN_DIGITS)
    if NUMBER.fullmatch(token) and all(mark in marks for mark in ".," if mark in token):
        return Decimal(token.replace(",", "."))
    for mark in marks:
        if _GROUPED[mark].fullmatch(token):
            return Decimal("".join(x for x in token if x in f"-0123456789{mark}").replace(",", "."))
    return None
