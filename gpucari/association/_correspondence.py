"""Correspondence analysis, from products with the sparse table alone."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from gpucari._inputs.scalars import as_count
from gpucari._support.docstrings import shares_parameters
from gpucari._support.limits import require_room
from gpucari.association._measures import CountTable, excess, share
from gpucari.typing import TableLike

_COORDINATE_BYTES = 80  # the eigensolver holds about ten vectors for each one that it returns
_DIRECT_LINES = 300  # up to here, a full decomposition of the short side is the quicker


@dataclasses.dataclass(frozen=True)
class CorrespondenceAnalysis:
    """The leading axes of a table's association.

    Attributes
    ----------
    row_coordinates, column_coordinates : ndarray, shapes (I, n_components) and (J, n_components)
        Principal coordinates. An all-zero row or column lies at the origin. Each axis points
        towards its farthest column.
    inertias : ndarray, shape (n_components,)
        The part of phi-squared on each axis, decreasing, each in [0, 1].
    explained : ndarray, shape (n_components,)
        The same as shares of phi-squared, or 0 if that is 0.

    Examples
    --------
    >>> gpucari.association.correspondence_analysis([[3, 1], [1, 3]], 1).inertias.round(6)
    array([0.25])
    """

    row_coordinates: np.ndarray
    column_coordinates: np.ndarray
    inertias: np.ndarray
    explained: np.ndarray


@shares_parameters
def correspondence_analysis(x: TableLike, n_components: int = 2) -> CorrespondenceAnalysis:
    """Place the rows and columns on the axes that hold the most of phi-squared.

    This is a truncated singular value decomposition. A sparse table is never made dense.

    Parameters
    ----------
    {table}
    n_components : int, default 2
        The number of axes, less than ``min(I, J)``.

    Returns
    -------
    CorrespondenceAnalysis

    Examples
    --------
    >>> table = gpucari.datasets.load_time_budget().counts
    >>> gpucari.association.correspondence_analysis(table).explained.round(3)
    array([0.824, 0.077])
    """
    table = CountTable.of(x, "x")
    count = as_count(n_components, "n_components")
    if count >= min(table.occupied_shape()):
        raise ValueError(
            f"n_components is {count}, but a table with {table.occupied_shape()} rows and columns "
            f"that are not all zero has only {min(table.occupied_shape()) - 1} axes"
        )
    rows, columns, inertias = principal_coordinates(table, count)
    total = table.association(excess)
    explained = np.minimum(share(inertias * (total > 0), total), 1.0)
    return CorrespondenceAnalysis(rows, columns, inertias, explained)


def principal_coordinates(
    table: CountTable, count: int, tolerance: float = 0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the rows, the columns and the inertia on so many axes of a checked table."""
    require_room(
        "the coordinates", (sum(table.cells.shape), count), _COORDINATE_BYTES, "ask for fewer axes"
    )
    roots = [np.sqrt(sums / table.total) for sums in (table.row_sums, table.column_sums)]
    scales = [share(root > 0, root)[:, None] for root in roots]
    cells = table.cells
    data = cells.data / table.total * scales[0][:, 0].repeat(np.diff(cells.indptr))
    data *= scales[1][cells.indices, 0]
    scaled = type(cells)((data, cells.indices, cells.indptr), cells.shape)
    long, short = (0, 1) if scaled.shape[0] >= scaled.shape[1] else (1, 0)
    scaled = scaled.T if long else scaled
    axes = _leading_axes(scaled, roots[short], count, tolerance)
    # Taking away the independence model's term leaves the standardised residuals.
    images = scaled @ axes - np.outer(roots[long], roots[short] @ axes)
    inertias = np.minimum((images**2).sum(axis=0), 1.0)
    coordinates = {long: images * scales[long], short: axes * np.sqrt(inertias) * scales[short]}
    farthest = coordinates[1][abs(coordinates[1]).argmax(axis=0), np.arange(count)]
    signs = np.where(farthest < 0, -1, 1)
    return coordinates[0] * signs, coordinates[1] * signs, inertias


def _leading_axes(scaled: Any, trivial: np.ndarray, count: int, tolerance: float) -> np.ndarray:
    """Return the leading right singular vectors of `scaled` after the first, which is `trivial`."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    n = len(trivial)
    if n <= max(_DIRECT_LINES * (not tolerance), 4 * count, 20):
        values, vectors = np.linalg.eigh((scaled.T @ scaled).toarray() - np.outer(trivial, trivial))
    else:

        def shifted(v: np.ndarray) -> np.ndarray:
            # Adding v keeps the operator from vanishing on a table with no association.
            return scaled.T @ (scaled @ v) - trivial * (trivial @ v) + v

        start = np.random.default_rng(0).standard_normal(n)
        values, vectors = eigsh(
            LinearOperator((n, n), shifted, dtype=float), count, v0=start, tol=tolerance
        )
    return vectors[:, np.argsort(-values)[:count]]
