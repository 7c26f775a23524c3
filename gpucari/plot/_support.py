"""The figure of how sure each cluster is, after a consensus or a stability analysis."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from gpucari._api.consensus import ConsensusResult
from gpucari._api.stability import StabilityResult
from gpucari._inputs.names import sorted_codes
from gpucari._inputs.stacks import ArrayStack
from gpucari._support.docstrings import shares_parameters
from gpucari.plot import _style
from gpucari.plot._ticks import name_places

_MOST_POINTS = 400  # of a cluster: its outline needs no more
_HALF_BAND = 0.42  # of the distance between two clusters
# A new figure has so many inches for each cluster, between these heights.
_BAND_INCHES = 0.11
_HEIGHTS = 4.8, 10


class _Cluster(NamedTuple):
    name: str
    is_of_columns: bool
    shares: np.ndarray  # the support of its items


@shares_parameters
def support(result: ConsensusResult | StabilityResult, *, ax: Axes | None = None) -> Axes:
    """Draw the support of each cluster's items, from the surest to the least sure.

    Each cluster is a band of the same height, so a ragged edge shows its uncertain items. After a
    stability analysis, a diamond marks each cluster's Jaccard index.

    Parameters
    ----------
    result : ConsensusResult or StabilityResult
        What `gpucari.consensus` or `gpucari.stability` returns.
    {ax}

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> result = gpucari.consensus([[0, 0, 1, 1], [0, 0, 0, 1], [1, 1, 0, 0]])
    >>> [label.get_text() for label in gpucari.plot.support(result).get_yticklabels()]
    ['0', '1']
    """
    if not isinstance(result, ConsensusResult | StabilityResult):
        raise TypeError(
            "result must come from gpucari.consensus or gpucari.stability, "
            f"not be a {type(result).__name__}"
        )
    clusters = list(_clusters(result))
    places = np.arange(len(clusters))
    ax = _style.axes(ax, figsize=(6.4, np.clip(1 + _BAND_INCHES * len(clusters), *_HEIGHTS)))
    for place, cluster in enumerate(clusters):
        _draw_band(ax, place, cluster)
    sizes = np.array([len(cluster.shares) for cluster in clusters])
    notes = [f"{size:,}" for size in sizes]
    counts = ax.secondary_yaxis("right")
    counts.set_ylabel("items")
    if isinstance(result, StabilityResult):
        jaccard = np.hstack(result.jaccard)
        diamonds = ax.plot(jaccard, places, "wD", markeredgecolor="k", markersize=5, clip_on=False)
        _style.legend(ax, diamonds, ["Jaccard index"], loc="lower right", bbox_to_anchor=(1, 1))
        notes = [f"{value:.2f} ({size})" for value, size in zip(jaccard, notes, strict=True)]
        counts.set_ylabel("Jaccard index (items)")
    ax.set(xlim=(0, 1), ylim=(len(clusters) - 0.5, -0.5), ylabel="cluster")
    ax.set_xlabel("share of the runs that agree on the item")
    _style.settled_frame(ax)
    name_places(ax, ax.yaxis, [cluster.name for cluster in clusters], places, sizes)
    name_places(ax, counts.yaxis, notes, places, sizes)
    return ax


def _clusters(result: Any) -> Iterator[_Cluster]:
    axes: Any = [("", result.labels, result.support)]
    if isinstance(result.labels, tuple):
        axes = zip(("rows ", "columns "), result.labels, result.support, strict=True)
    for kind, labels, shares in axes:
        placed = ~np.ma.getmaskarray(labels)
        names, (codes,) = sorted_codes(ArrayStack("labels", np.ma.getdata(labels)[placed]))
        is_padded = names.dtype.kind == "f"  # padding with NaN makes floats of whole labels
        for code, name in enumerate(names):
            shown = int(name) if is_padded else name
            yield _Cluster(f"{kind}{shown}", kind == "columns ", shares[placed][codes == code])


def _draw_band(ax: Axes, place: int, cluster: _Cluster) -> None:
    descending = np.sort(cluster.shares[~np.isnan(cluster.shares)])[::-1]
    n_points = min(len(descending), _MOST_POINTS)
    if not n_points:  # no subsample drew any of its items
        return
    shown = descending[np.linspace(0, len(descending) - 1, n_points).round().astype(int)]
    edges = place + np.linspace(-_HALF_BAND, _HALF_BAND, n_points + 1)
    colour = _style.COLOURS[cluster.is_of_columns]
    ax.stairs(shown, edges, orientation="horizontal", fill=True, color=colour, linewidth=0)
