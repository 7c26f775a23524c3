"""Which cells of a text are numbers, whichever decimal mark they have."""

import math
import re
from collections.abc import Callable, Collection
from decimal import Decimal
from pathlib import Path

import numpy as np

from gpucari.io._faults import ambiguity
from gpucari.io._hints import Hints
from gpucari.io._table import EXACT, Vocabulary
from gpucari.io._text.cells import Spellings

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


def vocabulary_of(
    path: Path, cells: Spellings, delimiter: str, hints: Hints, is_quoted: Callable[[str], bool]
) -> tuple[Vocabulary, str]:
    """Say which distinct cells read as numbers or as missing. Return the decimal marks too."""
    known = MISSING if hints.missing is None else set(hints.missing)
    missing = np.arange(len(cells)) == 0
    for code in cells.beginning_like(known).tolist():
        missing[code] = (cells[code].lower() if hints.missing is None else cells[code]) in known
    # Short runs of digits are read at once, and what starts with a letter is a word.
    numbers, short = np.full(len(cells), np.nan), cells.arrays[0]
    digits = np.flatnonzero(np.strings.isdigit(short) & ~missing[: len(short)])
    numbers[digits] = short[digits].astype(np.int64)
    places = np.flatnonzero(
        ~missing & np.isnan(numbers) & ~np.strings.isalpha(cells.first_bytes.view("S1"))
    )
    tokens = cells.texts(places)
    marks = decimal_marks(path, tokens + ["0"] * bool(len(digits)), delimiter, hints.decimal)

    def value(token: str) -> float:
        if "." in marks and _PLAIN.fullmatch(token):
            return float(token)
        return math.nan if (number := parse_number(token, marks)) is None else float(number)

    numbers[places] = np.fromiter(map(value, tokens), float, len(tokens))
    numbers[abs(numbers) >= EXACT] = np.nan
    return Vocabulary(cells, numbers, missing, is_quoted), marks


def decimal_marks(path: Path, tokens: Collection[str], delimiter: str, hint: str | None) -> str:
    """Return the decimal mark or marks of a file. The other one, if any, groups thousands."""
    if hint:
        return "." if hint in ("point", ".") else ","
    numbers = list(filter(NUMBER.fullmatch, tokens))
    unsure = list(filter(_THREE_DECIMALS.fullmatch, numbers))
    sure = "".join(set(numbers).difference(unsure))
    if proven := "".join(mark for mark in ".," if mark in sure):
        return proven
    if not unsure or (delimiter != ";" and "," not in "".join(unsure)):
        return "."
    if len(unsure) == len(numbers) and all(token.endswith("000") for token in unsure):
        return unsure[0][-4]  # whole numbers, all written with three decimals
    question = f"does {min(unsure)} have decimals or thousands?"
    raise ambiguity(path, question, "decimal", "point", "comma")


def parse_number(token: str, marks: str) -> Decimal | None:
    """Return the exact value of a token, or None if it is no number."""
    token = token.translate(_PLAIN_DIGITS)
    if NUMBER.fullmatch(token) and all(mark in marks for mark in ".," if mark in token):
        return Decimal(token.replace(",", "."))
    if len(marks) == 1 and _GROUPED[marks].fullmatch(token):
        return Decimal(re.sub(rf"[^-\d{marks}]", "", token).replace(",", "."))
    return None
