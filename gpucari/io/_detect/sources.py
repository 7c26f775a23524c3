"""Opening a file of labels in any format, as far as it can be understood by itself."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gpucari.io._archives import read_binary
from gpucari.io._cells.grid import Grid
from gpucari.io._cells.table import Table
from gpucari.io._detect.framing import framed
from gpucari.io._detect.labels import Candidate, candidates
from gpucari.io._detect.own_csv import own_tables
from gpucari.io._errors import RaggedLine, advice
from gpucari.io._formats.opening import format_of, opened
from gpucari.io._hints import Hints
from gpucari.io._label_file import LabelFile

# A single column is prose if its lines are nearly all distinct, and have more lengths than this.
_NEARLY_DISTINCT = 0.85
_MOST_LENGTHS = 2


@dataclasses.dataclass
class Source:
    """One axis of a file: labels as they were saved, or cells that have yet to be understood."""

    path: Path
    title: str  # names it in messages
    content: LabelFile | Grid | Table
    hints: Hints
    _candidates: dict[str, list[Candidate]] = dataclasses.field(default_factory=dict)

    def candidates(self, layout: str) -> list[Any]:
        """Return the ways to read the source in this layout. NumPy's files have only one."""
        if isinstance(self.content, LabelFile):
            return [self.content] if layout == "columns" else []
        if layout not in self._candidates:  # a reference is compared with many files, and read once
            self._candidates[layout] = candidates(self.content, self.hints, layout)
        return self._candidates[layout]


def open_sources(path: Path, hints: Hints) -> list[Source]:
    """Return the one axis of a file, or the two of a file of rows and columns."""
    axes: Sequence[LabelFile | Grid | Table]
    kind = format_of(path)
    if kind == "numpy":
        axes = read_binary(path, hints)
    else:
        cells, hints = _cells(path, kind, hints)
        axes = [cells]
        ours = own_tables(cells, hints)
        if ours and (len(ours) == 2 or (hints.patterns is None and hints.ids is None)):
            axes = ours
            hints = Hints(allow_missing=hints.allow_missing, coded=hints.coded)
    titles = [f"{path}:rows", f"{path}:columns"] if len(axes) == 2 else [str(path)]
    return [Source(path, title, axis, hints) for title, axis in zip(titles, axes, strict=True)]


def _cells(path: Path, kind: str, hints: Hints) -> tuple[Grid | Table, Hints]:
    """Open any format but NumPy's, and refuse text whose lines are not a table's."""
    content, hints = opened(path, kind, hints, for_labels=True)
    try:
        cells = framed(content, hints, for_labels=True)
    except RaggedLine as error:
        if not hints.leave_layout_open:
            raise
        remedy = advice("layout", "members", path=path)
        raise RaggedLine(f"{error}. If each lists a cluster's members, say {remedy}") from None
    is_unguided = hints.delimiter is None and hints.ids is None
    if kind == "text" and isinstance(cells, Grid) and is_unguided and _is_prose(cells):
        raise ValueError(f"{path} is not a table, but lines of text that hardly repeat")
    return cells, hints


def _is_prose(grid: Grid) -> bool:
    lines = grid.column(0)
    if grid.codes.shape[1] > 1 or lines.distinct_share() <= _NEARLY_DISTINCT:
        return False
    return len({len(line.split()) for line in grid.vocabulary.texts(lines.codes)}) > _MOST_LENGTHS
