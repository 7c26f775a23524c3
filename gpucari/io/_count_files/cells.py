"""What the cells of a table of counts mean: numbers, yes and no, or gaps."""

import dataclasses
from typing import Any

import numpy as np

from gpucari.io._hints import Hints
from gpucari.io._table import Column, Table, Vocabulary
from gpucari.io._text.grid import Grid
from gpucari.io._text.numbers import parse_number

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


def checked_counts(table: Table, position: int, hints: Hints) -> np.ndarray:
    """Return a column's numbers, with NaN for gaps, or refuse the first cell that is neither."""
    column = table.column(position)
    if np.isnan(column.numbers()).any():
        column = with_answers(column)
        others = column.vocabulary.used(column.codes[np.isnan(column.numbers())])
        infinite = [
            text.lower().lstrip("+-") in ("inf", "infinity") and text not in (hints.missing or ())
            for text in column.vocabulary.texts(others)
        ]
        table.refuse(np.isin(column.codes, others[infinite]), position, "{} is not finite")
        table.refuse(
            column.words(),
            position,
            "{} is not a number below 2**53, nor in a column of yes and no; --missing names the "
            "spellings of a gap, and --exclude leaves out a column (in Python, the same keywords)",
        )
    counts: np.ndarray = with_gaps(column.numbers(), hints)
    if not hints.signed:
        table.refuse(
            counts < 0, position, "{} is negative; --method gaussian-vem fits real numbers"
        )
    return counts
