"""Noticing that files which are paired by position list their items in different orders."""

from collections.abc import Sequence

import numpy as np

from gpucari.io._cells.grid import Grid, Planned
from gpucari.io._cells.table import Column
from gpucari.io._errors import advice, listed, quoted


def doubt_about_order(titles: Sequence[str], first: Planned, second: Planned) -> str | None:
    """Return a warning if two files share a column that is not scored, and that differs."""
    ours, theirs = _unscored(first), _unscored(second)
    shared = [name for name in ours if name in theirs]
    columns = {x: (_column(first, ours[x]), _column(second, theirs[x])) for x in shared}
    keys = {name: pair for name, pair in columns.items() if not _are_other_measurements(*pair)}
    differing = [name for name, pair in keys.items() if not _are_equal(*pair)]
    if not differing:
        return None
    remedy = "name the columns that tell the items apart with --ids (in Python, ids=)"
    if _are_ids([a for a, _ in keys.values()]):
        remedy = (
            f"if {listed(list(keys))} tell the items apart, say {advice('ids', ','.join(keys))}"
        )
    return (
        f"{titles[0]} and {titles[1]} are paired by position, but their column "
        f"{quoted(differing[0])} differs; {remedy}"
    )


def _unscored(planned: Planned) -> dict[str, int]:
    roles = planned.plan.roles
    used = {*roles.values, roles.row_numbers, roles.weights}
    return {name: j for j, name in enumerate(planned.plan.names or ()) if name and j not in used}


def _column(planned: Planned, position: int) -> Column:
    if isinstance(planned.cells, Grid):
        return planned.cells.column(position, planned.plan.header_rows)
    return planned.cells.column(position)


def _are_equal(a: Column, b: Column) -> bool:
    """Compare numbers as numbers, and words as they are written. All gaps are alike."""
    is_word = a.words() | b.words()
    if not np.array_equal(a.numbers()[~is_word], b.numbers()[~is_word], equal_nan=True):
        return False
    ours, theirs = (column._replace(codes=column.codes[is_word]).texts() for column in (a, b))
    return np.array_equal(ours, theirs)


def _are_other_measurements(a: Column, b: Column) -> bool:
    """Tell fractions that each run has for itself, such as its items' probabilities."""
    ours, theirs = np.sort(a.numbers()), np.sort(b.numbers())
    return bool((ours % 1 > 0).any()) and not np.array_equal(ours, theirs, equal_nan=True)


def _are_ids(columns: list[Column]) -> bool:
    rows = np.column_stack([column.codes for column in columns])
    return len(np.unique(rows, axis=0)) == len(rows)
