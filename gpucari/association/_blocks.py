"""What the blocks of a co-partition keep of a table."""

from __future__ import annotations

from typing import cast

import numpy as np
from numpy.typing import NDArray

from gpucari._support.docstrings import shares_parameters
from gpucari._support.limits import require_room
from gpucari.association._aggregation import Blocks
from gpucari.association._measures import MEASURES, block_lift
from gpucari.typing import CoPartitionLike, Scores, TableLike

_CELL_BYTES = 8  # float64


@shares_parameters
def aggregate(x: TableLike, copartition: CoPartitionLike) -> NDArray[np.float64]:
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
def delta(x: TableLike, copartition: CoPartitionLike) -> NDArray[np.float64]:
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
def approximation(x: TableLike, copartition: CoPartitionLike) -> NDArray[np.float64]:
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
    table = blocks.table
    z, w = blocks.codes
    require_room(
        "the distribution", (*blocks.batch, *table.cells.shape), _CELL_BYTES, "use delta instead"
    )
    lift = np.take_along_axis(block_lift(blocks.sums()), w[..., None, :], axis=-1)
    cells = np.take_along_axis(lift, z[..., None], axis=-2)
    cells *= table.row_sums[:, None] / table.total
    cells *= table.column_sums / table.total
    return cells


@shares_parameters
def loss(x: TableLike, copartition: CoPartitionLike, measure: str = "mutual_information") -> Scores:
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
        From 0, if each cluster's rows or columns are proportional, to the measure of `x`, for a
        single cluster on either axis.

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
    return cast(Scores, lost if blocks.batch else float(lost))
