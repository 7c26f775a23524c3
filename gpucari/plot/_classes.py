"""Strips of known classes beside a table, and the key to them and to missing cells."""

from typing import Any, NamedTuple

import numpy as np

from gpucari._inputs.arguments import as_stack
from gpucari._inputs.dropping import as_droppings
from gpucari._inputs.names import sorted_codes
from gpucari.plot import _style

_STRIP = (-0.04, -0.01)  # as shares of the axes, outside their left or lower edge
_TICK_PAD = 18  # in points, which moves the names clear of the strip of classes
_MOST_IN_KEY = 20  # more classes have no distinct colours
# The first two colours are those of the cells and of the borders, so they come last.
_COLOURS = _style.COLOURS[2:-1] + _style.COLOURS[:2]


class Classes(NamedTuple):
    """The known classes of one axis."""

    names: np.ndarray
    codes: np.ndarray  # from 1, and 0 for an item whose class is not known


def checked(classes: Any, name: str, count: int) -> Classes | None:
    """Return the classes of `count` items, if any are given."""
    if classes is None:
        return None
    stack = as_stack(classes, name)
    if (shape := (*stack.batch, stack.n)) != (count,):
        raise ValueError(f"{name} must have shape ({count},), one class for each, not {shape}")
    stack.dropping = as_droppings(True, None)[0]
    names, (codes,) = sorted_codes(stack)
    return Classes(names, codes)


def draw(ax: Any, classes: list[Classes | None], orders: list[np.ndarray], gaps: bool) -> None:
    """Draw the strips of the rows and of the columns, and a key, which also names any `gaps`."""
    from matplotlib import colormaps
    from matplotlib.patches import Patch

    given = [of_axis for of_axis in classes if of_axis is not None]
    total = sum(len(of_axis.names) for of_axis in given)
    many = colormaps["turbo"](np.linspace(0, 1, total))
    palette = iter(_COLOURS if total <= len(_COLOURS) else many)
    key: list[tuple[Any, str]] = []
    for kind, of_axis, order in zip(("rows", "columns"), classes, orders, strict=True):
        if of_axis is None:
            continue
        colours = [next(palette) for _ in of_axis.names]
        _strip(ax, kind == "rows", of_axis.codes[order], [_style.MISSING, *colours])
        gaps |= not of_axis.codes.all()
        prefix = f"{kind}: " if len(given) > 1 else ""
        if len(of_axis.names) <= _MOST_IN_KEY:
            key += zip(colours, [f"{prefix}{name}" for name in of_axis.names], strict=True)
    if gaps:
        key.append((_style.MISSING, "missing"))
    if key:
        _style.legend(
            ax,
            [Patch(facecolor=colour) for colour, _ in key],
            [label for _, label in key],
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            borderaxespad=1.8,
            ncols=3,
            fontsize="small",
        )


def _strip(ax: Any, of_rows: bool, codes: np.ndarray, colours: list[Any]) -> None:
    """Draw a rectangle for each run of one class."""
    from matplotlib.collections import PolyCollection

    starts = np.append(0, np.flatnonzero(codes[1:] != codes[:-1]) + 1)
    low, high = starts - 0.5, np.append(starts[1:], len(codes)) - 0.5
    along = np.stack([low, low, high, high], axis=1)
    across = np.broadcast_to([*_STRIP, *_STRIP[::-1]], along.shape)
    strip = PolyCollection(
        list(np.stack((across, along) if of_rows else (along, across), axis=-1)),
        facecolors=[colours[code] for code in codes[starts]],
        linewidths=0,
        antialiaseds=False,
        transform=ax.get_yaxis_transform() if of_rows else ax.get_xaxis_transform(),
        clip_on=False,
    )
    ax.add_collection(strip, autolim=False)
    ax.tick_params("y" if of_rows else "x", length=0, pad=_TICK_PAD)
