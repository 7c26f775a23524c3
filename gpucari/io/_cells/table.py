"""What every file becomes: a list of named columns, whose cells are still as they were written.

A column is an array of codes into a vocabulary of the distinct cells. The vocabulary knows which of
them read as numbers or as missing, but keeps their spelling, because what a cell means depends on
whether its column turns out to hold ids, labels or counts.
"""

import dataclasses
import functools
import math
import unicodedata
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpucari._inputs.encoding import is_missing
from gpucari._support.arrays import label_dtype
from gpucari._support.chunks import slices
from gpucari._support.codes import factorized
from gpucari._support.limits import require_room
from gpucari.io._errors import quoted, reading
from gpucari.io._plan import STORED_IDS

EXACT = 2.0**53  # whole numbers below this are exact in float64; larger ones count as words
ID_SEPARATOR = " | "  # between the parts of an id that has several
_MUCH_TEXT = 2**22  # characters
_CELL_BYTES = 32  # a typed column as it was read, and its codes


class Texts:
    """The spellings of a typed column's distinct cells, by their codes."""

    def __init__(self, spellings: Sequence[str]) -> None:
        self._spellings = spellings

    def texts(self, codes: np.ndarray) -> list[str]:
        """Return the cells with these codes."""
        return list(map(self._spellings.__getitem__, codes.tolist()))

    def array(self, codes: np.ndarray) -> np.ndarray:
        """Return the cells with these codes, as an array of text."""
        texts = self.texts(codes)
        # NumPy pads all text to the longest, so cells of very unequal lengths stay Python's own.
        padded = len(texts) * max(map(len, texts), default=0)
        if padded > _MUCH_TEXT + 8 * sum(map(len, texts)):
            return np.array(texts, object)
        return text_array(texts)


@dataclasses.dataclass
class Vocabulary:
    """Distinct cells, by their codes."""

    spellings: Texts | None  # None if all are numbers that a typed format stored as such
    numbers: np.ndarray  # NaN for the words and the missing
    missing: np.ndarray
    is_quoted: Callable[[str], bool] = lambda _: False  # whether the file marks a cell as text

    @functools.cached_property
    def words(self) -> np.ndarray:
        """Which cells are neither numbers nor missing."""
        return np.isnan(self.numbers) & ~self.missing

    def texts(self, codes: np.ndarray) -> list[str]:
        """Return some cells as they were written."""
        if self.spellings is None:
            return list(map(_number_as_text, self.numbers[codes].tolist()))
        return self.spellings.texts(codes)

    def used(self, codes: np.ndarray) -> np.ndarray:
        """Return the distinct ones among some codes, in order."""
        if len(self.numbers) > 4 * codes.size:
            return np.unique(codes)
        seen = np.zeros(len(self.numbers), bool)
        seen[codes] = True
        return np.flatnonzero(seen)

    def are_distinct(self, codes: np.ndarray) -> bool:
        """Tell whether no cell occurs twice."""
        return codes.size <= len(self.numbers) and len(self.used(codes)) == codes.size


def _number_as_text(number: float) -> str:
    return "" if math.isnan(number) else str(int(number) if number.is_integer() else number)


