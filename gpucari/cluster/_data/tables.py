"""Checking a table for a family of models, and bringing it into the form that the loops take."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from gpucari import _families
from gpucari._inputs.counts import refuse_entries, stored, with_values
from gpucari._inputs.errors import NegativeCellsError, NotBinaryError
from gpucari.cluster._data.missing import Kept, Observed

# A table's range must lie between these, so that float64 can hold its variances.
_LEAST_RANGE = 1e-140
_GREATEST_RANGE = 1e150
# So many values are looked at first, which shows that most tables of real numbers are not rounded.
_FEW_VALUES = 32
# Values may miss a multiple of their step by this share of it, as 0.1 does in single precision.
_MISFIT = 1e-3
# Two values this close, as a share of the largest, are one level: 0.1 + 0.2 is 0.3.
_SAME_LEVEL = 1e-14
# A step below this share of the usual difference between levels is too fine to matter.
_FINEST_STEP = 1e-6


@dataclasses.dataclass
class PreparedTable:
    """The cells that take part in a fit.

    A cell's *exposure* is what its block's mean is multiplied by to give the cell's expectation: 1
    in most models, and with degree correction the count that the margins predict.
    It is `base` times its row's and its column's, plus its entry in `counts`.
    """

    cells: Any  # CSR of float64, or an array of any type until a batch makes it float64
    counts: Any  # in the same form, or None if no cell is missing
    base: int
    n_observed: int  # the number of cells that are not missing
    exposures: tuple[np.ndarray, np.ndarray]
    kept: Kept  # which of the user's rows and columns these are
    mean: float  # for each unit of exposure
    constant: float = 0.0  # what the log-likelihood has in addition to the family's scores
    origin: float = 0.0  # a given cell is the origin plus the unit times its value here
    unit: float = 1.0
    powers: int = 1  # the highest power of the cells whose sums the family needs
    least_variance: float = _families.LEAST_VARIANCE  # of a block, as a share of the table's
    dispersion: float = 1.0  # by which counts and their exposures have been divided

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
    refuse_entries(cells, name, stored(cells) < 0, reason, NegativeCellsError)


def binary_cells(cells: Any, name: str, threshold: float | None) -> Any:
    """Return a table of 0, 1 and NaN, which it must already be if there is no threshold."""
    refuse_negative(cells, name)
    values = stored(cells)
    if threshold is not None:
        return with_values(cells, np.where(np.isnan(values), np.nan, values > threshold))
    faulty = (values > 0) & (values != 1)
    if faulty.any():
        is_real = (values % 1 > 0).any()
        other = "GaussianLBM fits real numbers" if is_real else "PoissonLBM fits counts"
        reason = f"BernoulliLBM takes 0 and 1, or binarize=; {other}"
        refuse_entries(cells, name, faulty, reason, NotBinaryError)
    return cells


def _plain_table(
    given: Observed, kept: Kept, mean: float, exposure: float = 1.0, **details: Any
) -> PreparedTable:
    """Return a table in which every observed cell has the same `exposure`."""
    n_rows, n_columns = given.cells.shape
    counts = given.counts
    if counts is not None and exposure != 1:
        counts = counts * exposure
    exposures = np.full(n_rows, exposure), np.ones(n_columns)
    return PreparedTable(
        given.cells, counts, given.base, given.n_observed(), exposures, kept, mean, **details
    )


def _total(given: Observed, name: str) -> float:
    with np.errstate(over="ignore"):
        total = float(stored(given.cells).sum(dtype=float))
    if not 0 < total < np.inf:
        raise ValueError(f"{name} must have a positive, finite total, not {total}")
    return total


def count_table(given: Observed, kept: Kept, name: str) -> PreparedTable:
    """Prepare counts. Their exposure is the mean count, so that the table's mean is 1."""
    total = _total(given, name)
    mean = total / given.n_observed()
    return _plain_table(given, kept, 1.0, exposure=mean, constant=total * math.log(mean), unit=mean)


def corrected_table(given: Observed, kept: Kept, name: str) -> PreparedTable:
    """Prepare complete counts, whose exposure is what their row's and column's sums predict."""
    cells = given.cells
    total = _total(given, name)
    row_sums = cells.sum(axis=1, dtype=float)
    column_shares = cells.sum(axis=0, dtype=float) / total
    return PreparedTable(
        cells,
        counts=None,
        base=1,
        n_observed=math.prod(cells.shape),
        exposures=(row_sums, column_shares),
        kept=kept,
        mean=1.0,
        constant=-total * math.log(total),
        unit=1 / total,
    )


def binary_table(given: Observed, kept: Kept) -> PreparedTable:
    """Prepare a table of 0 and 1."""
    return _plain_table(given, kept, float(stored(given.cells).sum()) / given.n_observed())


def real_table(given: Observed, kept: Kept, name: str, family: int) -> PreparedTable:
    """Prepare real numbers, with mean 0 and variance 1, so that no variance cancels."""
    values = stored(given.cells)
    is_observed = Ellipsis if given.counts is None else stored(given.counts) > 0
    observed = values[is_observed].ravel()
    low, high = float(observed.min()), float(observed.max())
    if observed.size > 1 and not _LEAST_RANGE < high - low < _GREATEST_RANGE:
        raise ValueError(
            f"{name} must vary, by between 1e-140 and 1e150 so that its variances can be held; "
            f"it runs from {low} to {high}"
        )

    # The values are first brought between 0 and 1, so that no sum of their squares can overflow.
    extent = high - low or 1
    standardised = np.subtract(observed, low, dtype=float) / extent
    mean = standardised.mean()
    standardised -= mean
    deviation = math.sqrt(np.vdot(standardised, standardised) / observed.size) or 1
    standardised /= deviation
    if observed.size < values.size:
        with_zeros = np.zeros(values.shape)
        with_zeros[is_observed] = standardised
        standardised = with_zeros

    unit = deviation * extent
    # No block can be known more closely than it was rounded. Without this floor, a block of tied
    # ratings has an almost unbounded likelihood. It is the variance of a uniform rounding error.
    rounding_variance = (_rounding_step(observed) / unit) ** 2 / 12
    return _plain_table(
        given.with_values(standardised.reshape(values.shape)),
        kept,
        0.0,
        constant=-observed.size * (math.log(unit) + math.log(2 * math.pi) / 2),
        origin=low + mean * (high - low),
        unit=unit,
        powers=_families.powers(family),
        least_variance=max(rounding_variance, _families.LEAST_VARIANCE),
    )


def _rounding_step(values: np.ndarray) -> float:
    """Return the largest step of which all differences are multiples, or 0 if it is negligible.

    This is Euclid's algorithm on all the differences at once: a step that does not divide some of
    them is replaced by the smallest remainder.
    """
    if len(values) > _FEW_VALUES:
        sample = np.unique(values[:_FEW_VALUES])
        if len(sample) > 3 and not _rounding_step(sample):
            return 0.0
    levels = np.unique(values).astype(float)
    differences = np.diff(levels)
    differences = differences[differences > _SAME_LEVEL * np.abs(levels).max()]
    step = differences.min(initial=np.inf)
    while len(differences) and step > _FINEST_STEP * np.median(differences):
        misfits = np.abs(differences / step - np.rint(differences / step))
        if misfits.max() < _MISFIT:
            return float(step)
        step *= misfits[misfits >= _MISFIT].min()
    return 0.0
