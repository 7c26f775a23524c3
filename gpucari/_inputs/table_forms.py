"""Bringing every container of a table to one of two forms: a NumPy array, or a SciPy sparse one.

In both, a missing cell is NaN. The values are checked afterwards, in `counts`.
"""

import sys
from typing import Any

import numpy as np

from gpucari._inputs.keys import check_indexes, indexes_of, table_indexes
from gpucari._support.arrays import is_instance, on_host


def is_sparse(table: Any) -> bool:
    """Tell whether `table` is one of SciPy's sparse arrays or matrices."""
    return "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(table)


def is_annotated_data(value: Any) -> bool:
    """Tell whether `value` is an AnnData or MuData object.

    Indexing one gives another, so NumPy would descend into it for minutes before it gave up.
    """
    return hasattr(type(value), "obs_names")


def plain_table(table: Any, name: str, absent_is_missing: bool = False) -> Any:
    """Return a sparse table as one of SciPy's, with the same entries, and any other as an array."""
    if is_sparse(table):
        if absent_is_missing:
            _refuse_padding(table, name)
        return table
    if _is_sparse_frame(table, absent_is_missing):
        return _entries_of_frame(table, name)
    return plain_array(table, name)


def plain_array(table: Any, name: str) -> np.ndarray:
    """Return an array-like of any shape as a host array."""
    if hasattr(table, "row_ids"):
        raise TypeError(f"{name} is a {type(table).__name__}; pass its counts attribute")
    if is_annotated_data(table):
        raise TypeError(
            f"{name} ({type(table).__name__}) is not a table; pass its matrix, which is in .X, "
            "or one of its .layers"
        )
    if isinstance(table, list | tuple) and table and indexes_of(table[0]):
        check_indexes(table_indexes(table)[1], f"the rows of {name}")
    try:
        array = np.asarray(_masks_as_nan(on_host(table)))
        return _objects_as_floats(array) if array.dtype == object else array
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name} must be a rectangular table of numbers: {error}") from None


def _masks_as_nan(value: Any) -> Any:
    """Fill masked arrays, also those in nested lists, because `asarray` drops their masks."""
    if is_instance(value, "numpy.ma", "MaskedArray"):
        return np.where(value.mask, np.nan, value.data) if value.mask.any() else value.data
    if isinstance(value, list | tuple):
        kinds = set(map(type, value))
        if any(issubclass(kind, list | tuple | np.ndarray) for kind in kinds):
            return [_masks_as_nan(member) for member in value]
    return value


def _objects_as_floats(array: np.ndarray) -> np.ndarray:
    if "pandas" in sys.modules:  # its NA, unlike None, does not convert to a float
        array = np.where(sys.modules["pandas"].isna(array), np.nan, array)
    return array.astype(float)


def _refuse_padding(table: Any, name: str) -> None:
    """Refuse the formats whose stored zeros may be observed cells, or only fill a block or band."""
    if table.format in ("bsr", "dia") and table.count_nonzero() < table.nnz:
        raise ValueError(
            f"{name} has the {table.format.upper()} format, which pads with zeros, so with "
            "absent='missing' it cannot say which zeros were observed; build it as COO or CSR"
        )


def _is_sparse_frame(table: Any, absent_is_missing: bool) -> bool:
    """Tell whether a pandas frame has sparse columns, whose unstored cells can stay unstored."""
    if not is_instance(table, "pandas", "DataFrame"):
        return False
    fills = [x.fill_value for x in set(table.dtypes) if is_instance(x, "pandas", "SparseDtype")]
    if not fills:
        return False
    return absent_is_missing or all(np.isscalar(fill) and fill == 0 for fill in fills)


def _entries_of_frame(frame: Any, name: str) -> Any:
    """Return what a frame stores: some cells of each sparse column, and all cells of the others."""
    from scipy.sparse import coo_array

    rows = []
    values = []
    for _, column in frame.items():
        if is_instance(column.dtype, "pandas", "SparseDtype"):
            rows.append(column.array.sp_index.indices)
            values.append(plain_array(column.array.sp_values, name))
        else:
            rows.append(np.arange(len(frame)))
            values.append(plain_array(column, name))
    columns = np.repeat(np.arange(frame.shape[1]), list(map(len, rows)))
    return coo_array((np.concatenate(values), (np.concatenate(rows), columns)), frame.shape)


def part_of_cells(table: Any, rows: np.ndarray, columns: np.ndarray) -> Any:
    """Return some rows and columns of an array, or of a sparse table as its entries."""
    if isinstance(table, np.ndarray):
        return table[np.ix_(rows, columns)]
    return _part_of_entries(table.tocoo(), rows, columns)


def _part_of_entries(entries: Any, rows: np.ndarray, columns: np.ndarray) -> Any:
    """Take a part of a COO table. Its stored zeros and its repeated entries stay as they are."""
    coordinates = []
    for drawn, n_items, of_entries in zip(
        (rows, columns), entries.shape, entries.coords, strict=True
    ):
        new_positions = np.full(n_items, -1, of_entries.dtype)
        new_positions[drawn] = np.arange(len(drawn))
        coordinates.append(new_positions[of_entries])
    is_drawn = (coordinates[0] >= 0) & (coordinates[1] >= 0)
    places = coordinates[0][is_drawn], coordinates[1][is_drawn]
    return type(entries)((entries.data[is_drawn], places), (len(rows), len(columns)))
