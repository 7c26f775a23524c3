"""Figures of co-clustered tables."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, cast

import numpy as np
from matplotlib import colors
from matplotlib.axes import Axes

from gpucari._inputs.arguments import as_axes
from gpucari._inputs.counts import checked_table, stored
from gpucari._inputs.keys import check_same_keys, indexes_of, table_indexes
from gpucari._inputs.names import one_copartition
from gpucari._inputs.table_forms import is_sparse
from gpucari._support.arrays import is_instance
from gpucari._support.docstrings import shares_parameters
from gpucari.association._aggregation import Blocks
from gpucari.association._correspondence import correspondence_analysis
from gpucari.association._measures import block_lift
from gpucari.plot import _classes, _style
from gpucari.plot._pixels import pooled
from gpucari.typing import CoPartitionLike, PartitionLike, TableLike

_LARGE = {"figsize": (7, 6.5), "dpi": 150}  # a figure with a pixel for each of about 600 rows
_BESIDE_SCALE = 0.75  # the share of the axes' width that the colour scale leaves, at least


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


def _model(copartition: Any) -> Any:
    """Return the estimator that a search chose, and anything else as it is."""
    return getattr(copartition, "best_estimator_", copartition)


def _labels(shape: tuple[int, ...], copartition: Any, caller: str) -> tuple[Any, Any]:
    """Return the sorted labels of both axes and their codes, checked against a table's shape."""
    labels, codes = zip(*one_copartition(copartition, "copartition", caller), strict=True)
    if (labelled := tuple(map(len, codes))) != shape:
        raise ValueError(f"x has shape {shape}, and the co-partition labels {labelled}")
    return labels, codes


