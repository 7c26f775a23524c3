"""The first half of a plan: which way round a table lies, and where its values begin."""

from typing import Any

from gpucari.io._cells.grid import Grid, Planned
from gpucari.io._cells.table import Table
from gpucari.io._detect.notation import Notations
from gpucari.io._hints import Hints
from gpucari.io._plan import Framing, Layout, ReadPlan, Roles


class Outline:
    """A file's cells below a given header. The rules look at its `table` to find the roles."""

    def __init__(
        self, cells: Grid | Table, hints: Hints, header_rows: int = 0, may_use_comment: bool = False
    ) -> None:
        """Without any header rows, a comment may name the columns, as numpy.savetxt writes one."""
        self.cells = cells
        self.hints = hints
        self.header_rows = header_rows
        self._notations = None
        if isinstance(cells, Table):
            self.table = cells
            return
        self._names = None
        if header_rows:
            self._names = cells.vocabulary.texts(cells.codes[header_rows - 1])
        elif may_use_comment and len(cells.comment) == cells.codes.shape[1] > 1:
            self._names = cells.comment
        self._notations = Notations(
            cells, header_rows, self._holds_names, cells.meanings.for_labels
        )
        self.table = cells.table(header_rows, self._names, self._notations.of)

    def _holds_names(self, position: int) -> bool:
        """Tell a column that evidently holds ids, in which "1,5" says nothing about decimals."""
        name = self._names[position] if self._names else None
        if self.hints.ids is None or self.cells.transposed:
            return position == 0 and name is not None and name.lower() in ("", "id")
        stated = self.hints.id_columns(self._names or ())
        return any(column in (position + 1, str(position + 1), name) for column in stated)

    def planned(self, layout: Layout, roles: Roles, **details: Any) -> Planned:
        """Complete the plan. The `details` are its fields that only some layouts have."""
        cells = self.cells
        notations = {}
        titles: list[str] = []
        if isinstance(cells, Grid):
            assert self._notations is not None
            single = (roles.row_numbers, roles.weights)
            for position in (*roles.ids, *single, *roles.values, *roles.excluded):
                if position is not None:
                    self._notations.of(position)
            notations = dict(self._notations.settled)
            titles = cells.vocabulary.texts(cells.codes[: max(self.header_rows - 1, 0), 0])
        framing = cells.framing if isinstance(cells, Grid) else Framing(tuple(cells.origin))
        names = None if self.table.names is None else tuple(self.table.names)
        plan = ReadPlan(
            framing, layout, self.header_rows, tuple(titles), names, roles, notations, **details
        )
        return Planned(cells, plan)
