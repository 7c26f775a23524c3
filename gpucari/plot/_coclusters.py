"""Figures of co-clustered tables."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
from matplotlib import colors
from matplotlib.axes import Axes

from gpucari._inputs.arguments import as_axes
from gpucari._inputs.counts import stored
from gpucari._inputs.keys import check_same_keys, indexes_of, table_indexes
from gpucari._support.arrays import is_instance
from gpucari._support.docstrings import shares_parameters
from gpucari.association._aggregation import Blocks
from gpucari.association._correspondence import correspondence_analysis
from gpucari.plot import _classes, _style
from gpucari.plot._block_values import BlockValues, CoClustered, check_choice
from gpucari.plot._pixels import pooled
from gpucari.plot._ticks import name_places
from gpucari.typing import CoPartitionLike, PartitionLike, TableLike

_LARGE = {"figsize": (7, 6.5), "dpi": 200}  # a figure with a pixel for each of about 1,100 rows
_MOST_ON_SMALL_FIGURE = 200  # rows or columns
_BORDER = _style.COLOURS[1]
_WIDEST_BORDER = 0.8  # in points
_BORDER_SHARE = 0.03  # of the average cluster's width
_TOP_QUANTILE = 0.99  # of the values, which gets the strongest colour
_MOST_WRITTEN = 12  # with more clusters, a block has no room for its number
_NUMBER_POINTS = 24  # the width of a small number with two decimals
_BRIGHTNESS = 0.3, 0.6, 0.1  # of red, green and blue


def _one(x: Any, copartition: Any, caller: str) -> Blocks:
    fitted = Blocks(x, copartition, caller)
    if fitted.batch:
        raise ValueError(f"{caller} takes one co-partition, not a batch of {fitted.batch}")
    return fitted


def _axis_names(x: Any, row_names: Any, column_names: Any) -> list[Any]:
    for argument, names in (("row_names", row_names), ("column_names", column_names)):
        _style.require_order(names, argument)
    of_frame = (x.index, x.columns) if is_instance(x, "pandas", "DataFrame") else (None, None)
    return [d if g is None else g for g, d in zip((row_names, column_names), of_frame, strict=True)]


def _check_keys(x: Any, copartition: Any, caller: str, **by_axis: tuple[Any, Any]) -> None:
    """Check the keys of a table, its co-partition, and other arguments for its rows and columns."""
    stacks = () if copartition is None else as_axes(copartition, "copartition", True, caller)
    for axis, kind in enumerate(("row", "column")):
        arguments = {"x": table_indexes(x)[axis]}
        if stacks:
            arguments[stacks[axis].name] = stacks[axis].indexes
        for name, pair in by_axis.items():
            arguments[f"{kind}_{name}"] = indexes_of(pair[axis])
        check_same_keys(arguments)


@shares_parameters
def reordered(
    x: TableLike,
    copartition: CoPartitionLike,
    *,
    order: Literal["label", "size", "similarity"] = "label",
    absent: Literal["zero", "missing"] | None = None,
    row_names: Iterable[Any] | None = None,
    column_names: Iterable[Any] | None = None,
    row_classes: PartitionLike | None = None,
    column_classes: PartitionLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a table with its rows and columns sorted by cluster, and the borders of its blocks.

    If the axes have too few pixels at the figure's dpi, a pixel is the mean of several observed
    cells of one block, so a sparse table is never made dense. The clusters' labels stand at the
    top and on the right, as far as there is room.

    Parameters
    ----------
    x : array_like, DataFrame or SciPy sparse array, shape (I, J)
        Numbers. If some are negative, those are red, and the positive ones blue. Missing cells are
        grey: those that are NaN, masked or null, and any that `absent` names.
    {one_copartition}
    {order_and_absent}
    {axis_names}
    row_classes, column_classes : array_like, shapes (I,) and (J,), optional
        Known classes, drawn as a strip of colours. Each cluster is then sorted by class.
    {ax}

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> table, truth = gpucari.simulate.poisson_lbm((60, 40), [[4, 1], [1, 4]], rng=0)
    >>> gpucari.plot.reordered(table, truth, row_classes=truth.rows).images[0].get_array().shape
    (60, 40)
    """
    table = CoClustered(x, copartition, absent, "reordered")
    shape = table.cells.shape
    _check_keys(
        x,
        copartition,
        "reordered",
        names=(row_names, column_names),
        classes=(row_classes, column_classes),
    )
    classes = [
        _classes.checked(row_classes, "row_classes", shape[0]),
        _classes.checked(column_classes, "column_classes", shape[1]),
    ]
    cluster_orders = table.cluster_orders(order, table.names)
    # An item's band is the place at which its cluster is drawn.
    bands = [x.argsort()[codes] for x, codes in zip(cluster_orders, table.codes, strict=True)]
    orders = list(map(_order_of_items, bands, classes))

    ax = _style.axes(ax, **_LARGE if max(shape) > _MOST_ON_SMALL_FIGURE else {})
    ax.set(xlim=(-0.5, shape[1] - 0.5), ylim=(shape[0] - 0.5, -0.5))
    item_names = _axis_names(x, row_names, column_names)
    for axis, kind, items, names in zip(
        (ax.yaxis, ax.xaxis), ("rows", "columns"), orders, item_names, strict=True
    ):
        _style.name_ticks(axis, range(len(items)) if names is None else names, items)
        axis.set_label_text(f"{kind}, by cluster")
    _classes.draw(ax, classes, orders, table.has_missing)
    edges = ax.secondary_yaxis("right").yaxis, ax.secondary_xaxis("top").xaxis
    frame = _style.frame_beside_scale(ax)
    _draw_borders(ax, bands, frame)
    for edge, names, clusters, of_items in zip(
        edges, table.names, cluster_orders, bands, strict=True
    ):
        sizes = np.bincount(of_items)
        middles = sizes.cumsum() - sizes / 2 - 0.5
        name_places(ax, edge, names[clusters], middles, sizes, color=_BORDER)
        edge.set_tick_params(length=0)
    _draw_cells(ax, table, bands, orders)
    return ax


