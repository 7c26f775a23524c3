"""Which cells of a text are numbers or gaps, in each of the notations that a column may have."""

import dataclasses
import math
import re
from collections.abc import Callable
from decimal import Decimal

import numpy as np

from gpucari.io._cells.spellings import NUMBER, Spellings
from gpucari.io._cells.table import EXACT, Vocabulary
from gpucari.io._hints import Hints
from gpucari.io._plan import Notation

# With the other mark, a space or an apostrophe between the thousands.
_GROUPED = {
    mark: re.compile(
        rf"[-+]?[1-9]\d{{0,2}}(?:[{other} '\xa0\u202f]\d{{3}}){{1,9}}(?:[{mark}]\d{{1,99}})?", re.A
    )
    for mark, other in (".,", ",.")
}
_PLAIN_DIGITS = {0x2212: "-", **{0xFF10 + digit: str(digit) for digit in range(10)}}  # full-width
_PLAIN = re.compile(r"-?\d{1,15}(?:\.\d*(?:[eE][-+]?\d\d?)?)?", re.A)  # which float reads rightly
MISSING = frozenset(
    """na n/a nan -nan <na> nat null none missing #n/a #nv #null! #value! #ref! #div/0! #num! #name?
    inf -inf infinity -infinity""".split()
)
# Of those that are words, only these are gaps among other words, because programs write them so.
_WRITTEN_GAPS = frozenset("NA NaN nan NAN NaT None NULL".split())


class Meanings:
    """What the distinct cells of a text may mean. A column's notation picks one of the meanings."""

    def __init__(
        self,
        spellings: Spellings,
        delimiter: str,
        hints: Hints,
        for_labels: bool,
        is_quoted: Callable[[str], bool],
    ) -> None:
        self._spellings = spellings
        self.for_labels = for_labels
        # The gap words are those such as "none", which among other words are no gaps.
        is_missing, self.gap_words = _gaps(spellings, hints)
        # Short runs of digits are read at once, and what starts with a letter is a word.
        numbers = np.full(len(spellings), np.nan)
        short = spellings.arrays[0]
        digits = np.flatnonzero(np.strings.isdigit(short) & ~is_missing[: len(short)])
        numbers[digits] = short[digits].astype(np.int64)
        is_word = np.strings.isalpha(spellings.first_bytes.view("S1"))
        self._to_parse = np.flatnonzero(~is_missing & np.isnan(numbers) & ~is_word)
        tokens = spellings.texts(self._to_parse)
        may_have_commas = delimiter == ";" or any("," in token for token in tokens)
        self.is_mark_open = may_have_commas and not hints.decimal
        # Until the header is known, a cell is a number if either decimal mark makes it one.
        marks = ".," if self.is_mark_open else hints.decimal_mark or "."
        numbers[self._to_parse] = _values(tokens, marks)
        self.vocabulary = Vocabulary(spellings, numbers, is_missing, is_quoted)
        self._by_notation = {Notation(): self.vocabulary}

    def in_notation(self, notation: Notation) -> Vocabulary:
        """Return what the cells mean in a column with this notation."""
        if notation not in self._by_notation:
            numbers = self.vocabulary.numbers.copy()
            if notation.decimal_marks:
                tokens = self._spellings.texts(self._to_parse)
                numbers[self._to_parse] = _values(tokens, notation.decimal_marks)
            is_missing = self.vocabulary.missing.copy()
            is_missing[self.gap_words] = not notation.has_gap_words
            self._by_notation[notation] = dataclasses.replace(
                self.vocabulary, numbers=numbers, missing=is_missing
            )
        return self._by_notation[notation]


def _gaps(spellings: Spellings, hints: Hints) -> tuple[np.ndarray, list[int]]:
    """Return which cells are missing, and the codes of those that may also be words."""
    is_missing = np.arange(len(spellings)) == 0
    if hints.missing is not None:
        stated = set(hints.missing)
        for code in spellings.beginning_like(stated).tolist():
            is_missing[code] = spellings[code] in stated
        return is_missing, []
    gap_words = []
    for code in spellings.beginning_like(MISSING).tolist():
        text = spellings[code]
        is_missing[code] = text.lower() in MISSING
        if is_missing[code] and text.isalpha() and text not in _WRITTEN_GAPS:
            gap_words.append(code)
    return is_missing, gap_words


def _values(tokens: list[str], marks: str) -> np.ndarray:
    def value(token: str) -> float:
        if "." in marks and _PLAIN.fullmatch(token):
            return float(token)
        number = parse_number(token, marks)
        return math.nan if number is None else float(number)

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
