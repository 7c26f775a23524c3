"""The plan for a file of counts: triplets if its lines list cells, and otherwise a table."""

import dataclasses

from gpucari.io._cells.grid import Grid, Planned
from gpucari.io._cells.table import Table
from gpucari.io._detect.framing import framed
from gpucari.io._detect.tables import plan_table
from gpucari.io._detect.triplets import plan_triplets, split_sizes
from gpucari.io._formats.excel import Sheet
from gpucari.io._formats.gct import Gct, parse_gct
from gpucari.io._formats.opening import Text
from gpucari.io._hints import Hints


def plan_counts(content: Text | Sheet | Table, hints: Hints) -> Planned:
    """Return the one plan that fits, or ask."""
    if isinstance(content, Text) and (gct := parse_gct(content.path, content.text)):
        return _plan_gct(content._replace(text=gct.text), gct, hints)
    if hints.positions and hints.triplets is None:  # Only triplets have any.
        hints = dataclasses.replace(hints, triplets=True)
    may_have_sizes = hints.triplets is not False and not hints.header
    if isinstance(content, Text) and may_have_sizes and (parts := split_sizes(content.text)):
        sizes, rest = parts
        cells = framed(content._replace(text=rest), hints, for_labels=False)
        if planned := plan_triplets(cells, hints, sizes):
            return planned
    cells = framed(content, hints, for_labels=False)
    if _may_be_triplets(cells, hints) and (planned := plan_triplets(cells, hints)):
        return planned
    return plan_table(cells, hints)


def _plan_gct(content: Text, gct: Gct, hints: Hints) -> Planned:
    """Plan a table as the format lays it out, and check it against the sizes that it states."""
    hints = dataclasses.replace(hints, header=True, ids=hints.ids or True, delimiter="tab")
    grid = framed(content, hints, for_labels=False)
    assert isinstance(grid, Grid)
    shape = len(grid.codes) - 1, grid.codes.shape[1] - 1 - gct.n_annotations
    if shape != gct.shape:
        raise ValueError(
            "{}: its second line states {} rows and {} columns, but it has {} and {}".format(
                content.path, *gct.shape, *shape
            )
        )
    return plan_table(grid, hints, annotations=range(1 + gct.n_annotations))


def _may_be_triplets(cells: Grid | Table, hints: Hints) -> bool:
    if hints.triplets is not None:
        return hints.triplets
    # A typed matrix is always a table, but a text, a sheet or a data frame may hold triplets.
    is_matrix = isinstance(cells, Table) and (cells.flipped or cells.names is None)
    return not (is_matrix or hints.select)
