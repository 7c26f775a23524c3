"""Signs that some cells are names and not values, which the rules for headers and ids share."""

import dataclasses
import re

import numpy as np

from gpucari.io._cells.grid import Grid
from gpucari.io._cells.table import Column
from gpucari.io._cells.values import with_answers

SAMPLED = 50  # the rows or columns with which the first is compared
_YEARS = 1800, 2100
# So many distinct numbers are ids if each of the other lines has under this share of distinct ones.
_MANY = 30
_REPEATING_SHARE = 0.7
_FAR_LARGER = 10  # times nearly all the other values


def is_mostly_words(column: Column) -> bool:
    """Tell whether over half of the cells are text."""
    return bool(column.words().mean() > 0.5)


def is_zero_padded(column: Column) -> bool:
    """Tell whether a column has numbers such as 007, which are written as no count is."""
    texts = column.vocabulary.texts(column.vocabulary.used(column.codes))
    return any(re.match(r"0\d", text) for text in texts)


def counts_up(numbers: np.ndarray, least: int) -> bool:
    """Tell whether there are at least so many numbers, and each is the one before it plus 1."""
    return len(numbers) >= least and bool((np.diff(numbers) == 1).all())


def counts_from_zero(names: Column) -> bool:
    """Tell names that are only positions, as in the results of a table without names."""
    return names.numbers()[0] == 0 and names.is_row_numbering()


def stands_out(first: np.ndarray, others: np.ndarray) -> bool:
    """Tell whether the first row or column looks like years or ids, beside the `others`."""
    if len(first) < 2 or not others.size or np.isnan(others).all():
        return False
    if (first % 1 != 0).any() or len(np.unique(first)) < len(first):
        return False
    is_rising = len(first) > 2 and (np.diff(first) > 0).all()
    if is_rising and _YEARS[0] <= first[0] and first[-1] <= _YEARS[1]:
        return True
    if len(first) >= _MANY and all(len(np.unique(x)) < _REPEATING_SHARE * len(x) for x in others):
        return True
    return bool(np.median(first) > _FAR_LARGER * max(float(np.nanquantile(abs(others), 0.95)), 1))


def names_or_answers(column: Column) -> Column:
    """Read a first column as `with_answers` does, unless yes and no may name its two rows."""
    return column if len(column.codes) <= 2 and column.is_distinct() else with_answers(column)


def answers_as_numbers(grid: Grid) -> Grid:
    """Return a grid in which a header can be found as text above yes and no."""
    vocabulary = grid.vocabulary
    for position in range(min(grid.codes.shape[1], SAMPLED)):
        column = Column(grid.codes[1:, position], vocabulary)
        vocabulary = (with_answers if position else names_or_answers)(column).vocabulary
    return dataclasses.replace(grid, vocabulary=vocabulary)
