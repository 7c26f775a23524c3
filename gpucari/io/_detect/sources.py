"""Opening files of any format, and reading several so that their items agree."""

import dataclasses
import itertools
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from gpucari.io._archives import read_binary
from gpucari.io._cells.grid import Grid
from gpucari.io._cells.table import Column, Table
from gpucari.io._detect.labels import Interpretation, Reading, interpretations
from gpucari.io._detect.own_csv import own_tables
from gpucari.io._errors import advice, ambiguity, quoted
from gpucari.io._formats.detection import format_of, open_table
from gpucari.io._hints import Hints
from gpucari.io._label_file import LabelFile


@dataclasses.dataclass
class Source:
    """One axis of a file: labels as they were saved, or cells that have yet to be understood."""

    path: Path
    title: str  # names it in messages
    content: LabelFile | Grid | Table
    hints: Hints
    _options: dict[str, list[Any]] = dataclasses.field(default_factory=dict)

    def options(self, layout: str) -> list[Any]:
        """Return the ways to read the source in this layout. NumPy's files have only one."""
        if isinstance(self.content, LabelFile):
            return [self.content] * (layout == "columns")
        if layout not in self._options:  # a reference is compared with many files, and read once
            self._options[layout] = interpretations(self.content, self.hints, layout)
        return self._options[layout]


def open_sources(path: Path, hints: Hints) -> list[Source]:
    """Return the one axis of a file, or the two of a file of rows and columns."""
    files: Sequence[Any]
    if (kind := format_of(path)) == "numpy":
        files = read_binary(path, hints)
    else:
        content, hints = _open_cells(path, kind, hints)
        files = [content]
        unguided = hints.patterns is None and hints.ids is None
        if (own := own_tables(content)) and (len(own) == 2 or unguided):
            files, hints = own, Hints(allow_missing=hints.allow_missing, coded=hints.coded)
    titles = [f"{path}:rows", f"{path}:columns"] if len(files) == 2 else [str(path)]
    return [Source(path, title, files[i], hints) for i, title in enumerate(titles)]


def _open_cells(path: Path, kind: str, hints: Hints) -> tuple[Grid | Table, Hints]:
    """Open any format but NumPy's, and refuse text whose lines are not a table's."""
    try:
        content, hints = open_table(path, kind, hints, counts=False)
    except ValueError as error:
        if "where other lines have" not in str(error) or not hints.leave_layout_open:
            raise
        remedy = advice("layout", "members", path=path)
        raise ValueError(f"{error}. If each lists a cluster's members, say {remedy}") from None
    if isinstance(content, Grid) and content.codes.shape[1] == 1 and hints.delimiter is None:
        lines = Column(content.codes[:, 0], content.vocabulary)
        unique = kind == "text" and hints.ids is None and lines.distinct_share() > 0.85
        if unique and len({len(x.split()) for x in lines.vocabulary.texts(lines.codes)}) > 2:
            raise ValueError(f"{path} is not a table, but lines of text that hardly repeat")
    return content, hints


def understand(sources: Sequence[Source]) -> list[Reading]:
    """Read sources of the same items in the one way that fits."""
    usual = [source.options("columns") or source.options("lines") for source in sources]
    fitting = _fitting(usual)
    if not fitting or not any(map(_is_tall, fitting[0])):
        both = (source.options("columns") + source.options("lines") for source in sources)
        fitting += [c for c in _fitting(both) if any(map(_is_tall, c)) and _items(c[0]) > 1]
    if len(fitting) > 1:
        raise _question(*fitting[:2])
    chosen = fitting[0] if fitting else [options[0] for options in usual]
    return [Reading(x) if isinstance(x, LabelFile) else x.reading for x in chosen]


def _items(option: LabelFile | Interpretation) -> int:
    return option.labels.shape[-1] if isinstance(option, LabelFile) else option.table.rows


def _is_tall(option: LabelFile | Interpretation) -> bool:
    return isinstance(option, LabelFile) or option.tall


def _fitting(options: Iterable[list[Any]]) -> list[tuple[Any, ...]]:
    return [x for x in itertools.product(*options) if len(set(map(_items, x))) == 1]


def _question(one: tuple[Any, ...], other: tuple[Any, ...]) -> ValueError:
    both = [(x, y) for x, y in zip(one, other, strict=True) if isinstance(x, Interpretation)]
    for x, y in both:
        if x.table.transposed != y.table.transposed:
            question = "is each partition a column, or a line?"
            return ambiguity(x.table.path, question, "layout", "columns", "lines")
    doubtful = next(x for x, y in both if x is not y)
    part, flag = ("column", "ids") if doubtful.table.transposed else ("line", "header")
    question = f"is the first {part}, {quoted(doubtful.first_row)}, names or labels?"
    return ambiguity(doubtful.table.path, question, flag, "yes", "no")
