"""Statistics of a whole table of counts."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from gpucari._inputs.counts import as_dense
from gpucari._support.docstrings import shares_parameters
from gpucari.association._measures import (
    CountTable,
    Measure,
    block_association,
    excess,
    logarithm,
    share,
)
from gpucari.typing import Scores, TableLike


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
    used = (stack.any(axis=axis).sum(axis=-1) for axis in (-1, -2))
    return _Measured(block_association(stack, measure), totals, *used)


def _root(value: Any) -> Any:
    root = np.sqrt(np.minimum(value, 1.0))
    return root if np.ndim(root) else float(root)


@shares_parameters
def phi_squared(x: TableLike) -> Scores:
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
def chi_squared(x: TableLike) -> Scores:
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
def mutual_information(x: TableLike) -> Scores:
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
def g_squared(x: TableLike) -> Scores:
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
def pearson(x: TableLike) -> Scores:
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
def tschuprow(x: TableLike) -> Scores:
    """Compute Tschuprow's coefficient, ``sqrt(phi2 / sqrt((I - 1) (J - 1)))``.

    Parameters
    ----------
    {tables}

    Returns
    -------
    float, or array of the stack's leading shape
        In [0, 1]: 0 for independence or a single row or column, and 1 only for a square table.

    Examples
    --------
    >>> gpucari.association.tschuprow([[3, 1], [1, 3]])
    0.5
    """
    value, _, rows, columns = _measured(x, excess)
    most = np.sqrt((rows - 1.0) * (columns - 1.0))
    return _root(share(value * (most > 0), most))


@shares_parameters
def cramer(x: TableLike) -> Scores:
    """Compute Cramér's coefficient, ``sqrt(phi2 / (min(I, J) - 1))``.

    Parameters
    ----------
    {tables}

    Returns
    -------
    float, or array of the stack's leading shape
        In [0, 1]: 0 for independence or a single row or column.

    Examples
    --------
    >>> gpucari.association.cramer([[4, 0, 0], [0, 2, 2]])
    1.0
    """
    value, _, rows, columns = _measured(x, excess)
    most = np.minimum(rows, columns) - 1
    return _root(share(value * (most > 0), most))
