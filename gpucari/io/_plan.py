"""The plan that says what a file's cells mean. Its description is that plan in words."""

import dataclasses
from collections.abc import Mapping
from typing import Literal, NamedTuple

from gpucari.io._errors import listed, quoted
from gpucari.io._hints import DELIMITER_NAMES

STORED_IDS = -1  # in the place of a column's position: the ids that the format itself keeps
AXES = ("row", "column")

# For labels, whether a partition is a column or a line. For counts, what the lines are.
Layout = Literal["columns", "lines", "table", "triplets", "edges"]


class Framing(NamedTuple):
    """Where a file's table lies: how its text is cut into cells, and which lines are left out."""

    origin: tuple[str, ...] = ()  # the format, the sheet or the variable, in words
    encoding: str | None = None
    is_encoding_guessed: bool = False
    delimiter: str | None = None  # " " stands for any blanks, and "" for a single column
    n_skipped_lines: int = 0  # blank ones, and comments
    titles: tuple[str, ...] = ()  # the first cell of each line above the table
    n_notes: int = 0  # the lines below it
    is_comma_stated: bool = False  # as the decimal mark


class Notation(NamedTuple):
    """How the cells of one column of a text are read."""

    decimal_marks: str = ""  # or none, if they were never in doubt
    has_gap_words: bool = False  # whether "none" and the like are words here, and no gaps


class Roles(NamedTuple):
    """What the columns hold, by their positions."""

    values: tuple[int, ...]  # partitions or counts, in the order of the result
    ids: tuple[int, ...] = ()  # of the rows; for triplets, of the row and of the column
    row_numbers: int | None = None
    weights: int | None = None
    excluded: tuple[int, ...] = ()  # by the user
    skipped: tuple[int, ...] = ()  # because no value repeats in them, so they are no partitions


class Numbering(NamedTuple):
    """How the ids on one axis of triplets become rows or columns."""

    is_rising: bool  # whether they are sorted as numbers; otherwise they stay as they first occur
    positions: range | None = None  # if they are positions, of which some may never be mentioned
    has_holes: bool = False  # whether numbers between them never occur, and are no positions


@dataclasses.dataclass(frozen=True)
class ReadPlan:
    """One way to read a file. Applying it takes no further guess."""

    framing: Framing
    layout: Layout
    header_rows: int  # the rows above the values, of which the last holds the names
    header_titles: tuple[str, ...]  # the first cell of each of the others
    names: tuple[str, ...] | None  # of the columns
    roles: Roles
    notations: Mapping[int, Notation]  # of the columns that need one
    # For labels: the columns whose numbers are names, as "01" is beside "1".
    text_columns: frozenset[int] = frozenset()
    # For a table: whether its header only counts the columns, and on which axes it ends in totals.
    is_header_numbering: bool = False
    ends_in_totals: tuple[bool, bool] = (False, False)
    excluded_rows: tuple[int, ...] = ()
    # For triplets: each axis, the shape if the file states it, and the patterns of the exclusion
    # that name no column of the file, and so name columns of the table that it lists.
    excluded_ids: tuple[str, ...] = ()
    numberings: tuple[Numbering, ...] = ()
    stated_shape: tuple[int, int] | None = None

    def notation_of(self, position: int) -> Notation:
        """Return how a column is read."""
        return self.notations.get(position, Notation())

    def name_of(self, position: int) -> str:
        """Return a column's name, or else its number from 1."""
        return self.names[position] if self.names else str(position + 1)

    def facts_of_file(self) -> list[str]:
        """Say how the cells were found, whatever they mean."""
        framing = self.framing
        facts = list(framing.origin)
        if framing.encoding is not None:
            guess = " (a guess; see --encoding)" if framing.is_encoding_guessed else ""
            facts.append(framing.encoding + guess)
        if framing.delimiter is not None:
            name = DELIMITER_NAMES[framing.delimiter]
            facts.append(f"{name}-separated" if framing.delimiter else "no delimiter")
        if framing.n_skipped_lines:
            facts.append(f"{framing.n_skipped_lines} blank or comment line(s) skipped")
        facts += [f"title {quoted(title)} skipped" for title in framing.titles]
        if framing.n_notes:
            facts.append(f"{framing.n_notes} line(s) of notes below the table skipped")
        if framing.is_comma_stated:
            facts.append("decimal commas")
        facts += [f"title {quoted(title)} skipped" for title in self.header_titles]
        if any(notation.decimal_marks == "," for notation in self.notations.values()):
            facts.append("decimal commas")
        return facts

    def describe_labels(self, n_items: int, is_mixed: bool) -> str:
        """Put a plan for labels in words. In a mixed partition some labels are numbers."""
        roles = self.roles
        is_by_line = self.layout == "lines"
        header = "no header"
        if self.names:
            header = "named" if is_by_line else "header"
        facts = [
            f"{n_items:,} items",
            f"{len(roles.values):,} partition(s), one a {'line' if is_by_line else 'column'}",
            header,
            self._ids_in_words(),
            *self.facts_of_file(),
        ]
        if roles.skipped:
            names = listed(list(map(self.name_of, roles.skipped)))
            facts.append(f"skipped {names}, where no value repeats")
        if is_mixed:
            facts.append("both numbers and text as labels")
        return "; ".join(facts)

    def _ids_in_words(self) -> str:
        ids = self.roles.ids
        if not ids:
            return "no ids" if self.roles.row_numbers is None else "row numbers, no ids"
        if self.layout == "lines" or max(ids) <= 0:
            return "ids"
        numbers = ", ".join(str(position + 1) for position in ids)
        return f"ids in column {numbers}" if len(ids) == 1 else f"ids in columns {numbers}"

    def describe_counts(self, shape: tuple[int, ...], n_lines: int) -> str:
        """Put a plan for a table or for triplets in words."""
        facts = [f"{shape[0]:,} rows", f"{shape[1]:,} columns"]
        if self.layout == "table":
            facts += ["header" if self.names else "no header", self._row_names_in_words()]
        else:
            facts.append(f"{n_lines:,} {self.layout}")
        if self.stated_shape:
            facts.append("sizes above them")
        for axis, numbering in zip(AXES, self.numberings, strict=False):
            if numbering.has_holes:
                facts.append(f"{axis} numbers that never occur are no {axis}s")
        facts += self.facts_of_file()
        for axis, has_totals in zip(AXES, self.ends_in_totals, strict=True):
            if has_totals:
                facts.append(f"{axis} of totals skipped")
        return "; ".join(facts)

    def _row_names_in_words(self) -> str:
        if self.roles.ids:
            return "row names"
        return "no row names" if self.roles.row_numbers is None else "row numbers"
