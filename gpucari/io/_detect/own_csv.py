"""Reading the CSV that ``gpucari fit`` and ``gpucari consensus`` write."""

import dataclasses

import numpy as np

from gpucari.io._cells.grid import Grid
from gpucari.io._cells.table import Column, Table
from gpucari.io._writing import without_apostrophe

_HEADERS = [
    ["axis", "id", "cluster"],
    ["axis", "id", "cluster", "support"],
    ["id", "cluster", "support"],
]


def own_tables(content: Grid | Table) -> list[Table] | None:
    """Return a table of the clusters for each axis, or None if the file is of another kind."""
    table = content.table(1, commented=False) if isinstance(content, Grid) else content
    names = table.names or []
    if names[not any(names[:1]) :] not in _HEADERS or not table.rows:  # perhaps after an index
        return None
    axes = [np.ones(table.rows, bool)]
    if "axis" in names:
        kinds = table.column(names.index("axis")).texts()
        axes = [kinds == "row", kinds == "column"]
        table.refuse(~(axes[0] | axes[1]), names.index("axis"), "{} is neither row nor column")
        axes = [rows for rows in axes if rows.any()]
    return [_part(table, np.flatnonzero(rows), names.index("id")) for rows in axes]


def _part(table: Table, rows: np.ndarray, position: int) -> Table:
    ids, clusters = (
        Column(own.codes[rows], own.vocabulary)
        for own in map(table.column, (position, position + 1))
    )
    locate = table.locate
    part = dataclasses.replace(
        table,
        names=["cluster"],
        read=lambda _: clusters,
        rows=len(rows),
        width=1,
        ids=None,
        first_number=None,
        locate=locate and (lambda row, column: locate(int(rows[row]), position + 1 + column)),
    )
    if (
        ids.is_row_numbering() and ids.numbers()[0] == 0
    ):  # the table had no names, so these are positions
        part.first_number = 0
    else:
        part.ids = lambda: list(map(without_apostrophe, ids.texts().tolist()))
    return part
