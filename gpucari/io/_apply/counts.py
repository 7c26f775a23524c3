"""Reading a table of counts, or triplets, as a plan says."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gpucari._inputs.table_forms import part_of_cells
from gpucari._support.limits import require_room
from gpucari.io._cells.grid import Planned
from gpucari.io._cells.table import Column, Table, text_array
from gpucari.io._cells.values import checked_counts, table_of_counts
from gpucari.io._count_file import CountFile, Numbered
from gpucari.io._hints import Hints
from gpucari.io._plan import Numbering, ReadPlan
from gpucari.io._selection import kept_items

_ID_BYTES = 64  # of a position that becomes an id


def read_planned(planned: Planned, hints: Hints) -> Numbered:
    """Return the counts of a file, with the names of their rows and columns."""
    read = _table if planned.plan.layout == "table" else _triplets
    return read(planned.table(), planned.plan, hints)


def without_excluded(
    path: Path, file: CountFile, rows: Sequence[str] | None, columns: Sequence[str] | None
) -> Numbered:
    """Leave some rows and columns out of a table that has been put together."""
    n_rows, n_columns = file.counts.shape
    kept_rows = kept_items(path, "row", file.row_ids, n_rows, rows)
    kept_columns = kept_items(path, "column", file.column_ids, n_columns, columns)
    if rows or columns:
        counts = part_of_cells(file.counts, kept_rows, kept_columns)
        row_ids = None if file.row_ids is None else file.row_ids[kept_rows]
        column_ids = None if file.column_ids is None else file.column_ids[kept_columns]
        file = CountFile(counts, row_ids, column_ids, file.description)
    return Numbered(file, kept_rows + 1, kept_columns + 1)


def _table(table: Table, plan: ReadPlan, hints: Hints) -> Numbered:
    roles = plan.roles
    kept = np.delete(np.arange(table.rows), plan.excluded_rows)
    if plan.excluded_rows:
        table = table.of_rows(kept)
    rows, columns = (slice(-1 if has_totals else None) for has_totals in plan.ends_in_totals)
    counts = np.ascontiguousarray(table_of_counts(table, roles.values, hints)[rows, columns])
    row_ids = table.ids_in(roles.ids)[rows] if roles.ids else None
    column_ids = None
    if plan.names and not plan.is_header_numbering:
        column_ids = text_array([plan.names[j] for j in roles.values])[columns]
    excluded = {plan.name_of(j): table.column(j).texts()[rows] for j in roles.excluded}
    description = plan.describe_counts(counts.shape, table.rows)
    file = CountFile(counts, row_ids, column_ids, description, excluded or None)
    return Numbered(file, kept[rows] + 1, np.array(roles.values)[columns] + 1)


def _triplets(table: Table, plan: ReadPlan, hints: Hints) -> Numbered:
    from scipy.sparse import coo_array

    roles = plan.roles
    counts = checked_counts(table, roles.values[0], hints) if roles.values else np.ones(table.rows)
    for position in roles.ids:
        column = table.column(position)
        is_faulty = column.vocabulary.missing[column.codes]
        if plan.stated_shape and column.words().mean() < 0.5:
            is_faulty = is_faulty | column.words()
        table.refuse(is_faulty, position, "the position is missing, or no number")
    places = []
    ids = []
    for axis, (position, numbering) in enumerate(zip(roles.ids, plan.numberings, strict=True)):
        of_lines, names = _axis(table, position, numbering)
        if plan.stated_shape and of_lines.max() >= plan.stated_shape[axis]:
            raise ValueError(f"{table.path}: an entry lies outside its shape, {plan.stated_shape}")
        places.append(of_lines)
        ids.append(names)
    cells = coo_array((counts, tuple(places)), tuple(map(len, ids)))
    whole = CountFile(cells, ids[0], ids[1])
    kept = without_excluded(table.path, whole, hints.exclude_rows, plan.excluded_ids)
    description = plan.describe_counts(kept.file.counts.shape, table.rows)
    return kept._replace(file=dataclasses.replace(kept.file, description=description))


def _axis(table: Table, position: int, numbering: Numbering) -> tuple[np.ndarray, np.ndarray]:
    """Return each line's row or column, and the ids of all of those."""
    column = table.column(position)
    places, ids = _mentioned(column, numbering.is_rising)
    positions = numbering.positions
    if positions is None:
        return places, ids
    size = len(positions)
    require_room(f"the ids of {table.path}", (size,), _ID_BYTES, "is its header right?")
    if len(ids) < size:
        ids = np.arange(positions.start, positions.stop).astype(f"U{len(str(size))}")
    return column.numbers().astype(np.int64) - positions.start, ids


def _mentioned(column: Column, is_rising: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return each line's place among the ids that a column mentions, and those ids as written."""
    codes, first_lines, places = np.unique(column.codes, return_index=True, return_inverse=True)
    if is_rising:
        numbers = column.vocabulary.numbers[codes]
        _, order, place_of_code = np.unique(numbers, return_index=True, return_inverse=True)
    else:
        order = first_lines.argsort()
        place_of_code = order.argsort()
    return place_of_code[places], column._replace(codes=codes[order]).texts()
