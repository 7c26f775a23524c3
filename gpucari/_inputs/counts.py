"""Checking tables of numbers, dense or sparse."""

import math
from typing import Any

import numpy as np

from gpucari._inputs.errors import CellsError, RepeatedCellsError
from gpucari._inputs.table_forms import is_sparse, plain_array, plain_table


def stored(table: Any) -> np.ndarray:
    """Return all the cells of a dense table, or the entries that a sparse one stores."""
    return table if isinstance(table, np.ndarray) else table.data


def stored_size(table: Any) -> int:
    """Return how many those are, for anything that has a shape."""
    return int(table.nnz if is_sparse(table) else math.prod(np.shape(table)))


def with_values(table: Any, values: np.ndarray) -> Any:
    """Return a table of the same form as this dense or CSR one, which stores these values."""
    if is_sparse(table):
        return type(table)((values, table.indices, table.indptr), table.shape)
    return values


def checked_table(
    table: Any,
    name: str,
    signed: bool = False,
    gaps: bool = False,
    absent_is_missing: bool = False,
    layout: str = "csr",
) -> Any:
    """Return a table in any container as a 2-D array, or if sparse as a float64 copy in `layout`.

    Its numbers are finite, and may be negative if `signed`. With `gaps`, masked and null cells are
    allowed, as NaN. If `absent_is_missing`, each stored entry is one observation of its cell.
    """
    table = plain_table(table, name, absent_is_missing)
    if table.ndim != 2:
        raise ValueError(f"{name} must have rows and columns, not shape {table.shape}")
    cells = _summed_entries(table, layout) if is_sparse(table) else table
    _check_entries(cells, name, signed, gaps)
    if absent_is_missing and stored_size(cells) < stored_size(table):
        raise RepeatedCellsError(
            f"{name} stores some cells more than once; with absent='missing' each entry is an "
            "observation, so average or drop the repeats, or add them with sum_duplicates()"
        )
    return cells


def as_dense(values: Any, name: str, signed: bool = False) -> np.ndarray:
    """Return an array-like of finite numbers as a host array. If `signed`, any sign will do."""
    array = plain_array(values, name)
    _check_entries(array, name, signed, gaps=False)
    return array


def _summed_entries(table: Any, layout: str) -> Any:
    """Return a copy of a sparse table, in which the entries of one cell are added up."""
    from scipy.sparse import coo_array

    entries = table.tocoo()
    # The values are widened first, because their sum could overflow a small integer type.
    values = entries.data.astype(np.result_type(entries.data, float))
    summed = coo_array((values, entries.coords), entries.shape).asformat(layout)
    summed.sum_duplicates()
    return summed


def refuse_entries(
    table: Any, name: str, faulty: np.ndarray, reason: str, kind: type[CellsError] = CellsError
) -> None:
    """Raise if any entry is `faulty`. For a sparse table, that mask follows its stored entries."""
    if faulty.any():
        entry = first_entry(table, name, faulty)
        error = kind(f"{entry}: {reason}")
        error.entry = entry
        raise error


def first_entry(table: Any, name: str, faulty: np.ndarray) -> str:
    """Say where the first `faulty` entry is, and what it is."""
    position = np.unravel_index(faulty.argmax(), faulty.shape)
    if is_sparse(table):
        cells = table.tocoo()
        value = cells.data[position]
        position = tuple(axis[position] for axis in cells.coords)
    else:
        value = table[position]
    return f"{name}[{', '.join(map(str, position))}] is {value}"


def _check_entries(table: Any, name: str, signed: bool, gaps: bool) -> None:
    if (values := stored(table)).dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {values.dtype}")
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        if not gaps:
            refuse_entries(table, name, np.isnan(values), "missing (NaN) entries are not allowed")
        refuse_entries(table, name, np.isinf(values), "entries must be finite")
    if not signed:
        refuse_entries(table, name, values < 0, "Negative values in data are not allowed")
