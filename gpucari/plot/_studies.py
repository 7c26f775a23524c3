"""The figure of a simulation study."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from gpucari._support.docstrings import shares_parameters
from gpucari.plot import _style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@shares_parameters
def boxes(results: Mapping[str, Any], metric: str = "cari", *, ax: "Axes | None" = None) -> "Axes":
    """Draw a box of the replicates' scores for each design and method.

    Parameters
    ----------
    results : dict of arrays, or DataFrame
        What `gpucari.study` returns. Replicates whose score is NaN are left out, and counted in
        the legend.
    metric : str, default "cari"
        The column to draw, which may be ``"seconds"``.
    {ax}

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> results = {"design": ["easy"] * 3, "method": ["mine"] * 3, "cari": [0.9, 1.0, 0.8]}
    >>> len(gpucari.plot.boxes(results).patches)
    1
    """
    from matplotlib.patches import Patch

    columns = list(getattr(results, "columns", results))
    for name in ("design", "method", metric):
        if name not in columns:
            raise ValueError(f"results has no {name!r}; it has {', '.join(map(repr, columns))}")
    designs, methods = (np.asarray(results[name]).astype(str) for name in ("design", "method"))
    values, ax = np.asarray(results[metric], float), _style.axes(ax)
    groups, members = (list(dict.fromkeys(x.tolist())) for x in (designs, methods))
    width, handles, labels = 0.8 / max(len(members), 1), [], []
    for m, method in enumerate(members):
        paint = {"facecolor": _style.COLOURS[m % len(_style.COLOURS)], "alpha": 0.75}
        own, failed = methods == method, np.isnan(values)
        ax.boxplot(
            [values[own & ~failed & (designs == design)] for design in groups],
            positions=np.arange(len(groups)) + (m + 0.5) * width - 0.4,
            widths=0.85 * width,
            patch_artist=True,
            manage_ticks=False,
            boxprops=paint,
            medianprops={"color": "black"},
            flierprops={"markersize": 3, "markeredgecolor": paint["facecolor"]},
        )
        handles.append(Patch(**paint))  # type: ignore[arg-type]
        labels.append(method + f" ({(own & failed).sum()} failed)" * bool((own & failed).any()))
    _style.name_ticks(ax.xaxis, groups, np.arange(len(groups)))
    ax.set_xlabel("design")
    ax.set_ylabel(metric, **_style.LITERAL)
    _style.legend(ax, handles, labels, loc="upper left", bbox_to_anchor=(1, 1))
    return ax
