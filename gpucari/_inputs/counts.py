"""Checking tables of numbers, dense or sparse."""

import math
import sys
from typing import Any

import numpy as np

from gpucari._support.arrays import is_instance, on_host


def is_sparse(table: Any) -> bool:
    """Tell whether `table` is one of SciPy's sparse arrays or matrices."""
    return "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(table)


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


def as_dense(table: Any, name: str, signed: bool = False, gaps: bool = False) -> np.ndarray:
    """Return an array-like of finite numbers as a host array.

    They may be negative if `signed`. With `gaps`, masked and null cells are allowed, as NaN.
    """
    if hasattr(table, "row_ids"):
        raise TypeError(f"{name} is a {type(table).__name__}; pass its counts attribute")
    if is_instance(table, "pandas", "DataFrame") and table.isna().to_numpy().any():
        table = table.astype(object).where(table.notna(), np.nan)  # pandas.NA is no float
    if is_instance(table, "numpy.ma", "MaskedArray"):
        table = table.astype(float).filled(np.nan)
    try:
        array = np.asarray(on_host(table))
        array = array.astype(float) if array.dtype == object else array
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name} must be a rectangular table of numbers: {error}") from None
    _check_entries(array, name, signed, gaps)
    return array


def as_sparse(table: Any, name: str, layout: str, signed: bool = False, gaps: bool = False) -> Any:
    """Return a float64 copy of a 2-D sparse table, whose entries are checked as in `as_dense`."""
    from scipy import sparse

    if table.ndim != 2:
        raise ValueError(f"{name} must have rows and columns, not shape {table.shape}")
    # The values are widened first, because summing repeated cells could overflow a small integer
    # type.
    cells = table.tocoo()
    values = cells.data.astype(np.result_type(cells.data, float))
    copy = sparse.coo_array((values, cells.coords), cells.shape).asformat(layout)
    copy.sum_duplicates()
    _check_entries(copy, name, signed, gaps)
    return copy


def refuse_entries(table: Any, name: str, faulty: np.ndarray, reason: str) -> None:
    """Raise if any entry is `faulty`. For a sparse table, that mask follows its stored entries."""
    if faulty.any():
        raise ValueError(f"{first_entry(table, name, faulty)}: {reason}")


def first_entry(table: Any, name: str, faulty: np.ndarray) -> str:
    """Say where the first `faulty` entry is, and what it is."""
    position = np.unravel_index(faulty.argmax(), faulty.shape)
    if is_sparse(table):
        cells = table.tocoo()
        value, position = cells.data[position], tuple(axis[position] for axis in cells.coords)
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
