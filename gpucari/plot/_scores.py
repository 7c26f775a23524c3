"""Figures of scores."""

from __future__ import annotations

import itertools
import weakref
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from gpucari._indices.catalogue import INDICES
from gpucari._inputs.keys import check_same_keys, indexes_of, table_indexes
from gpucari._support.arrays import on_host
from gpucari._support.docstrings import shares_parameters
from gpucari.plot import _style
from gpucari.typing import TableLike

_DRAWN: weakref.WeakKeyDictionary[Any, tuple[str, str, str | None]] = weakref.WeakKeyDictionary()


def _names(scores: Mapping[str, Any]) -> list[str]:
    if not hasattr(scores, "keys"):
        raise TypeError(f"scores must map names to arrays, not be a {type(scores).__name__}")
    return list(scores)


def _quantity(names: list[str]) -> str:
    """Say what some indices measure along a walk."""
    kinds = {INDICES[name].higher_is_better if name in INDICES else None for name in names}
    if kinds == {True} and not any(INDICES[name].is_count for name in names):
        return "agreement with the start"
    return "distance from the start" if kinds == {False} else "score"


def _series(scores: Mapping[str, Any], name: str) -> np.ndarray:
    if name not in _names(scores):
        raise ValueError(f"scores has no {name!r}; it has {', '.join(map(repr, scores))}")
    return np.ravel(on_host(scores[name]))


@shares_parameters
def trace(
    scores: Mapping[str, Any], *, steps: ArrayLike | None = None, ax: Axes | None = None
) -> Axes:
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
    names = _names(scores)
    ax = _style.axes(ax)
    lines = []
    styles = zip(
        itertools.cycle(_style.COLOURS), itertools.cycle(("-", "--", "-.", ":", (0, (6, 1))))
    )
    for name, (colour, style) in zip(names, styles, strict=False):
        values = _series(scores, name)
        check_same_keys({"steps": indexes_of(steps), f"scores[{name!r}]": indexes_of(scores[name])})
        along = np.arange(1, len(values) + 1) if steps is None else steps
        lines += ax.plot(along, values, color=colour, linestyle=style)
    ax.set(xlabel="step", ylabel=_quantity(names))
    _style.legend(ax, lines, names)
    return ax


@shares_parameters
def scatter(
    scores: Mapping[str, Any], x: str, y: str, *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw one index against another, with a point for each pair.

    Parameters
    ----------
    scores : mapping of str to array
        What `gpucari.score` returns.
    x, y : str
        The two entries. Points get smaller and fainter as there are more.
    label : str, optional
        Of these points in the legend, which a second call on the same axes adds; by default `y`.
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
    across = _series(scores, x)
    up = _series(scores, y)
    check_same_keys({f"scores[{name!r}]": indexes_of(scores[name]) for name in (x, y)})
    ax = _style.axes(ax)
    # A second call on the same axes takes the next colour and marker.
    _style.points(ax, across, up, len(ax.collections), len(ax.collections))
    _DRAWN[ax.collections[-1]] = x, y, label
    drawn = {points: _DRAWN[points] for points in ax.collections if points in _DRAWN}
    xs, ys, labels = zip(*drawn.values(), strict=True)
    for axis, names in ((ax.xaxis, xs), (ax.yaxis, ys)):
        shown = ", ".join(map(_style.shortened, dict.fromkeys(names)))
        axis.set_label_text(shown if len(shown) <= 50 else "score", **_style.LITERAL)
    if len(drawn) > 1 or label is not None:
        plain = [
            b if len(set(xs)) == 1 else f"{b} against {a}" for a, b in zip(xs, ys, strict=True)
        ]
        _style.legend(
            ax, list(drawn), [given or name for given, name in zip(labels, plain, strict=True)]
        )
    return ax


@shares_parameters
def heatmap(
    matrix: TableLike,
    *,
    names: Sequence[Any] | None = None,
    label: str = "agreement",
    reorder: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw the scores of all pairs.

    Parameters
    ----------
    matrix : array_like, shape (m, n)
        What `gpucari.pairwise` returns.
    names : sequence, length n, optional
        Of the partitions of a square matrix. They are shown if there are few.
    label : str, default "agreement"
        Of the colour scale. For a square with zeros on its diagonal and nothing below 0, such as
        that of ``ce``, the default reads "distance".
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
    _style.require_order(names, "names")
    for indexes in table_indexes(matrix):
        check_same_keys({"matrix": indexes, "names": indexes_of(names)})
    orders = [np.arange(n) for n in values.shape]
    if reorder and len(values) > 2:
        from scipy.cluster.hierarchy import leaves_list, linkage
        from scipy.spatial.distance import pdist

        orders = [leaves_list(linkage(pdist(np.nan_to_num(values)), "average"))] * 2
        values = values[np.ix_(*orders)]
    ax = _style.axes(ax)
    distances = (
        len(values) == values.shape[1] and not values.diagonal().any() and not (values < 0).any()
    )
    _style.image(
        ax, values, "distance" if distances and label == "agreement" else label, cmap="viridis"
    )
    for axis, order in zip((ax.yaxis, ax.xaxis), orders, strict=True):
        _style.name_ticks(axis, range(len(order)) if names is None else names, order)
        axis.set_label_text("partition, reordered" if reorder else "partition")
    return ax
