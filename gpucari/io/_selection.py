"""Choosing a file's variables or columns by name or pattern."""

import fnmatch
from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from gpucari.io._cells.table import Table
from gpucari.io._errors import listed, quoted
from gpucari.io._hints import Hints


def as_patterns(select: Any, keyword: str = "select") -> tuple[str, ...] | None:
    """Check a keyword that takes names, patterns or numbers."""
    if select is None:
        return None
    given = tuple(select) if np.iterable(select) and not isinstance(select, str) else (select,)
    if not given or not all(
        isinstance(x, str | Integral) and not isinstance(x, bool) for x in given
    ):
        raise TypeError(
            f"{keyword} must be a name, a pattern or a number, or a list of them, not {select!r}"
        )
    return tuple(map(str, given))


def matches(pattern: str, names: Sequence[str], numbers: Sequence[int] = ()) -> list[int]:
    """Return the positions of a name, or else of the names that fit a pattern, or of a number."""
    exact = [i for i, name in enumerate(names) if name == pattern]
    found = exact or [i for i, name in enumerate(names) if fnmatch.fnmatchcase(name, pattern)]
    if not found and pattern.isdecimal() and int(pattern) in numbers:
        return [numbers.index(int(pattern))]
    return found


def chosen(
    path: Path, names: Sequence[str] | None, numbers: Sequence[int], hints: Hints
) -> list[int]:
    """Return the positions of the selected things, in the order of the patterns.

    Each has its number in the file, from 1, and perhaps a name.
    """
    if hints.patterns is None or (len(numbers) == 1 and hints.select_is_shared):
        return list(range(len(numbers)))
    found: list[int] = []
    for pattern in hints.patterns:
        positions = matches(pattern, names or (), numbers)
        if not positions and not names:
            raise ValueError(
                f"{path} does not name its partitions, so none can be selected by name; "
                f"give a number from {numbers[0]} to {numbers[-1]}"
            )
        if not positions:
            held = listed(names or ())
            if hints.select_is_shared:
                held += "; --select FILE=NAME (in Python, select={FILE: NAME}) applies to one file"
            raise ValueError(f"{path} has no {quoted(pattern)}; it has {held}")
        found += positions
    return list(dict.fromkeys(found))


def numbers_up_to(count: int) -> range:
    """Return the numbers of so many things, as the user counts them."""
    return range(1, count + 1)


def selected_columns(table: Table, among: Sequence[int], hints: Hints) -> list[int]:
    """Return those of some columns that are selected."""
    names = [table.names[j] for j in among] if table.names else None
    return [among[i] for i in chosen(table.path, names, [j + 1 for j in among], hints)]


def excluded_columns(table: Table, patterns: Sequence[str]) -> tuple[int, ...]:
    """Return the columns that fit any of some patterns."""
    if not patterns:
        return ()
    numbers = numbers_up_to(table.width)
    names = table.names or list(map(str, numbers))
    return tuple(dict.fromkeys(j for pattern in patterns for j in matches(pattern, names, numbers)))


def kept_items(
    path: Path, kind: str, ids: np.ndarray | None, count: int, patterns: Sequence[str] | None
) -> np.ndarray:
    """Return the positions of the rows or columns that are not excluded."""
    is_kept = np.ones(count, bool)
    names = ids.tolist() if patterns and ids is not None else []
    for pattern in patterns or ():
        found = matches(pattern, names, numbers_up_to(count))
        if not found:
            held = listed(names) if names else f"{count:,} without names"
            raise ValueError(f"{path} has no {kind} {quoted(pattern)}; it has {held}")
        is_kept[found] = False
    if patterns and not is_kept.any():
        raise ValueError(f"{path} has no {kind} that is not excluded")
    return np.flatnonzero(is_kept)


def columns_of_ids(table: Table, hints: Hints) -> tuple[int, ...]:
    """Return the positions of the columns that ``--ids`` names."""
    names = table.names or []
    positions = []
    for word in hints.id_columns(names):
        if isinstance(word, str) and word in names:
            positions.append(names.index(word))
        elif str(word).isdecimal() and 1 <= int(word) <= table.width:
            positions.append(int(word) - 1)
        else:
            held = listed(names) if names else f"{table.width} without names"
            raise ValueError(
                f"{table.path} has no column {word!r} to take the ids from; it has {held}"
            )
    return tuple(dict.fromkeys(positions))
