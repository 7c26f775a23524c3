"""The look that the figures share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

# The palette of Okabe and Ito, without its yellow, which is faint on white; then four of Tol's.
COLOURS: tuple[str, ...] = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
COLOURS += ("#332288", "#999933", "#882255", "#666666")
MISSING = "#A6A6A6"
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
MARKERS = "os^DvPX*<>p"
_MOST_NAMES = 40  # along an axis; more would overprint
_LONGEST_NAME = 28  # in letters; a longer one is shortened
POINTS_PER_INCH = 72
_PLACES = [(x, y) for y in (1, -1, 0) for x in (1, -1, 0) if x or y]  # of a name, around its point


def axes(ax: Axes | None, **figure: Any) -> Axes:
    """Return `ax`, or those of a new figure."""
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained", **figure)
    return ax


def settled_frame(ax: Any) -> Any:
    """Return the box of the axes in pixels, once the layout has made room for what they hold."""
    ax.figure.figure.draw_without_rendering()  # the whole figure, if theirs is a subfigure
    return ax.get_window_extent()


def frame_beside_scale(ax: Any) -> Any:
    """Return the same box as it will be once a colour scale has taken its room."""
    from matplotlib.cm import ScalarMappable

    scale = ax.figure.colorbar(ScalarMappable(), ax=ax, label="room for the label")
    frame = settled_frame(ax).frozen()
    scale.remove()
    return frame


def legend(ax: Any, handles: list[Any], labels: list[Any], **options: Any) -> None:
    """Add a legend whose labels stay text, and whose markers are easy to see."""
    # Given directly, a label that starts with an underscore would be left out.
    box = ax.legend(handles, ["-"] * len(handles), frameon=False, **options)
    for text, handle, label in zip(
        box.get_texts(), box.legend_handles, _short_if_distinct(labels), strict=True
    ):
        text.set(text=label, **LITERAL)
        handle.set_alpha(1)
        if hasattr(handle, "set_sizes"):
            handle.set_sizes([30])


def points(ax: Any, x: Any, y: Any, colour: int | None, marker: int, crowd: int = 0) -> Any:
    """Draw points, smaller and fainter in a crowd. Without a colour they are hollow."""
    crowd = max(crowd, len(x), 1)
    paint = {"facecolors": "none", "edgecolors": "0.15", "linewidths": 0.9 if crowd < 500 else 0.3}
    if colour is not None:
        paint = {"color": COLOURS[colour % len(COLOURS)], "linewidths": 0}
    return ax.scatter(
        x,
        y,
        s=np.clip(400 / crowd**0.5, 4, 40),
        alpha=float(np.clip(30 / crowd**0.5, 0.3, 0.9)),
        marker=MARKERS[marker % len(MARKERS)],
        zorder=1 if colour is None else 2,
        rasterized=crowd > 2000,
        **paint,
    )


def image(ax: Any, values: np.ndarray, label: str, **options: Any) -> Any:
    """Draw a matrix and its colour scale, and return the image."""
    picture = ax.imshow(values, **options)
    colour_scale(ax, picture, label)
    return picture


def colour_scale(ax: Any, picture: Any, label: str, ticks: list[int] | None = None) -> None:
    """Draw the colour scale of an image, with a point if some values are above it."""
    clipped = "max" if (picture.get_array() > picture.norm.vmax).any() else "neither"
    ax.figure.colorbar(picture, ax=ax, extend=clipped, ticks=ticks).set_label(label, **LITERAL)


def require_order(names: Any, argument: str) -> None:
    """Refuse names whose order need not be that of the items, such as a vocabulary's."""
    if isinstance(names, Mapping | set | frozenset):
        raise TypeError(
            f"{argument} is a {type(names).__name__}; pass a list, in the order of the items"
        )


def checked_names(names: Sequence[Any], count: int) -> list[str]:
    if len(names) != count:
        raise ValueError(f"there are {len(names)} names for {count} rows or columns")
    return _short_if_distinct(names)


def _short_if_distinct(names: Sequence[Any]) -> list[str]:
    whole = list(map(str, names))
    short = list(map(shortened, names))
    return short if len(set(short)) == len(set(whole)) else whole


def shortened(name: Any) -> str:
    """Return a name without the middle of a long one: names mostly differ at an end."""
    text = str(name)
    half = _LONGEST_NAME // 2
    return text if len(text) <= _LONGEST_NAME else f"{text[: half - 1]}…{text[-half:]}"


def name_ticks(axis: Any, names: Any, order: np.ndarray) -> None:
    """Write the names of an image's rows or columns, if they are few enough to read."""
    texts = checked_names(names, len(order))
    if len(order) <= _MOST_NAMES:
        upright = axis.axis_name == "x" and sum(map(len, texts)) > 30
        size = "x-small" if len(order) > 15 else "medium"
        labels = [texts[i] for i in order]
        axis.set_ticks(range(len(order)), labels, rotation=90 * upright, size=size, **LITERAL)


def name_points(ax: Any, groups: Sequence[np.ndarray], names: Sequence[Any]) -> None:
    """Write names beside points, from the outside in, where they fit and hide nothing."""
    if all(of_group is None for of_group in names):
        return
    frame = settled_frame(ax)
    taken = list[Any]()
    pixels = ax.transData.transform(np.concatenate(groups)[:2000])
    for places, of_group in zip(groups, names, strict=True):
        texts = [] if of_group is None else checked_names(of_group, len(places))
        for i in np.argsort(-np.hypot(*places.T))[: _MOST_NAMES * bool(texts)]:
            label = ax.annotate(
                texts[i],
                places[i],
                (0, 0),
                textcoords="offset points",
                size="small",
                in_layout=False,
                **LITERAL,
            )
            for x, y in _PLACES:
                label.set(
                    position=(6 * x, 5 * y),
                    ha=("center", "left", "right")[x],
                    va=("center", "bottom", "top")[y],
                )
                box = label.get_window_extent().padded(1.5)
                inside = frame.contains(*box.min) and frame.contains(*box.max)
                if inside and not box.count_overlaps(taken) and not box.count_contains(pixels):
                    taken.append(box)
                    break
            else:
                label.remove()