@shares_parameters
def reordered(
    x: TableLike,
    copartition: CoPartitionLike,
    *,
    row_names: Iterable[Any] | None = None,
    column_names: Iterable[Any] | None = None,
    row_classes: PartitionLike | None = None,
    column_classes: PartitionLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a table with its rows and columns sorted by cluster, and the borders of its blocks.

    If the axes have too few pixels at the figure's dpi, a pixel is the mean of several observed
    cells of one block, so a sparse table is never made dense. The clusters' labels stand at the
    top and on the right.

    Parameters
    ----------
    x : array_like, DataFrame or SciPy sparse array, shape (I, J)
        Numbers. If some are negative, those are red, and the positive ones blue. Missing cells are
        grey: those that are NaN, masked or null, and those that a sparse table does not store if
        the fit has ``absent="missing"``.
    {one_copartition}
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
    from matplotlib.image import PcolorImage

    model = _model(copartition)
    absent_missing = getattr(model, "absent", None) == "missing"
    cells = checked_table(x, "x", signed=True, gaps=True, absent_is_missing=absent_missing)
    absent_missing = absent_missing and is_sparse(cells)
    labels, codes = _labels(cells.shape, copartition, "reordered")
    _check_keys(
        x,
        copartition,
        "reordered",
        names=(row_names, column_names),
        classes=(row_classes, column_classes),
    )
    classes = [
        _classes.checked(row_classes, "row_classes", cells.shape[0]),
        _classes.checked(column_classes, "column_classes", cells.shape[1]),
    ]
    orders = [
        np.lexsort((axis_codes,) if known is None else (known.codes, known.codes == 0, axis_codes))
        for axis_codes, known in zip(codes, classes, strict=True)
    ]
    ax = _style.axes(ax, **_LARGE if max(cells.shape) > 200 else {})
    ax.set(xlim=(-0.5, cells.shape[1] - 0.5), ylim=(cells.shape[0] - 0.5, -0.5))
    for axis, border, kind, order, axis_codes, names in zip(
        (ax.yaxis, ax.xaxis),
        (ax.axhline, ax.axvline),
        ("rows", "columns"),
        orders,
        codes,
        _axis_names(x, row_names, column_names),
        strict=True,
    ):
        for end in np.bincount(axis_codes).cumsum()[:-1]:
            border(end - 0.5, color=_style.COLOURS[1], linewidth=0.8)
        _style.name_ticks(axis, range(len(order)) if names is None else names, order)
        axis.set_label_text(f"{kind}, by cluster")
    for side, names, axis_codes in zip(("right", "top"), labels, codes, strict=True):
        _style.name_bands(ax, side, names, np.bincount(axis_codes))
    unstored = absent_missing and stored(cells).size < cells.shape[0] * cells.shape[1]
    _classes.draw(ax, classes, orders, unstored or bool(np.isnan(stored(cells)).any()))

    frame = _style.settled_frame(ax)
    room = max(int(frame.height), 1), max(int(frame.width * _BESIDE_SCALE), 1)
    means, row_edges, column_edges = pooled(cells, absent_missing, codes, orders, room)
    measured = absent_missing or hasattr(model, "variances_")
    label, ticks, look = _scale(stored(cells), means, means.shape != cells.shape, measured)
    picture = PcolorImage(ax, column_edges, row_edges, means, **look)
    picture.set_cmap(picture.get_cmap().with_extremes(bad=_style.MISSING))
    ax.add_image(picture)
    picture.set_extent((*ax.get_xlim(), *ax.get_ylim()))
    _style.colour_scale(ax, picture, label, ticks)
    return ax


def _scale(
    values: np.ndarray, means: np.ndarray, is_pooled: bool, measured: bool
) -> tuple[str, list[int] | None, dict[str, Any]]:
    """Return the label, the ticks and the colours that suit a table's values."""
    mean = "mean " if is_pooled else ""
    values = values[~np.isnan(values)]
    means = means[~np.isnan(means)]
    # A few huge values would wash out the rest.
    top = np.quantile(abs(means[means != 0]), 0.99) if means.any() else 1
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
def blocks(x: TableLike, copartition: CoPartitionLike, *, ax: Axes | None = None) -> Axes:
    """Draw a number for each block.

    For a fitted block model that has ``means_``, it is the block's mean, or its probability of a
    one. Otherwise it is the block's delta: its sum divided by the sum expected under independence.

    Parameters
    ----------
    x : array_like, DataFrame or SciPy sparse array, shape (I, J)
        For deltas, non-negative numbers with no gaps. For means, only its shape is read.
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
    model = _model(copartition)
    if hasattr(model, "means_") and not getattr(model, "degree_corrected", False):
        _labels(np.shape(cast("Any", x)), copartition, "blocks")
        _check_keys(x, copartition, "blocks")
        values = np.asarray(model.means_)
        names: Any = [range(count) for count in values.shape]
        label = "mean"
        cmap = "Blues"
        norm = colors.Normalize()
        if is_instance(model, "gpucari.cluster", "BernoulliLBM"):
            label = "probability of a one"
            norm = colors.Normalize(0, 1)
        elif np.nanmin(values) < 0:
            cmap = "RdBu"
            norm = colors.CenteredNorm()
    else:
        fitted = _one(x, copartition, "blocks")
        values = block_lift(fitted.sums())
        names = fitted.names
        label = "observed / expected"
        cmap = "RdBu_r"
        norm = colors.TwoSlopeNorm(1, 0, max(values.max(), 2))
    ax = _style.axes(ax)
    picture = _style.image(
        ax, values, label, cmap=cmap, norm=norm, aspect="auto", interpolation="nearest"
    )
    if max(values.shape) <= 12:
        style = "z.2f" if 0.1 <= np.nanmax(abs(values)) < 1e5 else ".3g"
        dark = picture.to_rgba(values)[..., :3] @ (0.3, 0.6, 0.1) < 0.5
        for (k, l), value in np.ndenumerate(values):
            colour = "white" if dark[k, l] else "black"
            ax.text(l, k, f"{value:{style}}", color=colour, ha="center", va="center", size="small")
    for axis, kind, axis_names in zip((ax.yaxis, ax.xaxis), ("row", "column"), names, strict=True):
        _style.name_ticks(axis, axis_names, np.arange(len(axis_names)))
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
