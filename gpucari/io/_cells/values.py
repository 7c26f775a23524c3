"""What the cells of a table of counts mean: numbers, yes and no, or gaps."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpucari._support.limits import require_room
from gpucari.io._cells.numbers import parse_number
from gpucari.io._cells.table import Column, Table
from gpucari.io._errors import list_advice
from gpucari.io._hints import Hints

ANSWERS = {
    **dict.fromkeys("yes y true t yea aye oui ja si sí vrai wahr".split(), 1.0),
    **dict.fromkeys("no n false f nay non nein faux falsch".split(), 0.0),
}
_CELL_BYTES = 16  # as float64, by column and then by row


def with_answers(column: Column) -> Column:
    """Read yes and no as 1 and 0 if a column holds nothing else. Otherwise return it as it is."""
    vocabulary = column.vocabulary
    used = vocabulary.used(column.codes)
    words = used[vocabulary.words[used]]
    if not 0 < len(words) <= len(ANSWERS):
        return column
    numbers = vocabulary.numbers[used]
    if not np.isin(numbers[~np.isnan(numbers)], (0, 1)).all():
        return column
    answers = [ANSWERS.get(text.strip().lower()) for text in vocabulary.texts(words)]
    if None in answers:
        return column
    with_those = vocabulary.numbers.copy()
    with_those[words] = answers
    return Column(column.codes, dataclasses.replace(vocabulary, numbers=with_those))


def with_gaps(numbers: np.ndarray, hints: Hints) -> Any:
    """Put NaN for the numbers that were said to mark a gap, however they are stored."""
    parsed = (parse_number(text, ".") for text in hints.missing or ())
    marks = [float(number) for number in parsed if number is not None]
    return np.where(np.isin(numbers, marks), np.nan, numbers) if marks else numbers


def excluding(table: Table, position: int, hints: Hints) -> str:
    """Return the advice that leaves out one more column."""
    names = table.names or []
    name = names[position] if names else ""
    number = str(position + 1)
    is_awkward = not name or "," in name or names.count(name) > 1
    if is_awkward and number not in names:  # A name would win over the number.
        name = number
    return list_advice(exclude=[*(hints.exclude or ()), name])


def table_of_counts(table: Table, positions: Sequence[int], hints: Hints) -> np.ndarray:
    """Return the checked numbers of some columns, side by side."""
    shape = table.rows, len(positions)
    require_room(str(table.path), shape, _CELL_BYTES, "save it as a sparse table")
    return np.array([checked_counts(table, j, hints) for j in positions]).T


def checked_counts(table: Table, position: int, hints: Hints) -> np.ndarray:
    """Return a column's numbers, with NaN for gaps, or refuse the first cell that is neither."""
    column = table.column(position)
    if np.isnan(column.numbers()).any():
        column = with_answers(column)
        codes = column.vocabulary.used(column.codes[np.isnan(column.numbers())])
        texts = dict(zip(codes.tolist(), column.vocabulary.texts(codes), strict=True))
        infinite = [code for code, text in texts.items() if _is_infinite(text, hints)]
        table.refuse(np.isin(column.codes, infinite), position, "{} is not finite")
        if column.words().any():
            _refuse_words(table, position, texts, hints)
    counts: np.ndarray = with_gaps(column.numbers(), hints)
    if not hints.signed:
        reason = "{} is negative; --method gaussian-vem fits real numbers"
        table.refuse(counts < 0, position, reason)
    return counts


def _is_infinite(text: str, hints: Hints) -> bool:
    return text.lower().lstrip("+-") in ("inf", "infinity") and text not in (hints.missing or ())


def _refuse_words(table: Table, position: int, texts: dict[int, str], hints: Hints) -> None:
    """Blame a column of text as a whole, and in one of values the first cell that is none."""
    column = table.column(position)
    no_answers = [code for code, text in texts.items() if text.strip().lower() not in ANSWERS]
    is_stray = column.words() & np.isin(column.codes, no_answers)
    if not is_stray.any():
        is_stray = column.words()
    stray = texts[column.codes[is_stray.argmax()]]
    reason = " is not a number below 2**53, nor in a column of yes and no"
    if is_stray.mean() > 0.5:
        reason += f"; to leave out the column, say {excluding(table, position, hints)}"
    elif not re.search(r"\d|,", stray):  # A number in another notation is no gap.
        gaps = [text for code, text in texts.items() if text and column.vocabulary.missing[code]]
        remedy = list_advice(missing=[*(hints.missing or ()), *gaps, stray])
        reason += f"; if it marks a gap, say {remedy}"
    table.refuse(is_stray, position, "{}" + reason.replace("{", "{{").replace("}", "}}"))
