"""Checking a table for a family of models, and bringing it into the form that the loops take."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from gpucari import _families
from gpucari._inputs.counts import refuse_entries, stored, with_values
from gpucari.cluster._data.missing import Kept, Observed

_FEW_VALUES = 32
_MISFIT = 1e-3  # of a step; single precision leaves less in decimals such as 0.1


@dataclasses.dataclass
class PreparedTable:
    """The cells that take part in a fit.

    A cell's exposure is `base` times its row's and its column's, plus its entry in `counts`.
    """

    cells: Any  # CSR of float64, or an array of any type until a batch makes it float64
    counts: Any  # in the same form, or None if no cell is missing
    base: int
    observed: int  # the number of cells that are not missing
    exposures: tuple[np.ndarray, np.ndarray]
    kept: Kept  # which of the user's rows and columns these are
    mean: float  # for each unit of exposure
    constant: float = 0.0  # what the log-likelihood has in addition to the family's scores
    origin: float = 0.0  # a given cell is the origin plus the unit times its value here
    unit: float = 1.0
    powers: int = 1  # the highest power of the cells whose sums the family needs
    least_variance: float = _families.LEAST_VARIANCE  # of a block, as a share of the table's

    @property
    def form(self) -> tuple[Any, ...]:
        """What the tables of one batch have in common."""
        return self.cells.shape, type(self.cells), self.counts is None, self.base

    @functools.cached_property
    def margins(self) -> list[np.ndarray]:
        """The exposure of the observed cells of each row, and of each column."""
        rows, columns = self.exposures
        margins = [self.base * rows * columns.sum(), self.base * columns * rows.sum()]
        if self.counts is None:
            return margins
        return [x + self.counts.sum(axis=1 - axis) for axis, x in enumerate(margins)]

    @functools.cached_property
    def exposure(self) -> float:
        """The exposure of all of them together."""
        return float(self.margins[0].sum())

    def one_block_likelihood(self, family: int) -> float:
        """Return the family's score for no clusters at all, from which a fit's gain is measured."""
        for_sum, for_squares, for_exposure = _families.scores(family, self.mean, 1.0)
        return float(self.exposure * (for_sum * self.mean + for_squares + for_exposure))


def refuse_negative(cells: Any, name: str) -> None:
    """Refuse a table that cannot hold counts."""
    # scikit-learn recognises this refusal by its first four words.
    reason = "Negative values in data are not allowed; GaussianLBM fits real numbers"
    refuse_entries(cells, name, stored(cells) < 0, reason)


def binary_cells(cells: Any, name: str, threshold: float | None) -> Any:
    """Return a table of 0, 1 and NaN, which it must already be if there is no threshold."""
    refuse_negative(cells, name)
    values = stored(cells)
    if threshold is not None:
        return with_values(cells, np.where(np.isnan(values), np.nan, values > threshold))
    if (faulty := (values > 0) & (values != 1)).any():
        is_real = (values % 1 > 0).any()
        other = "GaussianLBM fits real numbers" if is_real else "PoissonLBM fits counts"
        refuse_entries(cells, name, faulty, f"BernoulliLBM takes 0 and 1, or binarize=; {other}")
    return cells


def _plain_table(
    given: Observed, kept: Kept, mean: float, each: float = 1.0, **details: Any
) -> PreparedTable:
    """Return a table in which `each` observed cell has the same exposure."""
    rows, columns = given.cells.shape
    counts = given.counts if given.counts is None or each == 1 else given.counts * each
    exposures = np.full(rows, each), np.ones(columns)
    return PreparedTable(
        given.cells, counts, given.base, given.number(), exposures, kept, mean, **details
    )


def _total(given: Observed, name: str) -> float:
    with np.errstate(over="ignore"):
        total = float(stored(given.cells).sum(dtype=float))
    if not 0 < total < np.inf:
        raise ValueError(f"{name} must have a positive, finite total, not {total}")
    return total


def count_table(given: Observed, kept: Kept, name: str) -> PreparedTable:
    """Prepare counts. Their exposure is the mean count, so that the table's mean is 1."""
    mean = (total := _total(given, name)) / given.number()
    return _plain_table(given, kept, 1.0, mean, constant=total * math.log(mean), unit=mean)


def corrected_table(given: Observed, kept: Kept, name: str) -> PreparedTable:
    """Prepare counts without gaps, whose exposure is what their row's and column's sums predict."""
    cells, total = given.cells, _total(given, name)
    exposures = cells.sum(axis=1, dtype=float), cells.sum(axis=0, dtype=float) / total
    size, constant = math.prod(cells.shape), -total * math.log(total)
    return PreparedTable(cells, None, 1, size, exposures, kept, 1.0, constant, unit=1 / total)


def binary_table(given: Observed, kept: Kept) -> PreparedTable:
    """Prepare a table of 0 and 1."""
    return _plain_table(given, kept, float(stored(given.cells).sum()) / given.number())


def real_table(given: Observed, kept: Kept, name: str, family: int) -> PreparedTable:
    """Prepare real numbers, with mean 0 and variance 1, so that no variance cancels."""
    values = stored(given.cells)
    known = Ellipsis if given.counts is None else stored(given.counts) > 0
    own = values[known].ravel()
    low, high = float(own.min()), float(own.max())
    if not 1e-140 < high - low < 1e150 and own.size > 1:
        raise ValueError(
            f"{name} must vary, by between 1e-140 and 1e150 so that its variances can be held; "
            f"it runs from {low} to {high}"
        )
    centred = np.subtract(own, low, dtype=float) / (high - low or 1)
    centred -= (middle := centred.mean())
    deviation = math.sqrt(np.vdot(centred, centred) / own.size) or 1
    centred /= deviation
    if own.size < values.size:
        centred, without_gaps = np.zeros(values.shape), centred
        centred[known] = without_gaps
    unit = deviation * (high - low or 1)
    return _plain_table(
        given.with_values(centred.reshape(values.shape)),
        kept,
        0.0,
        constant=-own.size * (math.log(unit) + math.log(2 * math.pi) / 2),
        origin=low + middle * (high - low),
        unit=unit,
        powers=_families.powers(family),
        # No block can be known more closely than it was rounded. Without this floor, a block of
        # tied ratings has an almost unbounded likelihood.
        least_variance=max((_rounding_step(own) / unit) ** 2 / 12, _families.LEAST_VARIANCE),
    )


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
