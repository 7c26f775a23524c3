"""The figure of a search for the numbers of clusters."""

from typing import Any

import numpy as np
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from gpucari._support.docstrings import shares_parameters
from gpucari.plot import _style

_CORNERS = 0.5 * np.array([[-1, -1], [-1, 1], [1, 1], [1, -1]])
_EVEN_RANGE = 10  # in ICL. Up to here the colours are evenly spaced, and beyond it by its logarithm


@shares_parameters
def icl(search: Any, *, ax: Axes | None = None) -> Axes:
    """Draw how far the ICL of each size that a search visited lies below the best.

    A star marks the chosen size. Sizes that were not visited stay blank.

    Parameters
    ----------
    search : ICLSearch
        A fitted one.
    {ax}

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> table, _ = gpucari.simulate.poisson_lbm((60, 40), [[4, 1], [1, 4]], rng=0)
    >>> search = gpucari.cluster.ICLSearch(gpucari.cluster.PoissonLBM(), random_state=0).fit(table)
    >>> gpucari.plot.icl(search).get_legend().texts[0].get_text()
    'best: 2 x 2'
    """
    results = getattr(search, "results_", None)
    if results is None or "icl" not in results:
        raise TypeError(f"search must be a fitted ICLSearch, not {search!r:.60}")
    sizes = np.column_stack([results["n_column_clusters"], results["n_row_clusters"]])
    best = int(np.argmax(results["icl"]))
    shortfalls = results["icl"][best] - results["icl"]
    ax = _style.axes(ax)
    norm = colors.SymLogNorm(_EVEN_RANGE, vmin=0, vmax=max(shortfalls.max(), _EVEN_RANGE))
    squares = PolyCollection(
        list(sizes[:, None] + _CORNERS), array=shortfalls, cmap="viridis_r", norm=norm, linewidths=0
    )
    ax.add_collection(squares)
    columns, rows = sizes[best]
    (star,) = ax.plot(columns, rows, "*", color=_style.COLOURS[1], markersize=7, clip_on=False)
    _style.legend(
        ax, [star], [f"best: {rows} x {columns}"], loc="lower right", bbox_to_anchor=(1, 1)
    )
    low, high = sizes.min(axis=0) - 0.5, sizes.max(axis=0) + 0.5
    ax.set(xlim=(low[0], high[0]), ylim=(high[1], low[1]))
    for axis, kind in ((ax.yaxis, "row"), (ax.xaxis, "column")):
        axis.set_major_locator(ticker.MaxNLocator("auto", integer=True, min_n_ticks=1))
        axis.set_label_text(f"{kind} clusters")
    _style.colour_scale(ax, squares, "ICL below the best")
    return ax
