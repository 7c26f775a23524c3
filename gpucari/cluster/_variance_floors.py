"""Explaining why a variance of a Gaussian fit is at a floor, and what the user can do about it."""

import numpy as np

from gpucari import _families
from gpucari._inputs.counts import stored
from gpucari.cluster._data.tables import PreparedTable
from gpucari.cluster._em.objectives import Objective
from gpucari.cluster._em.statistics import TableInBatch

_ROUNDING = 1e-12  # the error of a variance that comes from sums, as a share of the table's
_NARROW = 1e-3  # a row or column with less than this share of the table's variance is out of scale
_TIES_BY_CHANCE = 2  # so many cells of rounded data may be equal for no reason


def floor_warning(
    in_batch: TableInBatch, objective: Objective, memberships: list[np.ndarray]
) -> str | None:
    """Return a warning if a floor, other than that of rounding, has set a variance of this fit."""
    blocks = in_batch.block_sums(objective, memberships)
    least = in_batch.table.least_variance
    pooled = blocks.pooled_variance(objective.family)
    means, variances = (
        x[0] for x in _families.parameters(objective.family, *blocks, pooled, least)
    )
    _, squares, cells = (x[0] for x in blocks)
    if objective.family == _families.POOLED:
        without_floor = 1 - np.average(means**2, weights=cells)
    else:
        without_floor = squares / np.maximum(cells, _families.TINY) - means**2
    is_raised = variances > without_floor + _ROUNDING
    is_rounding = (variances == least) & (least > _families.LEAST_VARIANCE)
    floored_cells = np.where(is_raised & ~is_rounding, cells, 0)
    if floored_cells.max() < 0.5:  # the blocks of a dead cluster hold no cell
        return None
    # The largest of these blocks has the most effect on the likelihood.
    k, l = np.unravel_index(floored_cells.argmax(), floored_cells.shape)
    rows = np.flatnonzero(memberships[0].argmax(axis=0) == k)
    columns = np.flatnonzero(memberships[1].argmax(axis=0) == l)
    remedy = _remedy(in_batch.table, objective, rows, columns, variances[k, l])
    return f"a block's variance is at its floor, which affects the fit and its ICL: {remedy}"


def _remedy(
    table: PreparedTable,
    objective: Objective,
    rows: np.ndarray,
    columns: np.ndarray,
    variance: float,
) -> str:
    """Name the likeliest cause of one block's tiny variance, and its remedy."""
    or_pool = "" if objective.family == _families.POOLED else ", or use equal_variances=True"
    block = _observed_values(table, rows, columns)
    if len(block) > _TIES_BY_CHANCE and np.ptp(block) == 0:
        return (
            "its cells are all equal. If that value stands for a missing one, write NaN; "
            f"otherwise leave out the constant rows or columns{or_pool}"
        )
    if len(block) > 1:
        all_rows, all_columns = map(np.arange, table.cells.shape)
        if _observed_values(table, all_rows, columns).var() < _NARROW:
            return "its columns vary far less than the table does, so scale the columns"
        if _observed_values(table, rows, all_columns).var() < _NARROW:
            return "its rows vary far less than the table does, so scale the rows"
    if variance > _families.LEAST_VARIANCE:
        return f"it has too few cells for a variance. Allow fewer clusters{or_pool}"
    return (
        f"it is below {_families.LEAST_VARIANCE} of the table's. Look for outliers, and for codes "
        "that stand for missing values"
    )


def _observed_values(table: PreparedTable, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the observed cells of some rows and columns, in any order."""
    values = stored(table.cells[np.ix_(rows, columns)]).ravel()
    if table.counts is None:
        return values
    return values[stored(table.counts[np.ix_(rows, columns)]).ravel() > 0]
