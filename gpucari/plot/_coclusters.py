"""Figures of co-clustered tables."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from gpucari._inputs.counts import as_dense, as_sparse, is_sparse
from gpucari._inputs.names import one_copartition
from gpucari._support.arrays import is_instance
from gpucari._support.docstrings import shares_parameters
from gpucari.association._aggregation import Blocks
from gpucari.association._correspondence import correspondence_analysis
from gpucari.association._measures import block_lift
from gpucari.plot import _style
from gpucari.typing import CoPartitionLike, TableLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _one(x: Any, copartition: Any, caller: str) -> Blocks:
    fitted = Blocks(x, copartition, caller)
    if fitted.batch:
        raise ValueError(f"{caller} takes one co-partition, not a batch of {fitted.batch}")
    return fitted


def _axis_names(x: Any, row_names: Any, column_names: Any) -> list[Any]:
    own = (x.index, x.columns) if is_instance(x, "pandas", "DataFrame") else (None, None)
    return [d if g is None else g for g, d in zip((row_names, column_names), own, strict=True)]


@shares_parameters
def reordered(
    x: TableLike,
    copartition: CoPartitionLike,
    *,
    row_names: Iterable[Any] | None = None,
    column_names: Iterable[Any] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a table with its rows and columns sorted by cluster, and the borders of its blocks.

    In a large table, a pixel is the mean of several cells, so a sparse one is never made dense.
    The clusters' labels stand at the top and on the right.

    Parameters
    ----------
    x : array_like, DataFrame or SciPy sparse array, shape (I, J)
        Finite numbers. If some are negative, those are red, and the positive ones blue.
    {one_copartition}
    {axis_names}
    {ax}

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> table, truth = gpucari.simulate.poisson_lbm((60, 40), [[4, 1], [1, 4]], rng=0)
    >>> gpucari.plot.reordered(table, truth).images[0].get_array().shape
    (60, 40)
    """
    cells = as_sparse(x, "x", "csr", True) if is_sparse(x) else as_dense(x, "x", True)
    labels, codes = zip(*one_copartition(copartition, "copartition", "reordered"), strict=True)
    if (shape := tuple(map(len, codes))) != cells.shape:
        raise ValueError(f"x has shape {cells.shape}, and the co-partition labels {shape}")
    orders, ax = [own.argsort(kind="stable") for own in codes], _style.axes(ax)
    down, along = map(_pixel_weights, orders)
    means = down @ cells @ along.T
    means = means.toarray() if is_sparse(means) else means
    # A few huge values would wash out the rest.
    top = np.quantile(abs(means[means != 0]), 0.99) if means.any() else 1
    label, look = "count", {"cmap": "Blues", "norm": _style.colors.PowerNorm(0.6, 0, top)}
    if means.min() < 0:
        label, look = "value", {"cmap": "RdBu", "norm": _style.colors.Normalize(-top, top)}
    extent = (-0.5, shape[1] - 0.5, shape[0] - 0.5, -0.5)
    _style.image(
        ax, means, "mean " * (means.shape != shape) + label, extent=extent, aspect="auto", **look
    )
    for axis, border, kind, order, own, names in zip(
        (ax.yaxis, ax.xaxis),
        (ax.axhline, ax.axvline),
        ("rows", "columns"),
        orders,
        codes,
        _axis_names(x, row_names, column_names),
        strict=True,
    ):
        for end in np.bincount(own).cumsum()[:-1]:
            border(end - 0.5, color=_style.COLOURS[1], linewidth=0.8)
        _style.name_ticks(axis, range(len(order)) if names is None else names, order)
        axis.set_label_text(f"{kind}, by cluster")
    for side, names, own in zip(("right", "top"), labels, codes, strict=True):
        _style.name_bands(ax, side, names, np.bincount(own))
    return ax


def _pixel_weights(order: np.ndarray) -> Any:
    """Return the sparse matrix that averages the rows or columns, in this order, into pixels."""
    from scipy.sparse import csr_array

    pixels = np.arange(len(order)) * min(len(order), _style.PIXELS) // len(order)
    return csr_array((1 / np.bincount(pixels)[pixels], (pixels, order)))


@shares_parameters
def blocks(x: TableLike, copartition: CoPartitionLike, *, ax: Axes | None = None) -> Axes:
    """Draw each block's delta: its sum divided by the sum expected under independence.

    Parameters
    ----------
    {table}
    {one_copartition}
    {ax}

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> ax = gpucari.plot.blocks([[3, 1], [1, 3]], ([0, 1], [0, 1]))
    >>> [text.get_text() for text in ax.texts]
    ['1.50', '0.50', '0.50', '1.50']
    """
    fitted, ax = _one(x, copartition, "blocks"), _style.axes(ax)
    lift = block_lift(fitted.sums())
    norm = _style.colors.TwoSlopeNorm(1, 0, max(lift.max(), 2))
    _style.image(ax, lift, "observed / expected", cmap="RdBu_r", norm=norm, aspect="auto")
    if max(lift.shape) <= 12:
        for (k, l), value in np.ndenumerate(lift):
            colour = "white" if abs(norm(value) - 0.5) > 0.3 else "black"
            ax.text(l, k, f"{value:.2f}", color=colour, ha="center", va="center", size="small")
    for axis, kind, names in zip(
        (ax.yaxis, ax.xaxis), ("row", "column"), fitted.names, strict=True
    ):
        _style.name_ticks(axis, names, np.arange(len(names)))
        axis.set_label_text(f"{kind} cluster")
    return ax


@shares_parameters
def correspondence_map(
    x: TableLike,
    copartition: CoPartitionLike | None = None,
    *,
    row_names: Iterable[Any] | None = None,
    column_names: Iterable[Any] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the rows and columns on the first two axes of correspondence analysis.

    Parameters
    ----------
    {table}
    copartition : co-partition, shapes (I,) and (J,), optional
        Gives each row cluster its own colour and marker, and each column cluster its own marker.
    {axis_names}
    {ax}

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> gpucari.plot.correspondence_map(gpucari.datasets.load_time_budget().counts).get_xlabel()
    'axis 1 (82.4 % of inertia)'
    """
    analysis = correspondence_analysis(x)
    places = analysis.row_coordinates, analysis.column_coordinates
    groups: list[Any] = [({0: ""}, np.zeros(len(points), int)) for points in places]
    if copartition is not None:
        fitted = _one(x, copartition, "correspondence_map")
        groups = list(zip(fitted.names, fitted.codes, strict=True))
    ax, handles, labels = _style.axes(ax), [], []
    names = _axis_names(x, row_names, column_names)
    for kind, points, (clusters, codes) in zip(("rows", "columns"), places, groups, strict=True):
        for code in range(len(clusters)):
            colour = code if kind == "rows" else None
            across, up = points[codes == code].T
            handles.append(_style.points(ax, across, up, colour, code, len(points)))
            labels.append(f"{kind} {clusters[code]}".strip())
    for line in (ax.axhline, ax.axvline):
        line(0, color="0.85", linewidth=0.8, zorder=0)
    for number, axis in enumerate((ax.xaxis, ax.yaxis)):
        axis.set_label_text(
            f"axis {number + 1} ({analysis.explained[number] * 100:.1f} % of inertia)"
        )
    ax.set_aspect("equal", adjustable="datalim")  # distances are the point of the map
    ax.margins(0.12)
    if len(handles) <= 20:
        _style.legend(
            ax, handles, labels, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small"
        )
    _style.name_points(ax, places[::-1], names[::-1])
    return ax
