"""How strongly the rows and columns of a table of counts are associated, and what blocks keep."""

from typing import Any, NamedTuple

import numpy as np

from gpucari._aggregation import Blocks
from gpucari._correspondence import CorrespondenceAnalysis, correspondence_analysis
from gpucari._counts import as_dense
from gpucari._docstrings import shares_parameters
from gpucari._limits import require_room
from gpucari._measures import (
    MEASURES,
    CountTable,
    Measure,
    block_association,
    block_lift,
    excess,
    logarithm,
    share,
)

__all__ = [
    "CorrespondenceAnalysis",
    "aggregate",
    "approximation",
    "chi_squared",
    "correspondence_analysis",
    "cramer",
    "delta",
    "g_squared",
    "loss",
    "mutual_information",
    "pearson",
    "phi_squared",
    "tschuprow",
]


class _Measured(NamedTuple):
    value: Any
    total: Any
    rows: Any  # that are not all zero
    columns: Any


def _measured(x: Any, measure: Measure) -> _Measured:
    if len(getattr(x, "shape", ())) == 2 or (stack := as_dense(x, "x")).ndim <= 2:
        table = CountTable.of(x, "x")
        return _Measured(table.association(measure), table.total, *table.occupied_shape())
    stack = stack.astype(float, copy=False)
    totals = stack.sum(axis=(-2, -1))
    for position in np.argwhere(~((totals > 0) & (totals < np.inf)))[:1].tolist():
        raise ValueError(f"x{position} must have a positive, finite total, not {totals[*position]}")
    lines = (stack.any(axis=axis).sum(axis=-1) for axis in (-1, -2))
    return _Measured(block_association(stack, measure), totals, *lines)


def _root(value: Any) -> Any:
    root = np.sqrt(np.minimum(value, 1.0))
    return root if np.ndim(root) else float(root)


@shares_parameters
def phi_squared(x: Any) -> Any:
    """Compute Pearson's mean square contingency: chi-squared divided by the total.

    Parameters
    ----------
    {tables}

    Returns
    -------
    float, or array of the stack's leading shape
        From 0, for independence, to ``min(I, J) - 1``.

    Examples
    --------
    >>> gpucari.association.phi_squared([[3, 1], [1, 3]])
    0.25
    """
    return _measured(x, excess).value


@shares_parameters
def chi_squared(x: Any) -> Any:
    """Compute Pearson's chi-squared statistic of independence, with no continuity correction.

    Parameters
    ----------
    {tables}

    Returns
    -------
    float, or array of the stack's leading shape
        The total times `phi_squared`: 0 for independence.

    Examples
    --------
    >>> gpucari.association.chi_squared([[3, 1], [1, 3]])
    2.0
    """
    measured = _measured(x, excess)
    return measured.value * measured.total


@shares_parameters
def mutual_information(x: Any) -> Any:
    """Compute the mutual information of the rows and columns, in nats.

    Parameters
    ----------
    {tables}

    Returns
    -------
    float, or array of the stack's leading shape
        From 0, for independence, to ``log(min(I, J))``.

    Examples
    --------
    >>> round(gpucari.association.mutual_information([[4, 0], [0, 4]]), 4)
    0.6931
    """
    return _measured(x, logarithm).value


@shares_parameters
def g_squared(x: Any) -> Any:
    """Compute the likelihood-ratio statistic of independence.

    Parameters
    ----------
    {tables}

    Returns
    -------
    float, or array of the stack's leading shape
        Twice the total times `mutual_information`: 0 for independence.

    Examples
    --------
    >>> round(gpucari.association.g_squared([[3, 1], [1, 3]]), 4)
    2.093
    """
    measured = _measured(x, logarithm)
    return 2 * measured.value * measured.total


@shares_parameters
def pearson(x: Any) -> Any:
    """Compute Pearson's contingency coefficient, ``sqrt(phi2 / (1 + phi2))``.

    Parameters
    ----------
    {tables}

    Returns
    -------
    float, or array of the stack's leading shape
        In [0, 1): 0 for independence.

    Examples
    --------
    >>> round(gpucari.association.pearson([[3, 1], [1, 3]]), 4)
    0.4472
    """
    value = phi_squared(x)
    return _root(value / (1 + value))


