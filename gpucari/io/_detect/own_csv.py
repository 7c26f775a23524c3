"""Recognising the CSV that the commands fit, consensus and stability write."""

import dataclasses

import numpy as np

from gpucari.io._cells.grid import Grid
from gpucari.io._cells.table import Table
from gpucari.io._detect.evidence import counts_from_zero
from gpucari.io._detect.outline import Outline
from gpucari.io._hints import Hints
from gpucari.io._plan import Roles
from gpucari.io._writing import without_apostrophe

_HEADERS = [
    ["axis", "id", "cluster"],
    ["axis", "id", "cluster", "support"],
    ["id", "cluster", "support"],
]


def own_tables(cells: Grid | Table, hints: Hints) -> list[Table] | None:
    """Return a table of the clusters for each axis, or None if the file is of another kind."""
    outline = Outline(cells, hints, header_rows=1 if isinstance(cells, Grid) else 0)
    table = outline.table
    names = table.names or [""]
    has_index = not names[0]
    if (names[1:] if has_index else names) not in _HEADERS or not table.rows:
        return None
    axes = [np.ones(table.rows, bool)]
    if "axis" in names:
        kinds = table.column(names.index("axis")).texts()
        axes = [kinds == "row", kinds == "column"]
        table.refuse(~(axes[0] | axes[1]), names.index("axis"), "{} is neither row nor column")
    roles = Roles(values=(names.index("cluster"),), ids=(names.index("id"),))
    table.origin = outline.planned("columns", roles).plan.facts_of_file()
    return [_one_axis(table.of_rows(np.flatnonzero(rows)), roles) for rows in axes if rows.any()]


def _one_axis(table: Table, roles: Roles) -> Table:
    (position,) = roles.values
    ids = table.column(roles.ids[0])
    locate = table.locate
    clusters = dataclasses.replace(
        table,
        names=["cluster"],
        read=lambda _: table.column(position),
        width=1,
        ids=None,
        first_number=None,
        locate=locate and (lambda row, column: locate(row, position + column)),
    )
    if counts_from_zero(ids):  # The fitted table had no names.
        clusters.first_number = 0
    else:
        clusters.ids = lambda: list(map(without_apostrophe, ids.texts().tolist()))
    return clusters