class Column(NamedTuple):
    """The cells of one column."""

    codes: np.ndarray
    vocabulary: Vocabulary

    def numbers(self) -> np.ndarray:
        """Return the cells as numbers, with NaN for the others."""
        return self.vocabulary.numbers[self.codes]

    def words(self) -> np.ndarray:
        """Tell which cells are text."""
        return self.vocabulary.words[self.codes]

    def texts(self) -> np.ndarray:
        """Return the cells as they were written."""
        spellings = self.vocabulary.spellings
        if spellings is None:
            return text_array(self.vocabulary.texts(self.codes))
        return spellings.array(self.codes)

    def is_distinct(self) -> bool:
        """Tell whether no cell occurs twice."""
        return self.vocabulary.are_distinct(self.codes)

    def distinct_share(self) -> float:
        """Return the number of distinct cells, as a share of all."""
        return len(self.vocabulary.used(self.codes)) / len(self.codes)

    def is_row_numbering(self) -> bool:
        """Tell whether the cells only count 0, 1, 2... or 1, 2, 3..., or V1, V2... as R's do."""
        if not self.is_distinct():
            return False
        if self.vocabulary.numbers[self.codes[0]] in (0, 1):
            padded = any(len(x) > 1 and x.isdigit() for x in self.vocabulary.texts(self.codes[:1]))
            return not padded and bool((np.diff(self.numbers()) == 1).all())
        return all(
            text == f"V{part.start + i}"
            for part in slices(len(self.codes), 100)
            for i, text in enumerate(self.vocabulary.texts(self.codes[part]), 1)
        )


def text_array(texts: Sequence[str], count: int | None = None) -> np.ndarray:
    """Return an array of text, if there is room for `count` of them as long as the longest."""
    longest = max(map(len, texts), default=1)
    require_room("the text", (count or len(texts),), 4 * longest, "shorten its longest cell")
    return np.array(texts, f"U{max(longest, 1)}")


class Factor(NamedTuple):
    """A typed column as positions among its levels, or -1 where it is missing."""

    codes: np.ndarray
    levels: Sequence[Any]


def typed_column(stored: Any, missing: Collection[str] = ()) -> Column:
    """Return a Factor, a list or a masked array as a column. Its text stays text."""
    if not isinstance(stored, Factor):
        values = np.fromiter(stored, object) if isinstance(stored, list) else np.ma.getdata(stored)
        mask = np.ma.getmaskarray(stored if np.ma.isMaskedArray(stored) else values)
        if values.ndim != 1:
            raise ValueError(f"a column has shape {values.shape}")
        if values.dtype.kind in "biuf":
            numbers = np.where(mask, np.nan, values.astype(float))
            if not (abs(numbers) >= EXACT).any():
                levels, codes = np.unique(numbers, return_inverse=True)
                vocabulary = Vocabulary(None, levels, np.isnan(levels))
                return Column(codes.astype(label_dtype(len(levels))), vocabulary)
        distinct, places = factorized(values.tolist())
        stored = Factor(np.where(mask, -1, places.astype(np.intp)), distinct)
    if (stored.codes < -1).any() or (stored.codes >= len(stored.levels)).any():
        raise ValueError("a category has no level")
    spellings: Sequence[Any] = [*stored.levels, ""]
    read: Any = math.nan
    if set(map(type, spellings)) != {str} or not all(map(str.isascii, spellings)):
        spellings, read = zip(*map(_typed_cell, spellings), strict=True)
    absent = np.fromiter(map({"", *missing}.__contains__, spellings), bool, len(spellings))
    absent |= np.isinf(read)  # It is no label, but keeps its spelling, for counts to refuse it.
    codes = (stored.codes.astype(np.intp) % len(spellings)).astype(label_dtype(len(spellings)))
    return Column(codes, Vocabulary(Texts(spellings), np.where(absent, np.nan, read), absent))


