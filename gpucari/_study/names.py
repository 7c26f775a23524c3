"""The names of a study's designs, methods, factors and measures, and its columns of them."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np


def check_named(things: Any, name: str, kind: str, is_valid: Callable[[Any], bool]) -> None:
    """Refuse anything but a dict of valid things, whose keys can be told apart as text."""
    if not isinstance(things, Mapping) or not things:
        raise TypeError(f"{name} must be a dict with at least one entry, whose keys name them")
    for key, thing in things.items():
        if not is_valid(thing):
            raise TypeError(f"{name}[{key!r}] must be {kind}, not {thing!r:.60}")
    if len(set(map(shown, things))) < len(things):
        raise ValueError(f"two keys of {name} are written alike; give them different names")


def check_columns(names: Iterable[Any]) -> None:
    """Refuse names for the results' columns that are no text, or that are taken."""
    seen = set()
    for name in names:
        if not isinstance(name, str):
            raise TypeError(f"factors and measures are named by strings, not by {name!r}")
        if name in seen:
            raise ValueError(f"two columns would be named {name!r}; rename that factor or measure")
        seen.add(name)


def levels_of(designs: Iterable[Any], factors: str | Iterable[str] | None) -> list[tuple[Any, Any]]:
    """Return each factor's name with its level in every design."""
    if factors is None:
        return []
    names = [factors] if isinstance(factors, str) else list(factors)
    parts = []
    for key in designs:
        parts.append(key if isinstance(key, tuple) else (key,))
        if len(parts[-1]) != len(names):
            raise ValueError(
                f"factors has {len(names)} names, so each design's key must be a tuple of as many "
                f"levels, and {plain(key)!r} is not"
            )
    return [(name, column_of(levels)) for name, *levels in zip(names, *parts, strict=True)]


def plain(key: Any) -> Any:
    """Return a key with Python's numbers and text in the place of NumPy's."""
    if isinstance(key, tuple):
        parts = map(plain, key)
        return key._make(parts) if hasattr(key, "_make") else tuple(parts)
    if isinstance(key, np.floating):
        return float(str(key))  # so that a single-precision 0.05 stays 0.05
    return key.item() if isinstance(key, np.integer | np.bool_ | np.str_) else key


def shown(key: Any) -> str:
    """Return a key as text."""
    return str(plain(key))


def column_of(keys: Iterable[Any]) -> np.ndarray:
    """Return the keys as numbers if all are, and otherwise as text."""
    values = list(map(plain, keys))
    return np.array(
        values if all(isinstance(x, int | float) for x in values) else list(map(str, values))
    )
