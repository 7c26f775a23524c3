"""Settling how each column of a text writes its numbers and its gaps."""

import functools
import re
from collections.abc import Callable

import numpy as np

from gpucari.io._cells.grid import Grid
from gpucari.io._cells.spellings import NUMBER
from gpucari.io._errors import Ambiguous
from gpucari.io._plan import Notation

# Such a number has either three decimals, or a mark before its thousands.
_THREE_DECIMALS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.A)
_MOST_ANSWERS = 2  # among counts, so many words are rather yes and no than names


class Notations:
    """The notations of the columns below a header.

    Only the columns that a plan looks at are settled, so that one which nobody needs cannot stop
    the reading with a question.
    """

    def __init__(
        self, grid: Grid, header_rows: int, holds_names: Callable[[int], bool], for_labels: bool
    ) -> None:
        self._grid = grid
        self._body = grid.codes[header_rows:]
        self._holds_names = holds_names
        self._for_labels = for_labels
        self.settled: dict[int, Notation] = {}

    def of(self, position: int) -> Notation:
        """Return a column's notation, and keep it for the plan."""
        meanings = self._grid.meanings
        if not (meanings.is_mark_open or meanings.gap_words):
            return Notation()
        if position not in self.settled:
            self.settled[position] = self._settle(position)
        return self.settled[position]

    def _settle(self, position: int) -> Notation:
        meanings = self._grid.meanings
        vocabulary = self._grid.vocabulary
        used = vocabulary.used(self._body[:, position])
        n_words = np.count_nonzero(vocabulary.words[used])
        marks = ""
        if meanings.is_mark_open and not self._holds_names(position):
            marks = self._proven_marks(used) or self._marks_of_table
            if not marks and not n_words:
                marks = self._usual_mark(used)
        is_wordy = n_words > (0 if self._for_labels else _MOST_ANSWERS)
        return Notation(marks, bool(meanings.gap_words and is_wordy))

    def _numbers_as_written(self, used: np.ndarray) -> list[str]:
        return list(filter(NUMBER.fullmatch, self._grid.vocabulary.texts(used)))

    def _proven_marks(self, used: np.ndarray) -> str:
        """Return the marks in those of some cells where they cannot stand before thousands."""
        numbers = self._numbers_as_written(used)
        sure = "".join(number for number in numbers if not _THREE_DECIMALS.fullmatch(number))
        return "".join(mark for mark in ".," if mark in sure)

    @functools.cached_property
    def _marks_of_table(self) -> str:
        """The marks that all the columns of values prove, for one that proves none itself."""
        vocabulary = self._grid.vocabulary
        has_values = ~vocabulary.words[self._body].any(axis=0)
        has_values &= [not self._holds_names(j) for j in range(len(has_values))]
        return self._proven_marks(vocabulary.used(self._body[:, has_values]))

    def _usual_mark(self, used: np.ndarray) -> str:
        """Return the mark of a column that nothing has proven, or ask if it matters."""
        numbers = self._numbers_as_written(used)
        unsure = list(filter(_THREE_DECIMALS.fullmatch, numbers))
        may_be_continental = self._grid.framing.delimiter == ";" or "," in "".join(unsure)
        if not unsure or not may_be_continental:
            return "."
        if len(unsure) == len(numbers) and all(number.endswith("000") for number in unsure):
            return unsure[0][-4]  # these are whole numbers, all written with three decimals
        question = f"does {min(unsure)} have decimals or thousands?"
        raise Ambiguous(self._grid.path, question, "decimal", "point", "comma")
