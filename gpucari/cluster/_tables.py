"""Checking a table for a family of models, and bringing it into the form that the loops take."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from gpucari import _families
from gpucari._inputs.counts import as_dense, as_sparse, is_sparse, refuse_entries, stored
from gpucari._support.limits import require_room

# How a table is stored depends on its share of non-zero cells, and not on how it was given.
_DENSE_SHARE, _ALWAYS_DENSE = 0.2, 2**15
_FEW_VALUES = 32
_MISFIT = 1e-3  # of a step; single precision leaves less in decimals such as 0.1


@dataclasses.dataclass
class Table:
    """The cells that take part in a fit. A cell's exposure is its row's times its column's."""

    cells: Any  # CSR of float64, or an array of any type until a batch makes it float64
    exposures: tuple[np.ndarray, np.ndarray]
    kept: tuple[np.ndarray, np.ndarray]  # which of the given rows and columns take part
    mean: float  # for each unit of exposure
    constant: float = 0.0  # what the log-likelihood has in addition to the family's scores
    origin: float = 0.0  # a given cell is the origin plus the unit times its value here
    unit: float = 1.0
    powers: int = 1  # the highest power of the cells whose sums the family needs
    least_variance: float = _families.LEAST_VARIANCE  # of a block, as a share of the table's

    @functools.cached_property
    def exposure(self) -> float:
        """The exposure of all cells together."""
        return float(self.exposures[0].sum() * self.exposures[1].sum())

    def one_block_likelihood(self, family: int) -> float:
        """Return the family's score for no clusters at all, from which a fit's gain is measured."""
        for_sum, for_squares, for_exposure = _families.scores(family, self.mean, 1.0)
        return float(self.exposure * (for_sum * self.mean + for_squares + for_exposure))


def checked_cells(x: Any, name: str) -> Any:
    """Return a table of finite numbers: as CSR if it is sparse, and else as whole or float64."""
    if is_sparse(x):
        return as_sparse(x, name, "csr", signed=True)
    if (cells := as_dense(x, name, signed=True)).ndim != 2 or not cells.size:
        raise ValueError(f"{name} must have rows and columns, not shape {cells.shape}")
    return cells.astype(float, copy=False) if cells.dtype.kind == "f" else cells


def refuse_negative(cells: Any, name: str) -> None:
    """Refuse a table that cannot hold counts."""
    # scikit-learn recognises this refusal by its first four words.
    reason = "Negative values in data are not allowed; GaussianLBM fits real numbers"
    refuse_entries(cells, name, stored(cells) < 0, reason)


def binary_cells(cells: Any, name: str, threshold: float | None) -> Any:
    """Return a table of 0 and 1, which it must already be if there is no threshold."""
    refuse_negative(cells, name)
    if threshold is not None:
        return (cells > threshold).astype(float)
    values = stored(cells)
    if (faulty := (values != 0) & (values != 1)).any():
        other = "GaussianLBM fits real numbers" if (values % 1).any() else "PoissonLBM fits counts"
        refuse_entries(cells, name, faulty, f"BernoulliLBM takes 0 and 1, or binarize=; {other}")
    return cells


def dense_cells(cells: Any) -> np.ndarray:
    """Return the cells as a C-ordered array."""
    if not is_sparse(cells):
        return np.ascontiguousarray(cells)
    require_room("the table, made dense,", cells.shape, 40, "fit a model of counts instead")
    return cells.toarray()


def _in_best_form(cells: Any) -> Any:
    if is_sparse(cells):
        cells.eliminate_zeros()
    size = math.prod(cells.shape)
    if size <= _ALWAYS_DENSE or np.count_nonzero(stored(cells)) >= _DENSE_SHARE * size:
        return dense_cells(cells)
    return csr_array(cells, dtype=float)


def _all_kept(
    shape: tuple[int, int], row_exposure: float = 1, column_exposure: float = 1
) -> tuple[Any, Any]:
    exposures = np.full(shape[0], float(row_exposure)), np.full(shape[1], float(column_exposure))
    return exposures, (np.ones(shape[0], bool), np.ones(shape[1], bool))


def count_table(cells: Any, name: str, degree_corrected: bool) -> Table:
    """Prepare counts. Their exposure is what chance would give, so that the table's mean is 1."""
    refuse_negative(cells, name)
    cells = _in_best_form(cells)
    with np.errstate(over="ignore"):
        total = float(stored(cells).sum(dtype=float))
    if not 0 < total < np.inf:
        raise ValueError(f"{name} must have a positive, finite total, not {total}")
    if not degree_corrected:
        (rows, columns), mean = cells.shape, total / math.prod(cells.shape)
        everything = _all_kept(cells.shape, total / rows, 1 / columns)
        return Table(cells, *everything, 1.0, total * math.log(mean), unit=mean)
    row_sums, column_sums = cells.sum(axis=1, dtype=float), cells.sum(axis=0, dtype=float)
    kept = row_sums > 0, column_sums > 0
    if not (kept[0].all() and kept[1].all()):
        cells = _in_best_form(cells[kept[0]][:, kept[1]])
    exposures = row_sums[kept[0]], column_sums[kept[1]] / total
    return Table(cells, exposures, kept, 1.0, -total * math.log(total), unit=1 / total)


def binary_table(cells: Any) -> Table:
    """Prepare a table of 0 and 1."""
    mean = float(stored(cells).sum()) / math.prod(cells.shape)
    return Table(_in_best_form(cells), *_all_kept(cells.shape), mean)


def real_table(cells: Any, name: str, family: int) -> Table:
    """Prepare real numbers, with mean 0 and variance 1, so that no variance cancels."""
    cells = dense_cells(cells)
    low, high = float(cells.min()), float(cells.max())
    if not 1e-140 < high - low < 1e150 and cells.size > 1:
        raise ValueError(
            f"{name} must vary, by between 1e-140 and 1e150 so that its variances can be held; "
            f"it runs from {low} to {high}"
        )
    centred = np.subtract(cells, low, dtype=float) / (high - low or 1)
    centred -= (middle := centred.mean())
    deviation = math.sqrt(np.vdot(centred, centred) / cells.size) or 1
    centred /= deviation
    origin, unit = low + middle * (high - low), deviation * (high - low or 1)
    constant = -cells.size * (math.log(unit) + math.log(2 * math.pi) / 2)
    # No block can be known more closely than it was rounded. Without this floor, a block of tied
    # ratings has an almost unbounded likelihood.
    least = max((_rounding_step(cells.ravel()) / unit) ** 2 / 12, _families.LEAST_VARIANCE)
    powers = _families.powers(family)
    return Table(centred, *_all_kept(cells.shape), 0.0, constant, origin, unit, powers, least)


def _rounding_step(values: np.ndarray) -> float:
    """Return the largest step of which all differences are multiples, or 0 if it is negligible."""
    # A few values are enough to show that most tables of real numbers have none.
    if (
        len(values) > _FEW_VALUES
        and len(few := np.unique(values[:_FEW_VALUES])) > 3
        and not _rounding_step(few)
    ):
        return 0.0
    levels = np.unique(values).astype(float)
    gaps = np.diff(levels)
    gaps = gaps[gaps > 1e-14 * np.abs(levels).max()]  # 0.1 + 0.2 is the same level as 0.3
    step = gaps.min(initial=np.inf)
    while len(gaps) and step > 1e-6 * np.median(gaps):  # Euclid's algorithm, on all gaps at once
        misfits = np.abs(gaps / step - np.rint(gaps / step))
        if misfits.max() < _MISFIT:
            return float(step)
        step *= misfits[misfits >= _MISFIT].min()
    return 0.0
