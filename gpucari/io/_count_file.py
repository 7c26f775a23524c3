"""What the reader of counts returns."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np


@dataclasses.dataclass(frozen=True)
class CountFile:
    """A table of counts, as read from a file.

    Attributes
    ----------
    counts : ndarray or SciPy sparse array, shape (I, J)
        With NaN for a missing cell. A sparse one stores just what the file lists, zeros included.
    row_ids, column_ids : ndarray of str, shapes (I,) and (J,), or None
        The names of the lines, if the file has them.
    description : str
        How the file was understood; empty where there was nothing to find out.
    excluded : dict of ndarray of str, shape (I,), or None
        The columns that ``exclude`` left out of a table, by their names.

    Examples
    --------
    >>> gpucari.datasets.load_time_budget().row_ids[:2].tolist()
    ['waus', 'wcus']
    """

    counts: Any
    row_ids: np.ndarray | None = None
    column_ids: np.ndarray | None = None
    description: str = ""
    excluded: dict[str, np.ndarray] | None = None


class Numbered(NamedTuple):
    """A table, with the numbers by which the user would exclude each of its rows and columns."""

    file: CountFile
    row_numbers: np.ndarray
    column_numbers: np.ndarray
