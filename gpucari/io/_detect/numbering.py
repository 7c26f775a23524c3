"""Whether the numbers in triplets are positions, serial ids, or just names."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gpucari._support.warning import warn
from gpucari.io._cells.table import Column
from gpucari.io._detect.evidence import is_zero_padded
from gpucari.io._errors import advice
from gpucari.io._plan import AXES, Numbering

# Serial numbers stay below so many times their count, plus a margin. Larger ones are just names.
_SERIAL_SPREAD = 100
_SERIAL_MARGIN = 1000


def are_positions(numbers: np.ndarray) -> bool:
    """Tell whether all of some numbers are whole, and at least 0."""
    return bool(((numbers >= 0) & (numbers == np.floor(numbers))).all())


def numberings(
    path: Path, columns: Sequence[Column], shape: tuple[int, int] | None, positions: bool | None
) -> tuple[Numbering, ...]:
    """Return the numbering of the rows and of the columns.

    The numbers are `positions` if the user says so, or else if the file has stated its `shape`.
    """
    is_from_zero = any(0 in column.numbers() for column in columns)
    sizes: list[int | None] = [None, None]
    for axis, column in enumerate(columns):
        if shape and positions is not False:
            sizes[axis] = shape[axis]
        elif positions and are_positions(column.numbers()):
            sizes[axis] = int(column.numbers().max()) + is_from_zero
    found = tuple(_numbering(x, size, is_from_zero) for x, size in zip(columns, sizes, strict=True))
    if positions and not any(numbering.positions for numbering in found):
        raise ValueError(f"{path}: its rows and columns have names, which cannot be positions")
    if positions is None:
        _warn_of_holes(path, columns, found)
    return found


def _warn_of_holes(path: Path, columns: Sequence[Column], found: Sequence[Numbering]) -> None:
    """Warn if numbers that begin as positions do skip some, so that the later ones shift."""
    for axis, column, numbering in zip(AXES, columns, found, strict=True):
        if numbering.has_holes and column.numbers().min() <= 1:
            warn(
                f"{path}: some {axis} numbers never occur, so they are no {axis}s, and the later "
                f"{axis}s move up. To make them empty {axis}s, or to silence this, say "
                f"{advice('positions', 'yes', 'no')}"
            )
            return


def _numbering(column: Column, size: int | None, is_any_from_zero: bool) -> Numbering:
    numbers = column.vocabulary.numbers[column.vocabulary.used(column.codes)]
    if not are_positions(numbers):
        return Numbering(is_rising=False)
    n_distinct = len(np.unique(numbers))
    is_serial = numbers.max() < _SERIAL_SPREAD * len(numbers) + _SERIAL_MARGIN
    # 1 and 1.0 are one id, but 1 and 01 are two.
    is_rising = bool(is_serial and (n_distinct == len(numbers) or not is_zero_padded(column)))
    n_ids = n_distinct if is_rising else len(numbers)
    if size is not None and n_ids == n_distinct:
        # An axis that has neither 0 nor its size counts as the other one does.
        first = int(0 not in numbers and (size in numbers or not is_any_from_zero))
        return Numbering(is_rising, positions=range(first, first + size))
    return Numbering(is_rising, has_holes=bool(numbers.max() - numbers.min() >= n_ids))
