"""The figure of a consensus."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gpucari._api.consensus import ConsensusResult
from gpucari._inputs.names import sorted_codes
from gpucari._inputs.stacks import ArrayStack
from gpucari._support.docstrings import shares_parameters
from gpucari.plot import _style

_MOST_POINTS = 400  # of a cluster: its outline needs no more


@shares_parameters
def support(result: ConsensusResult, *, ax: Axes | None = None) -> Axes:
    """Draw the support of each cluster's items, from the surest to the least sure.

    Each cluster is a band of the same height, so a ragged edge shows its uncertain items.

    Parameters
    ----------
    result : ConsensusResult
        What `gpucari.consensus` returns.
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
    if not isinstance(result, ConsensusResult):
        raise TypeError(
            f"result must come from gpucari.consensus, not be a {type(result).__name__}"
        )
    ax = _style.axes(ax)
    names = list[str]()
    sizes = list[str]()
    axes: Any = [("", result.labels, result.support)]
    if isinstance(result.labels, tuple):
        axes = zip(("rows ", "columns "), result.labels, result.support, strict=True)
    for kind, labels, shares in axes:
        placed = ~np.ma.getmaskarray(labels)
        clusters, (codes,) = sorted_codes(ArrayStack("labels", np.ma.getdata(labels)[placed]))
        for code, cluster in enumerate(clusters):
            whole = clusters.dtype.kind == "f"  # as after padding with NaN
            descending = np.sort(shares[placed][codes == code])[::-1]
            shown = descending[
                np.linspace(0, len(descending) - 1, min(len(descending), _MOST_POINTS))
                .round()
                .astype(int)
            ]
            edges = len(names) + np.linspace(-0.42, 0.42, len(shown) + 1)
            colour = _style.COLOURS[kind == "columns "]
            ax.stairs(shown, edges, orientation="horizontal", fill=True, color=colour, linewidth=0)
            names.append(f"{kind}{int(cluster) if whole else cluster}")
            sizes.append(f"{len(descending):,}")
    ax.set(xlim=(0, 1), ylim=(len(names) - 0.5, -0.5), ylabel="cluster")
    ax.set_xlabel("share of the runs that agree on the item")
    _style.name_ticks(ax.yaxis, names, np.arange(len(names)))
    counts = ax.secondary_yaxis("right")
    _style.name_ticks(counts.yaxis, sizes, np.arange(len(sizes)))
    counts.set_ylabel("items")
    return ax
