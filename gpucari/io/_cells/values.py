"""What the cells of a table of counts mean: numbers, yes and no, or gaps."""

import dataclasses
import re
import shlex
from collections.abc import Iterable
from typing import Any

import numpy as np

from gpucari.io._cells.grid import Grid
from gpucari.io._cells.numbers import parse_number
from gpucari.io._cells.table import Column, Table, Vocabulary
from gpucari.io._hints import Hints

_ANSWERS = {
    **dict.fromkeys("yes y true t yea aye oui ja si sí vrai wahr".split(), 1.0),
    **dict.fromkeys("no n false f nay non nein faux falsch".split(), 0.0),
}
_SAMPLED = 50  # the columns among which answers are looked for


def with_answers(column: Column) -> Column:
    """Read yes and no as 1 and 0 if a column holds nothing else. Otherwise return it as it is."""
    used = column.vocabulary.used(column.codes)
    words, numbers = used[column.vocabulary.words[used]], column.vocabulary.numbers[used]
    if (
        not 0 < len(words) <= len(_ANSWERS)
        or not np.isin(numbers[numbers == numbers], (0, 1)).all()
    ):
        return column
    answers = [_ANSWERS.get(text.strip().lower()) for text in column.vocabulary.texts(words)]
    if None in answers:
        return column
    numbers = column.vocabulary.numbers.copy()
    numbers[words] = answers
    return Column(column.codes, dataclasses.replace(column.vocabulary, numbers=numbers))


def names_or_answers(column: Column) -> Column:
    """Read a first column as `with_answers` does, unless yes and no may name its two rows."""
    return column if len(column.codes) <= 2 and column.is_distinct() else with_answers(column)


def answers_as_numbers(grid: Grid) -> Grid:
    """Return a grid in which a header can be found as text above yes and no."""
    vocabulary: Vocabulary = grid.vocabulary
    for position in range(min(grid.codes.shape[1], _SAMPLED)):
        column = Column(grid.codes[1:, position], vocabulary)
        vocabulary = (with_answers if position else names_or_answers)(column).vocabulary
    return dataclasses.replace(grid, vocabulary=vocabulary)


def with_gaps(numbers: np.ndarray, hints: Hints) -> Any:
    """Put NaN for the numbers that were said to mark a gap, however they are stored."""
    marks = [float(x) for text in hints.missing or () if (x := parse_number(text, ".")) is not None]
    return np.where(np.isin(numbers, marks), np.nan, numbers) if marks else numbers


def is_zero_padded(column: Column) -> bool:
    """Tell whether a column has numbers such as 007, which are written as no count is."""
    texts = column.vocabulary.texts(column.vocabulary.used(column.codes))
    return any(re.match(r"0\d", text) for text in texts)


def _list_advice(keyword: str, values: Iterable[str]) -> str:
    """Return a flag that takes a list, and its keyword, as they can be typed."""
    values = list(dict.fromkeys(values))
    return f"--{keyword}={shlex.quote(','.join(values))} (in Python, {keyword}={values})"


def excluding(table: Table, position: int, hints: Hints) -> str:
    """Return the advice that leaves out one more column."""
    name = table.names[position] if table.names else str(position + 1)
    return _list_advice("exclude", [*(hints.exclude or ()), name])


def checked_counts(table: Table, position: int, hints: Hints) -> np.ndarray:
    """Return a column's numbers, with NaN for gaps, or refuse the first cell that is neither."""
    column = table.column(position)
    if np.isnan(column.numbers()).any():
        column = with_answers(column)
        codes = column.vocabulary.used(column.codes[np.isnan(column.numbers())])
        texts = dict(zip(codes.tolist(), column.vocabulary.texts(codes), strict=True))
        infinite = [
            text.lower().lstrip("+-") in ("inf", "infinity") and text not in (hints.missing or ())
            for text in texts.values()
        ]
        table.refuse(np.isin(column.codes, codes[infinite]), position, "{} is not finite")
        if column.words().any():
            _refuse_words(table, position, texts, hints)
    counts: np.ndarray = with_gaps(column.numbers(), hints)
    if not hints.signed:
        table.refuse(
            counts < 0, position, "{} is negative; --method gaussian-vem fits real numbers"
        )
    return counts


def _refuse_words(table: Table, position: int, texts: dict[int, str], hints: Hints) -> None:
    """Blame a column of text as a whole, and in one of values the first cell that is none."""
    column = table.column(position)
    others = [code for code, text in texts.items() if text.strip().lower() not in _ANSWERS]
    strays = column.words() & np.isin(column.codes, others)
    strays = strays if strays.any() else column.words()
    stray = texts[column.codes[strays.argmax()]]
    reason = " is not a number below 2**53, nor in a column of yes and no"
    if strays.mean() > 0.5:
        reason += f"; to leave out the column, say {excluding(table, position, hints)}"
    elif not re.search(r"\d|,", stray):  # A number in another notation is no gap.
        gaps = [text for code, text in texts.items() if text and column.vocabulary.missing[code]]
        marks = _list_advice("missing", [*(hints.missing or ()), *gaps, stray])
        reason += f"; if it marks a gap, say {marks}"
    table.refuse(strays, position, "{}" + reason.replace("{", "{{").replace("}", "}}"))