@shares_parameters
def tschuprow(x: Any) -> Any:
    """Compute Tschuprow's coefficient, ``sqrt(phi2 / sqrt((I - 1) (J - 1)))``.

    Parameters
    ----------
    {tables}

    Returns
    -------
    float, or array of the stack's leading shape
        In [0, 1]: 0 for independence or a single line, and 1 only for a square table.

    Examples
    --------
    >>> gpucari.association.tschuprow([[3, 1], [1, 3]])
    0.5
    """
    value, _, rows, columns = _measured(x, excess)
    most = np.sqrt((rows - 1.0) * (columns - 1.0))
    return _root(share(value * (most > 0), most))


@shares_parameters
def cramer(x: Any) -> Any:
    """Compute Cramér's coefficient, ``sqrt(phi2 / (min(I, J) - 1))``.

    Parameters
    ----------
    {tables}

    Returns
    -------
    float, or array of the stack's leading shape
        In [0, 1]: 0 for independence or a single line.

    Examples
    --------
    >>> gpucari.association.cramer([[4, 0, 0], [0, 2, 2]])
    1.0
    """
    value, _, rows, columns = _measured(x, excess)
    most = np.minimum(rows, columns) - 1
    return _root(share(value * (most > 0), most))


@shares_parameters
def aggregate(x: Any, copartition: Any) -> np.ndarray:
    """Sum a table over the blocks of a co-partition.

    Parameters
    ----------
    {table}
    {copartition}

    Returns
    -------
    float64 array, shape (..., H, L)
        Each table has the total of `x`.

    Examples
    --------
    >>> gpucari.association.aggregate([[1, 2, 3], [4, 5, 6]], ([0, 1], [0, 0, 1]))
    array([[3., 3.],
           [9., 6.]])
    """
    return Blocks(x, copartition, "aggregate").sums()


@shares_parameters
def delta(x: Any, copartition: Any) -> np.ndarray:
    """Divide each block's sum by the sum expected if rows and columns were independent.

    Parameters
    ----------
    {table}
    {copartition}

    Returns
    -------
    float64 array, shape (..., H, L)
        At least 0: above 1 where the two clusters attract, and 0 where either has no counts.

    Examples
    --------
    >>> gpucari.association.delta([[3, 1], [1, 3]], ([0, 1], [0, 1]))
    array([[1.5, 0.5],
           [0.5, 1.5]])
    """
    return block_lift(Blocks(x, copartition, "delta").sums())


@shares_parameters
def approximation(x: Any, copartition: Any) -> np.ndarray:
    """Return the distribution that has the table's margins and no association inside blocks.

    A cell's probability is its row's share, times its column's share, times its block's `delta`.

    Parameters
    ----------
    {table}
    {copartition}

    Returns
    -------
    float64 array, shape (..., I, J)
        Dense, and summing to 1. One that cannot fit in memory is refused.

    Examples
    --------
    >>> gpucari.association.approximation([[3, 1], [1, 3]], ([0, 0], [0, 1]))
    array([[0.25, 0.25],
           [0.25, 0.25]])
    """
    blocks = Blocks(x, copartition, "approximation")
    table, (z, w) = blocks.table, blocks.codes
    require_room("the distribution", (*blocks.batch, *table.cells.shape), 8, "use delta instead")
    lift = np.take_along_axis(block_lift(blocks.sums()), w[..., None, :], axis=-1)
    cells = np.take_along_axis(lift, z[..., None], axis=-2)
    cells *= table.row_sums[:, None] / table.total
    cells *= table.column_sums / table.total
    return cells


@shares_parameters
def loss(x: Any, copartition: Any, measure: str = "mutual_information") -> Any:
    """Compute the association that is lost by summing a table over blocks.

    This needs no reference, so it ranks candidates. More clusters can only lose less: compare those
    with the same numbers.

    Parameters
    ----------
    {table}
    {copartition}
    measure : {"mutual_information", "phi_squared"}, default "mutual_information"
        What `CroInfo` and `Croki2` keep.

    Returns
    -------
    float for one co-partition, otherwise float64 array of the batch shape
        From 0, if the lines of each cluster are proportional, to the measure of `x`, for a single
        cluster on either axis.

    Examples
    --------
    >>> gpucari.association.loss([[3, 1], [1, 3]], ([[0, 1], [0, 0]], [0, 1]), "phi_squared")
    array([0.  , 0.25])
    """
    if measure not in MEASURES:
        raise ValueError(f"unknown measure {measure!r}; use {' or '.join(MEASURES)}")
    blocks = Blocks(x, copartition, "loss")
    kept = blocks.associations(MEASURES[measure])
    lost = np.maximum(blocks.table.association(MEASURES[measure]) - kept, 0.0)
    return lost if blocks.batch else float(lost)