def _order_of_items(bands: np.ndarray, classes: _classes.Classes | None) -> np.ndarray:
    """Sort the items by cluster, and then by class, with those of no known class last."""
    if classes is None:
        return np.argsort(bands, kind="stable")
    return np.lexsort((classes.codes, classes.codes == 0, bands))


def _draw_borders(ax: Axes, bands: list[np.ndarray], frame: Any) -> None:
    """Draw the lines between the clusters, so thin that they cover little of the table."""
    points = min(frame.size) * _style.POINTS_PER_INCH / ax.figure.dpi
    n_clusters = max(int(of_items.max()) + 1 for of_items in bands)
    width = min(_WIDEST_BORDER, _BORDER_SHARE * points / n_clusters)
    for border, of_items in zip((ax.axhline, ax.axvline), bands, strict=True):
        for end in np.bincount(of_items).cumsum()[:-1]:
            border(end - 0.5, color=_BORDER, linewidth=width)


def _draw_cells(ax: Axes, table: CoClustered, bands: Any, orders: Any) -> None:
    from matplotlib.image import PcolorImage

    frame = _style.frame_beside_scale(ax)
    room = max(int(frame.height), 1), max(int(frame.width), 1)
    cells = table.cells
    means, row_edges, column_edges = pooled(cells, table.lacks_unstored, bands, orders, room)
    measured = table.lacks_unstored or hasattr(table.model, "variances_")
    label, ticks, look = _scale(stored(cells), means, means.shape != cells.shape, measured)
    picture = PcolorImage(ax, column_edges, row_edges, means, **look)
    picture.set_cmap(picture.get_cmap().with_extremes(bad=_style.MISSING))
    ax.add_image(picture)
    picture.set_extent((*ax.get_xlim(), *ax.get_ylim()))
    _style.colour_scale(ax, picture, label, ticks)


def _scale(
    values: np.ndarray, means: np.ndarray, is_pooled: bool, measured: bool
) -> tuple[str, list[int] | None, dict[str, Any]]:
    """Return the label, the ticks and the colours that suit a table's values."""
    mean = "mean " if is_pooled else ""
    values = values[~np.isnan(values)]
    means = means[~np.isnan(means)]
    # A few huge values would wash out the rest.
    top = np.quantile(abs(means[means != 0]), _TOP_QUANTILE) if means.any() else 1
    if ((values == 0) | (values == 1)).all():
        if is_pooled:
            norm = colors.Normalize(0, 1 if top > 0.5 else top)
            return "share of ones", None, {"cmap": "Blues", "norm": norm}
        two = colors.ListedColormap(["#F7FBFF", "#08519C"])
        return "value", [0, 1], {"cmap": two, "norm": colors.Normalize(-0.5, 1.5)}
    if means.min() < 0:
        return mean + "value", None, {"cmap": "RdBu", "norm": colors.Normalize(-top, top)}
    if measured or (values != np.rint(values)).any():
        norm = colors.Normalize(means.min() if means.min() < top else 0, top)
        return mean + "value", None, {"cmap": "Blues", "norm": norm}
    return mean + "count", None, {"cmap": "Blues", "norm": colors.PowerNorm(0.6, 0, top)}


