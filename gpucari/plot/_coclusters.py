"""Figures of co-clustered tables."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from gpucari._support.arrays import is_instance
from gpucari._support.docstrings import shares_parameters
from gpucari.association._aggregation import Blocks
from gpucari.association._correspondence import correspondence_analysis
from gpucari.association._measures import block_lift
from gpucari.plot import _style
from gpucari.typing import CoPartitionLike, TableLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _one(x: Any, copartition: Any, asker: str) -> Blocks:
    fitted = Blocks(x, copartition, asker)
    if fitted.batch:
        raise ValueError(f"{asker} takes one co-partition, not a batch of {fitted.batch}")
    return fitted


def _line_names(x: Any, row_names: Any, column_names: Any) -> list[Any]:
    own = (x.index, x.columns) if is_instance(x, "pandas", "DataFrame") else (None, None)
    return [d if g is None else g for g, d in zip((row_names, column_names), own, strict=True)]


@shares_parameters
def reordered(
    x: TableLike,
    copartition: CoPartitionLike,
    *,
    row_names: Iterable[Any] | None = None,
    column_names: Iterable[Any] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a table with the lines of each cluster together, and the borders of its blocks.

    In a large table, a pixel is the mean of several cells, so a sparse one is never made dense.
    The clusters' labels stand at the top and on the right.

    Parameters
    ----------
    {table}
    {one_copartition}
    {line_names}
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
    fitted, ax = _one(x, copartition, "reordered"), _style.axes(ax)
    orders = [codes.argsort(kind="stable") for codes in fitted.codes]
    pixels = [order.argsort() * min(len(order), _style.PIXELS) // len(order) for order in orders]
    means = Blocks(fitted.table.cells, tuple(pixels), "reordered").sums()
    means /= np.outer(*map(np.bincount, pixels))
    rows, columns = fitted.table.cells.shape
    # A few huge counts would wash out the rest.
    norm = _style.colors.PowerNorm(0.6, 0, np.quantile(means[means > 0], 0.99))
    label = "count" if means.shape == (rows, columns) else "mean count"
    extent = (-0.5, columns - 0.5, rows - 0.5, -0.5)
    _style.image(ax, means, label, cmap="Blues", norm=norm, extent=extent, aspect="auto")
    for axis, border, kind, order, codes, names in zip(
        (ax.yaxis, ax.xaxis),
        (ax.axhline, ax.axvline),
        ("rows", "columns"),
        orders,
        fitted.codes,
        _line_names(x, row_names, column_names),
        strict=True,
    ):
        for end in np.bincount(codes).cumsum()[:-1]:
            border(end - 0.5, color=_style.COLOURS[1], linewidth=0.8)
        _style.name_ticks(axis, range(len(order)) if names is None else names, order)
        axis.set_label_text(f"{kind}, by cluster")
    for side, labels, codes in zip(("right", "top"), fitted.names, fitted.codes, strict=True):
        _style.name_bands(ax, side, labels, np.bincount(codes))
    return ax


@shares_parameters
def blocks(x: TableLike, copartition: CoPartitionLike, *, ax: "Axes | None" = None) -> "Axes":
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
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the rows and columns on the first two axes of correspondence analysis.

    Parameters
    ----------
    {table}
    copartition : co-partition, shapes (I,) and (J,), optional
        Gives each row cluster its own colour and marker, and each column cluster its own marker.
    {line_names}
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
    names = _line_names(x, row_names, column_names)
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
