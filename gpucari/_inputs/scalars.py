"""Checks of the scalar arguments that several modules share."""

import numbers
from typing import Any


def as_count(value: Any, name: str, minimum: int = 1) -> int:
    """Return `value` as an int of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value}")
    return int(value)


def per_axis(value: Any, name: str) -> tuple[Any, Any]:
    """Return a value for the rows and one for the columns. A single number serves both."""
    if isinstance(value, numbers.Number):
        return value, value
    if isinstance(value, str) or not hasattr(value, "__len__") or len(value) != 2:
        raise TypeError(f"{name} must be a pair (for rows, for columns), not {value!r}")
    return value[0], value[1]
