"""Counts that vary more than Poisson's do, and the quasi-likelihood that allows for it.

The *dispersion* is the ratio of the counts' variance to their mean. The quasi-likelihood
(Wedderburn, 1974) divides the cells' log-likelihood by it, which is the same as fitting the counts
divided by it.
"""

import dataclasses
import math
import numbers
from typing import Any, NamedTuple

import numpy as np

from gpucari import _families
from gpucari._inputs.counts import stored
from gpucari.cluster._data.tables import PreparedTable
from gpucari.cluster._em.memberships import one_hot
from gpucari.cluster._search.results import StartResults

# Dispersions within this factor count as the same. A fit explains a part of the noise, so one that
# followed every smaller fall of the estimate would creep towards too many clusters.
_SAME_DISPERSION = 1.25
# Counts get a warning only if their dispersion is also so many standard errors above 1.
_CLEAR_ERRORS = 5
# Fits and estimates alternate at most so often. Two rounds nearly always settle them.
MOST_ROUNDS = 4


class Estimate(NamedTuple):
    """A dispersion, and the standard error that it would have for Poisson counts."""

    ratio: float
    standard_error: float


def checked_dispersion(dispersion: Any) -> float | None:
    """Return a dispersion that was given as a number, or None for "auto"."""
    if isinstance(dispersion, str) and dispersion == "auto":
        return None
    is_number = isinstance(dispersion, numbers.Real) and not isinstance(dispersion, bool)
    if not (is_number and 0 < float(dispersion) < math.inf):
        raise ValueError(f"dispersion must be a positive number or 'auto', not {dispersion!r}")
    return float(dispersion)


def with_dispersion(table: PreparedTable, dispersion: float) -> PreparedTable:
    """Return a table of counts whose log-likelihood is divided by this dispersion.

    The exposures are divided as the cells are, so the blocks' means stay as they were.
    """
    if dispersion == table.dispersion:
        return table
    factor = table.dispersion / dispersion
    rows, columns = table.exposures
    return dataclasses.replace(
        table,
        cells=table.cells * factor,
        counts=None if table.counts is None else table.counts * factor,
        exposures=(rows * factor, columns),
        constant=table.constant * factor,
        dispersion=dispersion,
    )


def estimate_dispersion(table: PreparedTable, results: StartResults | None) -> Estimate:
    """Return the sum of (x - m)^2 over the sum of m, with the means m of a fit or of one block.

    The square is multiplied out, so that only the stored cells are visited.
    """
    if results is None:
        rows, columns = (np.ones((1, n_items)) for n_items in table.cells.shape)
    else:
        rows, columns = (one_hot(x.argmax(axis=0), len(x)) for x in results.best.memberships)
    row_exposures, column_exposures = table.exposures
    weighted_rows = rows * row_exposures
    weighted_columns = columns * column_exposures
    sums = rows @ table.cells @ columns.T
    exposures = table.base * np.outer(weighted_rows.sum(axis=1), weighted_columns.sum(axis=1))
    squared_exposures = table.base * np.outer(
        weighted_rows @ row_exposures, weighted_columns @ column_exposures
    )
    if table.counts is not None:  # then all the observed cells have one exposure
        listed = rows @ table.counts @ columns.T
        exposures += listed
        squared_exposures += listed * row_exposures[0]

    means = sums / np.maximum(exposures, _families.TINY)
    values = stored(table.cells).astype(float, copy=False)
    products = (means * (weighted_rows @ table.cells @ weighted_columns.T)).sum()
    squared_means = (means**2 * squared_exposures).sum()
    total = sums.sum()
    ratio = (np.vdot(values, values) - 2 * products + squared_means) / total
    # A Poisson count's (x - m)^2 has the variance 2 m^2 + m.
    standard_error = math.sqrt(2 * squared_means + total) / total
    return Estimate(float(ratio * table.dispersion), standard_error)


def revised(table: PreparedTable, results: StartResults | None) -> PreparedTable | None:
    """Return the table with its estimated dispersion, or None if it has about that already.

    An estimate that Poisson counts could well give is taken for 1, and so is any below 1.
    """
    estimate = estimate_dispersion(table, results)
    is_poisson = estimate.ratio < max(_SAME_DISPERSION, 1 + 2 * estimate.standard_error)
    dispersion = 1.0 if is_poisson else estimate.ratio
    if is_poisson and table.dispersion == 1:
        return None
    if not is_poisson and 1 / _SAME_DISPERSION < dispersion / table.dispersion < _SAME_DISPERSION:
        return None
    return with_dispersion(table, dispersion)


def overdispersion_warning(results: StartResults) -> str | None:
    """Return a warning if the counts clearly vary more within the fitted blocks than Poisson's."""
    estimate = estimate_dispersion(results.in_batch.table, results)
    if estimate.ratio < max(_SAME_DISPERSION, 1 + _CLEAR_ERRORS * estimate.standard_error):
        return None
    return (
        f"the counts are overdispersed: within the blocks their variance is {estimate.ratio:.3g} "
        "times their mean, so ICL chooses too many clusters; use dispersion='auto' (on the "
        "command line, --dispersion auto)"
    )