def _typed_cell(cell: Any) -> tuple[str, float]:
    """Return a cell's text, which is empty if it is missing, and its number or NaN."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="backslashreplace")
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell), math.nan
    if not is_missing(cell) and cell in (math.inf, -math.inf):
        return str(cell), float(cell)
    if is_missing(cell):
        return "", math.nan
    if isinstance(cell, int | float | np.number | np.bool_) and -EXACT < cell < EXACT:
        return _number_as_text(float(cell)), float(cell)
    return str(cell), math.nan


@dataclasses.dataclass
class Table:
    """Columns of one length, which are read when they are first needed."""

    path: Path
    names: list[str] | None
    read: Callable[[int], Any]  # gives a Column, or what `typed_column` takes
    rows: int
    width: int
    ids: Callable[[], Any] | None = None  # those that the format itself keeps
    first_number: int | None = None  # of the index, if a frame has one that only counts its rows
    flipped: Callable[[], "Table"] | None = None  # for a matrix, which has no evident orientation
    origin: list[str] = dataclasses.field(default_factory=list)  # where it lies in its file
    missing: Collection[str] = ()
    locate: Callable[[int, int], str] | None = None  # names the place of a cell in a text file
    transposed: bool = False  # whether each column is a line of the file
    ordered: bool = True  # whether the order of the rows says which item each is

    def __post_init__(self) -> None:
        self._columns: dict[int, Column] = {}

    def column(self, position: int) -> Column:
        """Return a column. That at `STORED_IDS` is the format's own ids."""
        if position not in self._columns:
            with reading(self.path, "a table that gpucari reads"):
                if self.locate is None:
                    shape = self.rows, 1 + len(self._columns) // 8
                    require_room("the table", shape, _CELL_BYTES, "choose columns with --select")
                column = self.ids() if self.ids and position == STORED_IDS else self.read(position)
                if not isinstance(column, Column):
                    column = typed_column(column, self.missing)
                if len(column.codes) != self.rows:
                    raise ValueError(f"a column has {len(column.codes)} of {self.rows} rows")
            self._columns[position] = column
        return self._columns[position]

    def ids_in(self, positions: Sequence[int], rows: slice = slice(None)) -> np.ndarray:
        """Return the ids that these columns hold, as they were written, and joined."""
        columns = map(self.column, positions)
        parts = [column._replace(codes=column.codes[rows]).texts() for column in columns]
        if len(parts) == 1:
            return parts[0]
        return text_array(list(map(ID_SEPARATOR.join, zip(*parts, strict=True))))

    def of_rows(self, rows: np.ndarray) -> "Table":
        """Return the table of the rows at some positions."""
        locate = self.locate

        def read(position: int) -> Column:
            column = self.column(position)
            return column._replace(codes=column.codes[rows])

        return dataclasses.replace(
            self,
            read=read,
            rows=len(rows),
            ids=self.ids and (lambda: read(STORED_IDS)),
            locate=locate and (lambda row, column: locate(int(rows[row]), column)),
        )

    def refuse(self, faulty: np.ndarray, position: int, reason: str) -> None:
        """Raise for the first `faulty` cell of a column. The reason may show it with braces."""
        if not faulty.any():
            return
        row = int(faulty.argmax())
        column = self.column(position)
        (text,) = column.vocabulary.texts(column.codes[row : row + 1])
        if self.locate:
            place = self.locate(row, position)
        else:
            name = "id" if position == STORED_IDS else self.names and self.names[position]
            place = f"row {row + 1}, column {quoted(name) if name else position + 1}"
        raise ValueError(f"{self.path}, {place}: {reason.format(quoted(text))}")


def table_of(
    path: Path, names: Iterable[Any] | None, columns: Sequence[Any] | np.ndarray, ids: Any = None
) -> Table:
    """Return a table of typed columns that are all at hand."""
    first = columns[0] if len(columns) else []
    rows = len(first.codes if isinstance(first, Factor) else first)
    texts = None if names is None else [_typed_cell(name)[0] for name in names]
    read_ids = None if ids is None else lambda: ids
    return Table(path, texts, columns.__getitem__, rows, len(columns), read_ids)


def table_of_matrix(path: Path, matrix: np.ndarray, names: Any = None, ids: Any = None) -> Table:
    """Return the columns of a matrix, which may have names for them and ids for its rows."""
    table = table_of(path, names, matrix.T, ids)
    if table.width > 1:
        table.flipped = lambda: dataclasses.replace(
            table_of(path, ids, matrix, names),
            transposed=True,
            origin=table.origin,
            missing=table.missing,
        )
    return table
