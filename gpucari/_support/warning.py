"""Warnings that point at the user's own line."""

import sys
import warnings
from typing import Any, NamedTuple


class Notice(NamedTuple):
    """A warning that has not been given yet."""

    category: type[Warning]
    text: str


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, from the first caller outside gpucari."""
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "gpucari":
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)
