"""Choosing a file's variables or columns by name or pattern."""

import fnmatch
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from gpucari.io._cells.table import Table
from gpucari.io._errors import listed, quoted
from gpucari.io._hints import Hints


def as_patterns(
    select: str | Iterable[str] | None, keyword: str = "select"
) -> tuple[str, ...] | None:
    """Check a keyword that takes names or patterns."""
    if select is None:
        return None
    patterns = tuple(select) if np.iterable(select) and not isinstance(select, str) else (select,)
    if not patterns or not all(isinstance(pattern, str) for pattern in patterns):
        raise TypeError(f"{keyword} must be a name or a pattern, or a list of them, not {select!r}")
    return patterns


def matches(pattern: str, names: Sequence[str]) -> list[int]:
    """Return the positions of a name, or else of the names that fit it as a pattern."""
    exact = [i for i, name in enumerate(names) if name == pattern]
    return exact or [i for i, name in enumerate(names) if fnmatch.fnmatchcase(name, pattern)]


def chosen(path: Path, names: Sequence[str] | None, count: int, hints: Hints) -> list[int]:
    """Return the positions of the selected ones among `count`, in the order of the patterns."""
    if hints.patterns is None or (count == 1 and hints.select_is_shared):
        return list(range(count))
    if not names:
        raise ValueError(f"{path} does not name its partitions, so none can be selected")
    found: list[int] = []
    for pattern in hints.patterns:
        positions = matches(pattern, names)
        if not positions:
            held = listed(names)
            if hints.select_is_shared:
                held += "; --select FILE=NAME (in Python, select={FILE: NAME}) applies to one file"
            raise ValueError(f"{path} has no {quoted(pattern)}; it has {held}")
        found += positions
    return list(dict.fromkeys(found))


def selected_columns(table: Table, among: Sequence[int], hints: Hints) -> list[int]:
    """Return those of some columns that are selected."""
    names = [table.names[j] for j in among] if table.names else None
    return [among[i] for i in chosen(table.path, names, len(among), hints)]


def excluded_columns(table: Table, hints: Hints, must_exist: bool = True) -> tuple[int, ...]:
    """Return the columns that are excluded. Without a header they count from 1."""
    if not hints.exclude:
        return ()
    names = table.names or [str(j + 1) for j in range(table.width)]
    if must_exist:
        chosen(table.path, names, table.width, Hints(select=hints.exclude))
    return tuple(dict.fromkeys(j for pattern in hints.exclude for j in matches(pattern, names)))


def column_of_ids(table: Table, ids: bool | int | str) -> int:
    """Return the position of the column that ``--ids`` names. "Yes" is the first."""
    names = table.names or []
    if isinstance(ids, str) and ids in names:
        return names.index(ids)
    if str(ids) == "True" or (str(ids).isdecimal() and 1 <= int(ids) <= table.width):
        return int(ids) - 1
    held = listed(names) if names else f"{table.width} without names"
    raise ValueError(f"{table.path} has no column {ids!r} to take the ids from; it has {held}")
