"""Naming places along an axis, as far as the names fit without overprinting."""

from typing import Any

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import Locator

from gpucari.plot._style import LITERAL, POINTS_PER_INCH, checked_names

_FONT_SIZES = ("medium", "small", "x-small")
# The room that text takes, as multiples of its font's size.
_LETTER_WIDTH = 0.65
_GAP = 0.6
_LINE_HEIGHT = 1.05
_LONGEST_FLAT = 4  # in letters; longer names along the horizontal axis stand upright


class _WhereRoom(Locator):
    """Picks the places whose names fit. Axes shrink as a figure gains panels, so it picks anew."""

    def __init__(
        self, ax: Any, is_across: bool, places: np.ndarray, widths: np.ndarray, ranks: np.ndarray
    ) -> None:
        self._ax = ax
        self._is_across = is_across
        self._places = places
        self._widths = widths  # in points
        self._ranks = ranks

    def fitting(self) -> np.ndarray:
        """Return the positions of some names that do not overlap. Higher ranks go first."""
        pixels = self._ax.transData.transform(np.column_stack([self._places, self._places]))
        points = pixels[:, 0 if self._is_across else 1] * POINTS_PER_INCH / self._ax.figure.dpi
        is_free = np.ones(len(points), bool)
        is_taken = np.zeros(len(points), bool)
        for i in np.argsort(-self._ranks, kind="stable").tolist():
            if is_free[i]:
                is_taken[i] = True
                is_free &= 2 * abs(points - points[i]) >= self._widths + self._widths[i]
        return np.flatnonzero(is_taken)

    def __call__(self) -> Any:
        return self._places[self.fitting()]


def name_places(
    ax: Any, axis: Any, names: Any, places: np.ndarray, ranks: np.ndarray, **look: Any
) -> None:
    """Write names along an axis of `ax`, whose layout has settled.

    They are written smaller if all fit then. Otherwise those with the higher `ranks` stay.
    """
    texts = checked_names(names, len(places))
    is_across = axis.axis_name == "x"
    lengths = np.array([len(text) for text in texts])
    is_upright = is_across and lengths.max(initial=0) > _LONGEST_FLAT
    extents = np.full(len(texts), _LINE_HEIGHT)
    if is_across and not is_upright:
        extents = _LETTER_WIDTH * lengths + _GAP
    for size in _FONT_SIZES:
        widths = extents * FontProperties(size=size).get_size_in_points()
        shown = _WhereRoom(ax, is_across, places, widths, ranks).fitting()
        if len(shown) == len(texts):
            break
    labels = [texts[i] for i in shown]
    axis.set_ticks(places[shown], labels, rotation=90 * is_upright, size=size, **look, **LITERAL)
    axis.set_major_locator(_WhereRoom(ax, is_across, places[shown], widths[shown], ranks[shown]))