@shares_parameters
def blocks(
    x: TableLike,
    copartition: CoPartitionLike,
    *,
    values: Literal["means", "deltas"] | None = None,
    order: Literal["label", "size", "similarity"] = "label",
    absent: Literal["zero", "missing"] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a number for each block: its mean, or its delta.

    A block's delta is its sum divided by the sum expected under independence.

    Parameters
    ----------
    x : array_like, DataFrame or SciPy sparse array, shape (I, J)
        For deltas, non-negative numbers with no gaps. For a model's means, only its shape is read.
    {one_copartition}
    values : {"means", "deltas"}, optional
        By default the ``means_`` of a block model that has them, and otherwise the deltas if the
        table has any. Other means are those of the observed cells.
    {order_and_absent}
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
    check_choice("values", values, (None, "means", "deltas"))
    table = CoClustered(x, copartition, absent, "blocks")
    found = table.block_values(values)
    _check_keys(x, copartition, "blocks")
    orders = table.cluster_orders(order, found.names)
    shown = found.values[np.ix_(*orders)]
    label, look = _block_scale(found, table.model)
    ax = _style.axes(ax)
    picture = _style.image(ax, shown, label, aspect="auto", interpolation="nearest", **look)
    picture.set_cmap(picture.get_cmap().with_extremes(bad=_style.MISSING))
    if max(shown.shape) <= _MOST_WRITTEN:
        _write_values(ax, picture, shown)
    ax.set(ylabel="row cluster", xlabel="column cluster")
    _style.settled_frame(ax)
    for axis, names, sizes, clusters in zip(
        (ax.yaxis, ax.xaxis), found.names, found.sizes, orders, strict=True
    ):
        places = np.arange(len(clusters))
        name_places(ax, axis, names[clusters], places, ranks=sizes)
    return ax


def _block_scale(found: BlockValues, model: Any) -> tuple[str, dict[str, Any]]:
    """Return the label and the colours that suit the blocks' values."""
    known = found.values[~np.isnan(found.values)]
    if found.are_deltas:
        # Among many blocks a few small ones have huge deltas, which would wash out the rest.
        top = np.quantile(known, _TOP_QUANTILE, method="higher")
        norm = colors.TwoSlopeNorm(1, 0, max(top, 2))
        return "observed / expected", {"cmap": "RdBu_r", "norm": norm}
    if found.are_fitted and is_instance(model, "gpucari.cluster", "BernoulliLBM"):
        return "probability of a one", {"cmap": "Blues", "norm": colors.Normalize(0, 1)}
    if known.min(initial=0) < 0:
        return "mean", {"cmap": "RdBu", "norm": colors.CenteredNorm()}
    return "mean", {"cmap": "Blues", "norm": colors.Normalize()}


def _write_values(ax: Axes, picture: Any, values: np.ndarray) -> None:
    largest = abs(np.nan_to_num(values)).max()
    style = "z.2f" if 0.1 <= largest < 1e5 else ".3g"
    is_dark = picture.to_rgba(values)[..., :3] @ _BRIGHTNESS < 0.5
    points = ax.get_window_extent().width * _style.POINTS_PER_INCH / ax.figure.dpi
    size = "small" if points / values.shape[1] > _NUMBER_POINTS else "xx-small"
    for (k, l), value in np.ndenumerate(values):
        if not np.isnan(value):
            colour = "white" if is_dark[k, l] else "black"
            ax.text(l, k, f"{value:{style}}", color=colour, ha="center", va="center", size=size)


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
    _check_keys(x, copartition, "correspondence_map", names=(row_names, column_names))
    analysis = correspondence_analysis(x)
    places = analysis.row_coordinates, analysis.column_coordinates
    groups: list[Any] = [({0: ""}, np.zeros(len(points), int)) for points in places]
    if copartition is not None:
        fitted = _one(x, copartition, "correspondence_map")
        groups = list(zip(fitted.names, fitted.codes, strict=True))
    ax = _style.axes(ax)
    handles = []
    labels = []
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
