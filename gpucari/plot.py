"""Figures of scores and of co-clustered tables. Needs the ``plot`` extra.

Each function draws on ``ax`` and returns it. Colours are safe for colour-blind readers, and names
are shown as they are written, never as mathematics.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpucari import _drawing
from gpucari._aggregation import Blocks
from gpucari._arrays import is_instance, on_host
from gpucari._correspondence import correspondence_analysis
from gpucari._docstrings import shares_parameters
from gpucari._measures import block_lift

__all__ = ["blocks", "correspondence_map", "heatmap", "reordered", "scatter", "trace"]


def _names(scores: Mapping[str, Any]) -> list[str]:
    if not hasattr(scores, "keys"):
        raise TypeError(f"scores must map names to arrays, not be a {type(scores).__name__}")
    return list(scores)


def _series(scores: Mapping[str, Any], name: str) -> np.ndarray:
    if name not in _names(scores):
        raise ValueError(f"scores has no {name!r}; it has {', '.join(map(repr, scores))}")
    return np.ravel(on_host(scores[name]))


def _one(x: Any, copartition: Any, asker: str) -> Blocks:
    fitted = Blocks(x, copartition, asker)
    if fitted.batch:
        raise ValueError(f"{asker} takes one co-partition, not a batch of {fitted.batch}")
    return fitted


def _line_names(x: Any, row_names: Any, column_names: Any) -> list[Any]:
    own = (x.index, x.columns) if is_instance(x, "pandas", "DataFrame") else (None, None)
    return [d if g is None else g for g, d in zip((row_names, column_names), own, strict=True)]


@shares_parameters
def trace(scores: Mapping[str, Any], *, steps: Any = None, ax: Any = None) -> Any:
    """Draw indices against the step of a walk.

    Parameters
    ----------
    scores : mapping of str to array, shape (n,)
        What `gpucari.score` returns. Each entry is a line.
    steps : array_like, shape (n,), optional
        The positions along the horizontal axis; by default 1 to n.
    {ax}

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> start = gpucari.simulate.balanced((50, 50), 5)
    >>> scores = gpucari.score(start, gpucari.simulate.random_walk(start, 300, rng=0))
    >>> len(gpucari.plot.trace(scores).lines)
    2
    """
    names, ax, lines = _names(scores), _drawing.axes(ax), []
    styles = zip(
        itertools.cycle(_drawing.COLOURS), itertools.cycle(("-", "--", "-.", ":", (0, (6, 1))))
    )
    for name, (colour, style) in zip(names, styles, strict=False):
        values = _series(scores, name)
        along = np.arange(1, len(values) + 1) if steps is None else steps
        lines += ax.plot(along, values, color=colour, linestyle=style)
    ax.set(xlabel="step", ylabel="agreement with the start")
    _drawing.legend(ax, lines, names)
    return ax


@shares_parameters
def scatter(scores: Mapping[str, Any], x: str, y: str, *, ax: Any = None) -> Any:
    """Draw one index against another, with a point for each pair.

    Parameters
    ----------
    scores : mapping of str to array
        What `gpucari.score` returns.
    x, y : str
        The two entries. Points get smaller and fainter as there are more.
    {ax}

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> start = gpucari.simulate.balanced((50, 50), 5)
    >>> scores = gpucari.score(start, gpucari.simulate.random_walk(start, 300, rng=0))
    >>> gpucari.plot.scatter(scores, "cari", "enmi").get_ylabel()
    'enmi'
    """
    across, up = _series(scores, x), _series(scores, y)
    ax = _drawing.axes(ax)
    # A second call on the same axes takes the next colour and marker.
    _drawing.points(ax, across, up, len(ax.collections), len(ax.collections))
    ax.set_xlabel(x, **_drawing.LITERAL)
    ax.set_ylabel(y, **_drawing.LITERAL)
    return ax


@shares_parameters
def heatmap(
    matrix: Any,
    *,
    names: Sequence[Any] | None = None,
    label: str = "agreement",
    reorder: bool = False,
    ax: Any = None,
) -> Any:
    """Draw the scores of all pairs.

    Parameters
    ----------
    matrix : array_like, shape (m, n)
        What `gpucari.pairwise` returns.
    names : sequence, length n, optional
        Of the partitions of a square matrix. They are shown if there are few.
    label : str, default "agreement"
        Of the colour scale.
    reorder : bool, default False
        Put similar partitions of a square matrix side by side, by average linkage of its rows.
    {ax}

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> runs = gpucari.simulate.random_partitions(20, 3, 8, rng=0)
    >>> gpucari.plot.heatmap(gpucari.pairwise(runs, metric="ari"), label="ARI").get_xlabel()
    'partition'
    """
    values = np.asarray(on_host(matrix), float)
    if values.ndim != 2 or not values.size:
        raise ValueError(f"matrix must have rows and columns, not shape {values.shape}")
    if (reorder or names is not None) and len(values) != values.shape[1]:
        raise ValueError(f"names and reorder are for a square matrix, not for {values.shape}")
    orders = [np.arange(n) for n in values.shape]
    if reorder and len(values) > 2:
        from scipy.cluster.hierarchy import leaves_list, linkage
        from scipy.spatial.distance import pdist

        orders = [leaves_list(linkage(pdist(values), "average"))] * 2
        values = values[np.ix_(*orders)]
    ax = _drawing.axes(ax)
    _drawing.image(ax, values, label, cmap="viridis")
    for axis, order in zip((ax.yaxis, ax.xaxis), orders, strict=True):
        _drawing.name_ticks(axis, range(len(order)) if names is None else names, order)
        axis.set_label_text("partition, reordered" if reorder else "partition")
    return ax


@shares_parameters
def reordered(
    x: Any, copartition: Any, *, row_names: Any = None, column_names: Any = None, ax: Any = None
) -> Any:
    """Draw a table with the lines of each cluster together, and the borders of its blocks.

    In a large table, a pixel is the mean of several cells, so a sparse one is never made dense.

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
    fitted, ax = _one(x, copartition, "reordered"), _drawing.axes(ax)
    orders = [codes.argsort(kind="stable") for codes in fitted.codes]
    pixels = [order.argsort() * min(len(order), _drawing.PIXELS) // len(order) for order in orders]
    means = Blocks(fitted.table.cells, tuple(pixels), "reordered").sums()
    means /= np.outer(*map(np.bincount, pixels))
    rows, columns = fitted.table.cells.shape
    # A few huge counts would wash out the rest.
    norm = _drawing.colors.PowerNorm(0.6, 0, np.quantile(means[means > 0], 0.99))
    label = "count" if means.shape == (rows, columns) else "mean count"
    extent = (-0.5, columns - 0.5, rows - 0.5, -0.5)
    _drawing.image(ax, means, label, cmap="Blues", norm=norm, extent=extent, aspect="auto")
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
            border(end - 0.5, color=_drawing.COLOURS[1], linewidth=0.8)
        _drawing.name_ticks(axis, range(len(order)) if names is None else names, order)
        axis.set_label_text(f"{kind}, by cluster")
    return ax


@shares_parameters
def blocks(x: Any, copartition: Any, *, ax: Any = None) -> Any:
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
    fitted, ax = _one(x, copartition, "blocks"), _drawing.axes(ax)
    lift = block_lift(fitted.sums())
    norm = _drawing.colors.TwoSlopeNorm(1, 0, max(lift.max(), 2))
    _drawing.image(ax, lift, "observed / expected", cmap="RdBu_r", norm=norm, aspect="auto")
    if max(lift.shape) <= 12:
        for (k, l), value in np.ndenumerate(lift):
            colour = "white" if abs(norm(value) - 0.5) > 0.3 else "black"
            ax.text(l, k, f"{value:.2f}", color=colour, ha="center", va="center", size="small")
    for axis, kind, names in zip(
        (ax.yaxis, ax.xaxis), ("row", "column"), fitted.names, strict=True
    ):
        _drawing.name_ticks(axis, names, np.arange(len(names)))
        axis.set_label_text(f"{kind} cluster")
    return ax


@shares_parameters
def correspondence_map(
    x: Any,
    copartition: Any = None,
    *,
    row_names: Any = None,
    column_names: Any = None,
    ax: Any = None,
) -> Any:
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
    ax, handles, labels = _drawing.axes(ax), [], []
    names = _line_names(x, row_names, column_names)
    for kind, points, (clusters, codes) in zip(("rows", "columns"), places, groups, strict=True):
        for code in range(len(clusters)):
            colour = code if kind == "rows" else None
            across, up = points[codes == code].T
            handles.append(_drawing.points(ax, across, up, colour, code, len(points)))
            labels.append(f"{kind} {clusters[code]}".strip())
    for line in (ax.axhline, ax.axvline):
        line(0, color="0.85", linewidth=0.8, zorder=0)
    for number, axis in enumerate((ax.xaxis, ax.yaxis)):
        axis.set_label_text(
            f"axis {number + 1} ({analysis.explained[number] * 100:.1f} % of inertia)"
        )
    ax.set_aspect("equal", adjustable="datalim")  # distances are the point of the map
    _drawing.name_points(ax, places[::-1], names[::-1])
    if len(handles) <= 16:
        _drawing.legend(ax, handles, labels, loc="upper left", bbox_to_anchor=(1, 1))
    return ax
