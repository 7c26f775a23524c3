"""A table's cells, and which of them are missing, in the form that takes the least room.

How a table is stored depends on what it holds, and not on how it was given.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from gpucari._inputs.counts import checked_table, refuse_entries, stored, with_values
from gpucari._inputs.table_forms import is_sparse
from gpucari._support.limits import require_room

_DENSE_SHARE, _ALWAYS_DENSE = 0.2, 2**15
# A gap among unstored zeros is counted as one cell less. This much of it stays, so that rounding
# cannot give a block of nothing but gaps a negative number of cells.
_TRACE = 1e-10
WHO_FITS_MISSING = (
    "missing (NaN) cells are fitted only by BernoulliLBM, GaussianLBM and "
    "PoissonLBM(degree_corrected=False)"
)


# For each row and for each column of a table, whether it takes part in a fit.
Kept: TypeAlias = tuple[np.ndarray, np.ndarray]


class Observed(NamedTuple):
    """Cells that are 0 where they are missing.

    A cell counts as `base` plus its entry in `counts`. So a table that is mostly missing lists the
    observed cells, over a base of 0, and one that is mostly 0 lists the gaps, over a base of 1.
    """

    cells: Any  # an array, or CSR of float64
    counts: Any = None  # in the same form and with the same entries, or None if there is no gap
    base: int = 1

    def number(self) -> int:
        """Return how many cells are observed."""
        listed = 0 if self.counts is None else np.rint(stored(self.counts)).sum(dtype=float)
        return self.base * math.prod(self.cells.shape) + int(listed)

    def with_values(self, values: np.ndarray) -> "Observed":
        """Return the same table with other values for what it stores."""
        return self._replace(cells=with_values(self.cells, values))

    def counted(self, memberships: np.ndarray) -> np.ndarray:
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
    if (gaps := _gaps(cells)) is not None:
        refuse_entries(cells, name, gaps, WHO_FITS_MISSING)


def _gaps(cells: Any) -> np.ndarray | None:
    """Return which of the stored values are NaN, or None if there is none."""
    values = stored(cells)
    return (
        np.isnan(values) if values.dtype.kind == "f" and np.isnan(values.min(initial=0)) else None
    )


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
    if (gaps := _gaps(cells)) is None:
        return np.ones(n_rows, bool), np.ones(n_columns, bool)
    in_rows, in_columns = _count_marked(cells, gaps)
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
    size, values, gaps = math.prod(cells.shape), stored(cells), _gaps(cells)
    lists_observed = absent_is_missing and is_sparse(cells) and cells.nnz < size
    few = _DENSE_SHARE * size if size > _ALWAYS_DENSE else 0
    known = (cells.nnz if lists_observed else size) - (0 if gaps is None else gaps.sum())
    if known < few:
        return _listing_observed(cells if lists_observed else _dense(cells, 0))
    if not (lists_observed or needs_zeros) and np.count_nonzero(values) < few:
        return _listing_gaps(cells, gaps is not None)
    cells = _dense(cells, np.nan if lists_observed else 0)
    if gaps is None and not lists_observed:
        return Observed(cells)
    gaps = np.isnan(cells)
    return Observed(np.where(gaps, 0, cells), ~gaps, 0)


def _dense(cells: Any, absent: float) -> np.ndarray:
    if not is_sparse(cells):
        return np.ascontiguousarray(cells)
    hint = "fit a model of counts, or if the unstored cells are unknown, use absent='missing'"
    require_room("the table, made dense,", cells.shape, 40, hint)
    dense, entries = np.full(cells.shape, float(absent)), cells.tocoo()
    dense[entries.coords] = entries.data
    return dense


def _listing_observed(cells: Any) -> Observed:
    known = ~np.isnan(values := stored(cells))
    places = [x[known] for x in cells.tocoo().coords] if is_sparse(cells) else np.nonzero(known)
    listed = csr_array((values[known], tuple(places)), cells.shape)
    return Observed(listed, with_values(listed, np.ones(listed.nnz)), 0)


def _listing_gaps(cells: Any, has_missing: bool) -> Observed:
    listed = csr_array(cells, dtype=float)
    listed.eliminate_zeros()
    if not has_missing:
        return Observed(listed)
    gaps = np.isnan(listed.data)
    listed.data[gaps] = 0
    return Observed(listed, with_values(listed, gaps * (_TRACE - 1)))
