"""A table's cells, and which of them are missing, in the form that takes the least room.

How a table is stored depends on what it holds, and not on how it was given.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from gpucari._inputs.counts import checked_table, refuse_entries, stored, with_values
from gpucari._inputs.errors import MissingCellsError
from gpucari._inputs.table_forms import is_sparse
from gpucari._support.limits import require_room

# A table is stored as a sparse one if it has to list less than this share of its cells.
_SPARSE_SHARE = 0.2
# Up to so many cells, products with a dense table are quicker however few of them are listed.
_ALWAYS_DENSE = 2**15
# A missing cell among unstored zeros is counted as one cell less. This much of it stays, so that
# rounding cannot give a block of nothing but missing cells a negative number of cells.
_TRACE = 1e-10
# For each cell of a table that is made dense: itself, its centred copy, its square and its mask.
_DENSE_BYTES = 40
WHO_FITS_MISSING = (
    "missing (NaN) cells are fitted only by BernoulliLBM, GaussianLBM and "
    "PoissonLBM(degree_corrected=False)"
)


# For each row and for each column of a table, whether it takes part in a fit.
Kept: TypeAlias = tuple[np.ndarray, np.ndarray]


class Observed(NamedTuple):
    """Cells that are 0 where they are missing.

    A cell counts as `base` plus its entry in `counts`. So a table that is mostly missing lists the
    observed cells, over a base of 0, and one that is mostly 0 lists the missing ones, over 1.
    """

    cells: Any  # an array, or CSR of float64
    counts: Any = None  # in the same form and with the same entries, or None if none is missing
    base: int = 1

    def n_observed(self) -> int:
        """Return how many cells are observed."""
        listed = 0 if self.counts is None else np.rint(stored(self.counts)).sum(dtype=float)
        return self.base * math.prod(self.cells.shape) + int(listed)

    def with_values(self, values: np.ndarray) -> "Observed":
        """Return the same table with other values for what it stores."""
        return self._replace(cells=with_values(self.cells, values))

    def observed_by_cluster(self, memberships: np.ndarray) -> np.ndarray:
        """Count each row's observed cells by cluster, given the columns' (J, L) memberships."""
        everywhere = self.base * memberships.sum(axis=0, keepdims=True)
        return everywhere if self.counts is None else everywhere + self.counts @ memberships


def checked_cells(x: Any, name: str, absent_is_missing: bool = False) -> Any:
    """Return a table of finite numbers and NaN: as CSR if it is sparse, else whole or float64."""
    cells = checked_table(x, name, signed=True, gaps=True, absent_is_missing=absent_is_missing)
    if not all(cells.shape):
        raise ValueError(f"{name} must have rows and columns, not shape {cells.shape}")
    return cells.astype(float, copy=False) if cells.dtype.kind == "f" else cells


def refuse_missing(cells: Any, name: str) -> None:
    """Refuse missing cells, for an estimator that needs the sums of whole rows and columns."""
    is_missing = _missing_values(cells)
    if is_missing is not None:
        refuse_entries(cells, name, is_missing, WHO_FITS_MISSING, MissingCellsError)


def _missing_values(cells: Any) -> np.ndarray | None:
    """Return which of the stored values are NaN, or None if there is none."""
    values = stored(cells)
    # The minimum is NaN if any value is, and finding it allocates nothing.
    if values.dtype.kind == "f" and np.isnan(values.min(initial=0)):
        return np.isnan(values)
    return None


def nonzero_items(cells: Any) -> Kept:
    """Tell which rows and which columns have a cell other than 0."""
    in_rows, in_columns = _count_marked(cells, stored(cells) != 0)
    return in_rows > 0, in_columns > 0


def observed_items(cells: Any, absent_is_missing: bool) -> Kept:
    """Tell which rows and which columns have a cell that is not missing."""
    n_rows, n_columns = cells.shape
    if absent_is_missing and is_sparse(cells):
        in_rows, in_columns = _count_marked(cells, ~np.isnan(cells.data))
        return in_rows > 0, in_columns > 0
    is_missing = _missing_values(cells)
    if is_missing is None:
        return np.ones(n_rows, bool), np.ones(n_columns, bool)
    in_rows, in_columns = _count_marked(cells, is_missing)
    return in_rows < n_columns, in_columns < n_rows


def _count_marked(cells: Any, marks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Count the marks of each row and of each column. There is a mark for each stored value."""
    marked = with_values(cells, marks)
    return marked.sum(axis=1), marked.sum(axis=0)


def only_kept(cells: Any, kept: Kept) -> Any:
    """Return some of a table's rows and columns. If that is all of them, nothing is copied."""
    rows, columns = kept
    if not rows.all():
        cells = cells[rows]
    if not columns.all():
        cells = cells[:, columns]
    return cells


def observed(cells: Any, absent_is_missing: bool = False, needs_zeros: bool = False) -> Observed:
    """Bring checked cells into their best form. If a model `needs_zeros`, they are all stored."""
    n_cells = math.prod(cells.shape)
    is_missing = _missing_values(cells)
    lacks_unstored = absent_is_missing and is_sparse(cells) and cells.nnz < n_cells
    n_observed = cells.nnz if lacks_unstored else n_cells
    if is_missing is not None:
        n_observed -= is_missing.sum()
    most_listed = _SPARSE_SHARE * n_cells if n_cells > _ALWAYS_DENSE else 0

    if n_observed < most_listed:
        return _listing_observed(cells if lacks_unstored else _dense(cells, 0))
    may_omit_zeros = not (lacks_unstored or needs_zeros)
    if may_omit_zeros and np.count_nonzero(stored(cells)) < most_listed:
        return _listing_nonzero(cells, has_missing=is_missing is not None)
    cells = _dense(cells, np.nan if lacks_unstored else 0)
    if is_missing is None and not lacks_unstored:
        return Observed(cells)
    is_missing = np.isnan(cells)
    return Observed(np.where(is_missing, 0, cells), counts=~is_missing, base=0)


def _dense(cells: Any, unstored_value: float) -> np.ndarray:
    if not is_sparse(cells):
        return np.ascontiguousarray(cells)
    hint = "fit a model of counts, or if the unstored cells are unknown, use absent='missing'"
    require_room("the table, made dense,", cells.shape, _DENSE_BYTES, hint)
    dense = np.full(cells.shape, float(unstored_value))
    entries = cells.tocoo()
    dense[entries.coords] = entries.data
    return dense


def _listing_observed(cells: Any) -> Observed:
    """Store only the cells that are not missing."""
    values = stored(cells)
    is_observed = ~np.isnan(values)
    if is_sparse(cells):
        coordinates = tuple(index[is_observed] for index in cells.tocoo().coords)
    else:
        coordinates = np.nonzero(is_observed)
    listed = csr_array((values[is_observed], coordinates), cells.shape)
    return Observed(listed, counts=with_values(listed, np.ones(listed.nnz)), base=0)


def _listing_nonzero(cells: Any, has_missing: bool) -> Observed:
    """Store only the cells that are not 0, and those that are missing."""
    listed = csr_array(cells, dtype=float)
    listed.eliminate_zeros()
    if not has_missing:
        return Observed(listed)
    is_missing = np.isnan(listed.data)
    listed.data[is_missing] = 0
    return Observed(listed, counts=with_values(listed, is_missing * (_TRACE - 1)))
