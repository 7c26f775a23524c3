"""Files of named variables, of which one has to be chosen."""

import dataclasses
import itertools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpucari.io._cells.table import Factor, Table, table_of
from gpucari.io._errors import Ambiguous, listed
from gpucari.io._hints import Hints
from gpucari.io._plan import STORED_IDS
from gpucari.io._selection import matches


class Variable(NamedTuple):
    """A named table or sparse array from a file. `value` is None for any other kind of object."""

    name: str
    value: Any
    ids: tuple[Any, Any] = (None, None)
    nested: bool = False  # whether it is a field of a structure

    def fits(self, counts: bool) -> bool:
        """Tell whether it could be a table of `counts`, or else labels."""
        if not isinstance(self.value, Table):
            return counts and self.value is not None
        return self.value.rows > 1 and self.value.width >= (2 if counts else 1)


def choose(
    path: Path, variables: list[Variable], hints: Hints, counts: bool
) -> tuple[Variable, Hints]:
    """Return the variable to read, and the hints that are left for its columns.

    Several vectors of labels that are selected become the columns of one table.
    """
    fitting = [variable for variable in variables if variable.fits(counts)]
    if not any("." in pattern for pattern in hints.patterns or ()):
        fitting = [variable for variable in fitting if not variable.nested] or fitting
    kind = "a table of counts" if counts else "labels"
    names = [variable.name for variable in fitting]
    if not fitting:
        all_names = [variable.name for variable in variables]
        held = f"; it has {listed(all_names)}" if any(all_names) else ""
        raise ValueError(f"{path} holds nothing that could be {kind}{held}")
    patterns = hints.select or ()
    if hints.reference in names:
        patterns = hints.patterns or ()
        hints = dataclasses.replace(hints, reference=None)
    found = {pattern: matches(pattern, names) if any(names) else [] for pattern in patterns}
    picked = [fitting[i] for i in dict.fromkeys(itertools.chain(*found.values()))]
    # A pattern may match the name of the file's only table by chance, and be meant for its columns.
    is_lone = len(fitting) == 1 and len(getattr(fitting[0].value, "names", None) or ()) > 1
    for_columns = tuple(x for x in patterns if not found[x] or (is_lone and x not in names))
    if not picked and len(fitting) == 1:
        picked = fitting
    elif len(picked) > 1 and not counts and all(x.value.width == 1 for x in picked):
        picked = [_side_by_side(path, picked)]
    if len(picked) != 1:
        question = f"which of the variables {listed(names)} holds {kind}?"
        raise Ambiguous(path, question, "select", "NAME")
    return picked[0], dataclasses.replace(hints, select=for_columns or None)


def _side_by_side(path: Path, vectors: list[Variable]) -> Variable:
    """Return vectors as the columns of one table, with their items matched by name."""
    ids = [x.value.column(STORED_IDS).texts().tolist() for x in vectors if x.value.ids]
    columns = [x.value.read(0) for x in vectors]
    names = [x.name for x in vectors]
    if len({x.value.rows for x in vectors}) == 1 and all(x == ids[0] for x in ids):
        return Variable("", table_of(path, names, columns, ids[0] if ids else None))
    if len(ids) < len(vectors) or any(len(set(x)) < len(x) for x in ids):
        raise ValueError(f"{path}: the selected vectors differ, and not all name each item once")
    every = list(dict.fromkeys(itertools.chain(*ids)))
    for j, (its_ids, column) in enumerate(zip(ids, columns, strict=True)):
        cells = column
        if isinstance(column, Factor):
            cells = [None if code < 0 else column.levels[code] for code in column.codes]
        labels = dict(zip(its_ids, np.ma.array(cells, dtype=object).tolist(), strict=True))
        columns[j] = list(map(labels.get, every))
    return Variable("", table_of(path, names, columns, every))


def checked_sparse(table: Any) -> Any:
    """Return a sparse array from a file as COO. SciPy's routines would trust its indices."""
    from scipy import sparse

    if hasattr(table, "check_format"):
        table.check_format(full_check=True)
        if hasattr(table, "indptr") and (np.diff(table.indptr) < 0).any():
            raise ValueError("its index pointers are out of order")
    return sparse.coo_array(table)
