"""The two measures of association of a table of counts, as means of a function of its lift.

A cell's lift, delta, is its count divided by the count expected if rows and columns were
independent.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpucari._inputs.counts import checked_table

Measure = Callable[[np.ndarray], np.ndarray]

_TINY = np.finfo(float).tiny


def share(part: Any, whole: Any) -> np.ndarray:
    """Divide non-negative numbers, taking a part of nothing as 0."""
    return part / np.maximum(whole, _TINY)


def excess(lift: np.ndarray) -> np.ndarray:
    """Return what phi-squared averages over the counts."""
    return lift - 1


def logarithm(lift: np.ndarray) -> np.ndarray:
    """Return what mutual information averages. It stays finite at 0, so 0 log 0 is 0."""
    return np.log(np.maximum(lift, _TINY))


MEASURES: dict[str, Measure] = {"phi_squared": excess, "mutual_information": logarithm}


def lift_of(counts: Any, row_sums: Any, column_sums: Any, total: Any) -> np.ndarray:
    """Return the lift of cells from their margins, in an order that cannot overflow."""
    return share(share(counts, row_sums), column_sums / total)


def block_lift(blocks: np.ndarray) -> np.ndarray:
    """Return the lift of dense tables of shape (..., k, l)."""
    row_sums, column_sums = blocks.sum(axis=-1, keepdims=True), blocks.sum(axis=-2, keepdims=True)
    return lift_of(blocks, row_sums, column_sums, row_sums.sum(axis=-2, keepdims=True))


def block_association(blocks: np.ndarray, measure: Measure) -> Any:
    """Return a measure of dense tables of shape (..., k, l)."""
    shares = blocks / blocks.sum(axis=(-2, -1), keepdims=True)
    return np.maximum((shares * measure(block_lift(blocks))).sum(axis=(-2, -1)), 0.0)


class CountTable(NamedTuple):
    """A checked table with its margins. Dense and sparse input become the same CSR array."""

    cells: Any
    row_sums: np.ndarray
    column_sums: np.ndarray
    total: float

    @classmethod
    def of(cls, x: Any, name: str) -> "CountTable":
        """Check a dense or sparse table of non-negative weights."""
        from scipy.sparse import csr_array

        cells = csr_array(checked_table(x, name).astype(float, copy=False))
        cells.eliminate_zeros()
        with np.errstate(over="ignore"):
            total = float(cells.data.sum())
        if not 0 < total < np.inf:
            raise ValueError(f"{name} must have a positive, finite total, not {total}")
        return cls(cells, cells.sum(axis=1), cells.sum(axis=0), total)

    def lift(self) -> np.ndarray:
        """Return the lift of the stored cells."""
        row_sums = self.row_sums.repeat(np.diff(self.cells.indptr))
        return lift_of(self.cells.data, row_sums, self.column_sums[self.cells.indices], self.total)

    def association(self, measure: Measure) -> float:
        """Return a measure of the whole table."""
        return max(float((self.cells.data / self.total * measure(self.lift())).sum()), 0.0)

    def occupied_shape(self) -> tuple[int, int]:
        """Count the rows and the columns that are not all zero."""
        return int(np.count_nonzero(self.row_sums)), int(np.count_nonzero(self.column_sums))
