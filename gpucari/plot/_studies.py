"""The figures of a simulation study."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpucari._api.results import Levels, Results
from gpucari._api.summary import interval_of
from gpucari._support.docstrings import shares_parameters
from gpucari.plot import _style

_CONFIDENCE = 0.95
_LETTER_INCHES = 0.08  # the width of an average letter


@shares_parameters
def boxes(results: Mapping[str, Any], metric: str = "cari", *, ax: Axes | None = None) -> Axes:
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
    study = Results(results, metric)
    ax = _style.axes(ax)
    handles = _draw(ax, study, study.designs, np.ones(len(study.scores), bool), "boxes")
    ax.set_xlabel("design")
    ax.set_ylabel(metric, **_style.LITERAL)
    _style.legend(ax, handles, _labels(study), loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def panels(
    results: Any,
    x: str,
    metric: str = "cari",
    *,
    rows: str | None = None,
    columns: str | None = None,
    kind: Literal["boxes", "means"] = "boxes",
) -> Figure:
    """Draw the methods' scores against one factor, with a panel for each level of up to two more.

    Parameters
    ----------
    results : dict of arrays, or DataFrame
        What `gpucari.study` returns, or some of its rows. Replicates whose score is NaN are left
        out, and counted in the legend.
    x : str
        The factor along each panel, or ``"design"``. Levels are evenly spaced. Those that are
        numbers are sorted, and others keep the order in which they first appear.
    metric : str, default "cari"
        The column to draw, which may be a measure or ``"seconds"``.
    rows, columns : str, optional
        The factors that change down and across the panels, which share their scales.
    kind : {"boxes", "means"}, default "boxes"
        Box plots, or the means and 95 % intervals that `gpucari.summarize` gives.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    ValueError
        If the factors shown do not tell the designs apart, or a replicate appears twice.

    Examples
    --------
    >>> results = {"design": ["a", "b"], "n": [60, 30], "method": ["mine"] * 2, "cari": [0.9, 0.7]}
    >>> [text.get_text() for text in gpucari.plot.panels(results, "n").axes[0].get_xticklabels()]
    ['30', '60']
    """
    from matplotlib import pyplot

    if kind not in ("boxes", "means"):
        raise ValueError(f"kind must be 'boxes' or 'means', not {kind!r}")
    study = Results(results, metric)
    if not study.replicates():
        raise ValueError("results has no rows to draw")
    shown = [name for name in (x, rows, columns) if name is not None]
    along, down, across = (_sorted_levels(study, name) for name in (x, rows, columns))
    if x is None or len(set(shown)) < len(shown) or "method" in shown:
        raise ValueError(f"x, and any rows and columns, must be different factors, not {shown}")
    _refuse_pooling(study, shown)
    shape = len(down.values), len(across.values)
    width = np.clip(0.25 * len(along.values) * len(study.methods.values), 3, 8)
    longest = max(len(_style.shortened(level)) for level in along.values)
    is_crowded = longest * _LETTER_INCHES * len(along.values) > 0.7 * width
    labels = _labels(study)
    margin = 1.2 + _LETTER_INCHES * max(len(_style.shortened(label)) for label in labels)
    figure, grid = pyplot.subplots(
        *shape,
        sharex=True,
        sharey=True,
        squeeze=False,
        layout="constrained",
        figsize=(width * shape[1] + margin, 2.4 * shape[0] + 1.2),
    )
    for (i, j), ax in np.ndenumerate(grid):
        handles = _draw(ax, study, along, (down.codes == i) & (across.codes == j), kind)
        levels = (rows, down.values[i]), (columns, across.values[j])
        title = "\n".join(
            f"{_style.shortened(name)} = {_style.shortened(level)}"
            for name, level in levels
            if name is not None
        )
        ax.set_title(title, size="medium", **_style.LITERAL)
        ax.set_xlim(-0.5, len(along.values) - 0.5)
        ax.set_xlabel(x, **_style.LITERAL)
        quantity = metric if kind == "boxes" else f"{metric}\nmean and 95 % interval"
        ax.set_ylabel(quantity, **_style.LITERAL)
        if is_crowded:
            pyplot.setp(ax.get_xticklabels(), rotation=30, ha="right", rotation_mode="anchor")
        ax.label_outer()
    _style.legend(figure, handles, labels, loc="outside right upper")
    return figure


def _sorted_levels(study: Results, name: str | None) -> Levels:
    """Return a factor's levels, sorted if they are numbers. Without a factor there is one."""
    if name is None:
        return Levels(np.zeros(1), np.zeros(len(study.scores), np.intp))
    levels = study.levels(name)
    if not all(isinstance(value, Real) for value in levels.values):
        return levels
    order = np.argsort(levels.values)
    return Levels(levels.values[order], np.argsort(order)[levels.codes])


def _refuse_pooling(study: Results, shown: list[str]) -> None:
    """Raise if the replicates of two designs would share a box."""
    places = list(zip(*(study.levels(name).codes.tolist() for name in shown), strict=True))

    def varies_within_a_box(name: str) -> bool:
        return len(set(zip(places, study.levels(name).codes, strict=True))) > len(set(places))

    if varies_within_a_box("design"):
        hidden = list(filter(varies_within_a_box, study.factors)) or ["design"]
        raise ValueError(
            f"designs that differ in {' and '.join(map(repr, hidden))} would be pooled; show that "
            "as rows= or columns=, or keep only the results of one level"
        )


def _draw(ax: Any, study: Results, along: Levels, chosen: np.ndarray, kind: str) -> list[Any]:
    """Draw the chosen rows' methods side by side at each level, and return their legend's keys."""
    places = np.arange(len(along.values))
    count = len(study.methods.values)
    spread = 0.8 if kind == "boxes" else 0.3
    handles = []
    for m in range(count):
        of_method = chosen & (study.methods.codes == m) & ~np.isnan(study.scores)
        samples = [study.scores[of_method & (along.codes == place)] for place in places]
        positions = places + spread * ((m + 0.5) / count - 0.5)
        colour = _style.COLOURS[m % len(_style.COLOURS)]
        if kind == "boxes":
            handles.append(_boxes(ax, samples, positions, 0.85 * spread / count, colour))
        else:
            marker = _style.MARKERS[m % len(_style.MARKERS)]
            handles.append(_means(ax, samples, positions, marker, colour))
    _style.name_ticks(ax.xaxis, list(along.values), places)
    return handles


def _boxes(ax: Any, samples: list[Any], positions: np.ndarray, width: float, colour: str) -> Any:
    from matplotlib.patches import Patch

    paint: dict[str, Any] = {"facecolor": colour, "alpha": 0.75}
    ax.boxplot(
        samples,
        positions=positions,
        widths=width,
        patch_artist=True,
        manage_ticks=False,
        boxprops=paint,
        medianprops={"color": "black"},
        flierprops={"markersize": 3, "markeredgecolor": colour},
    )
    return Patch(**paint)


def _means(ax: Any, samples: list[Any], positions: np.ndarray, marker: str, colour: str) -> Any:
    _, means, _, lows, highs = zip(
        *(interval_of(sample, _CONFIDENCE) for sample in samples), strict=True
    )
    ax.vlines(positions, lows, highs, color=colour)
    return ax.plot(positions, means, color=colour, marker=marker, markersize=4, linewidth=1)[0]


def _labels(study: Results) -> list[str]:
    """Name each method, with the number of its failed replicates."""
    names, codes = study.methods
    failures = np.bincount(codes[np.isnan(study.scores)], minlength=len(names))
    return [
        f"{name} ({count} failed)" if count else str(name)
        for name, count in zip(names, failures, strict=True)
    ]
