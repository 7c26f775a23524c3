"""The plan under which a file is a table of counts, perhaps with names for its rows and columns."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from gpucari._support.warning import warn
from gpucari.io._cells.grid import Grid, Planned
from gpucari.io._cells.table import Column, Table
from gpucari.io._cells.values import with_answers, with_gaps
from gpucari.io._detect.evidence import counts_from_zero
from gpucari.io._detect.headers import header_rows
from gpucari.io._detect.ids import RowNames, beside_counts
from gpucari.io._detect.outline import Outline
from gpucari.io._errors import listed, quoted
from gpucari.io._hints import Hints
from gpucari.io._plan import Roles
from gpucari.io._selection import excluded_columns, kept_items, selected_columns

_TOTAL = re.compile(r"(grand |row |column )?(totals?|sum|all|margin)", re.I)
_TOTAL_TOLERANCE = 1e-3  # relative


def plan_table(cells: Grid | Table, hints: Hints, annotations: Sequence[int] = ()) -> Planned:
    """Plan a file as a table. Its format may say that some columns are `annotations`."""
    (n_above,) = header_rows(cells, "table", hints) if isinstance(cells, Grid) else [0]
    outline = Outline(cells, hints, n_above, may_use_comment=hints.header is None)
    table = outline.table
    excluded = excluded_columns(table, hints.exclude or ())
    for pattern in hints.exclude or ():
        if not excluded_columns(table, [pattern]):
            names = table.names or [str(j + 1) for j in range(table.width)]
            raise ValueError(f"{table.path} has no {quoted(pattern)}; it has {listed(names)}")
    columns = [j for j in range(table.width) if j not in excluded]
    ids, index = beside_counts(table, columns, hints) if table.rows and columns else RowNames()
    excluded += tuple(j for j in annotations if j not in (*ids, *excluded))
    columns = [j for j in columns if j not in (*ids, index, *annotations)]
    if not (table.rows and columns):
        raise ValueError(f"{table.path} holds no counts")
    is_numbering = False
    if isinstance(cells, Grid) and n_above and not hints.header:
        is_numbering = counts_from_zero(Column(cells.codes[n_above - 1, columns], cells.vocabulary))
    if hints.select:
        columns = selected_columns(table, columns, hints)
    roles = Roles(tuple(columns), ids, index, excluded=excluded)
    excluded_rows: tuple[int, ...] = ()
    if hints.exclude_rows:
        row_ids = table.ids_in(ids) if ids else None
        kept = kept_items(table.path, "row", row_ids, table.rows, hints.exclude_rows)
        excluded_rows = tuple(np.setdiff1d(np.arange(table.rows), kept).tolist())
    planned = outline.planned(
        "table", roles, is_header_numbering=is_numbering, excluded_rows=excluded_rows
    )
    plan = dataclasses.replace(planned.plan, ends_in_totals=_named_totals(planned, hints))
    return planned._replace(plan=plan)


def _named_totals(planned: Planned, hints: Hints) -> tuple[bool, bool]:
    """Tell whether the last row, and the last column, is named as a total and adds up like one."""
    plan = planned.plan
    table = planned.table()
    last_row = table.ids_in(plan.roles.ids, slice(-1, None))[0] if plan.roles.ids else ""
    last_column = "" if plan.is_header_numbering else plan.name_of(plan.roles.values[-1])
    if not (_TOTAL.fullmatch(last_row) or _TOTAL.fullmatch(last_column)):
        return False, False
    # Cells that are no counts are refused later, unless their row is excluded.
    numbers = np.array([with_answers(table.column(j)).numbers() for j in plan.roles.values]).T
    whole = with_gaps(numbers, hints)
    counts = np.delete(whole, plan.excluded_rows, axis=0)
    is_last_kept = table.rows - 1 not in plan.excluded_rows
    may_be_total = bool(_TOTAL.fullmatch(last_row)) and is_last_kept and len(counts) > 1
    in_rows = may_be_total and (_last_adds_up(whole) or _last_adds_up(counts))
    if in_rows:
        counts = counts[:-1]
    return in_rows, bool(_TOTAL.fullmatch(last_column)) and _last_adds_up(counts.T)


def _last_adds_up(counts: np.ndarray) -> bool:
    is_given = ~np.isnan(counts[-1])
    sums = np.nansum(counts[:-1, is_given], axis=0)
    return len(counts) > 1 and np.allclose(sums, counts[-1, is_given], rtol=_TOTAL_TOLERANCE)


def warn_of_short_ends(planned: Planned) -> None:
    """Warn if the first or the last row ends early, as a padded note would."""
    grid = planned.cells
    if not isinstance(grid, Grid) or planned.plan.layout != "table":
        return
    is_empty = grid.codes[planned.plan.header_rows :] == 0
    if len(is_empty) <= 2:
        return
    for row in {0, len(is_empty) - 1}.difference(planned.plan.excluded_rows):
        if is_empty[row, -1] and (is_empty[row, 1:].all() or not is_empty[1:-1].any()):
            line = grid.line(planned.plan.header_rows + row)
            warn(
                f"{grid.path}, line {line} ends early, and is read as a row with "
                "missing cells. If it is a note, delete it; if it is a row, write NA in its gaps"
            )
