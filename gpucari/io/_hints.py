"""What a user can say about a file, and what the caller needs from it."""

import codecs
import dataclasses
from collections.abc import Collection, Sequence
from typing import Any, TypeAlias

import numpy as np

DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " ", "none": ""}
DELIMITER_NAMES = {mark: name for name, mark in DELIMITERS.items()}
_COLUMN = (int, str, np.integer, np.bool_)

Ids: TypeAlias = bool | int | str | Sequence[int | str] | None


@dataclasses.dataclass(frozen=True)
class Options:
    """What the user said about how to read a file. Whatever is None is detected."""

    header: bool | None = None
    ids: Ids = None  # or the columns that hold them, by name or counted from 1
    layout: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing: Collection[str] | None = None
    select: tuple[str, ...] | None = None  # names or patterns, of variables or of partitions
    triplets: bool | None = None
    exclude: tuple[str, ...] | None = None  # the columns that are no part of a table of counts
    exclude_rows: tuple[str, ...] | None = None
    positions: bool | None = None  # whether the numbers in triplets are positions
    ignore: tuple[str, ...] = ()  # the labels whose items are left out

    def __post_init__(self) -> None:
        for name, allowed in (
            ("header", (True, False)),
            ("triplets", (True, False)),
            ("positions", (True, False)),
            ("layout", ("columns", "lines", "members")),
            ("delimiter", (*DELIMITERS, *DELIMITERS.values())),
            ("decimal", ("point", "comma", ".", ",")),
        ):
            if (value := getattr(self, name)) is not None and value not in allowed:
                raise ValueError(f"{name} must be one of {allowed}, not {value!r}")
        parts = self.ids if isinstance(self.ids, list | tuple) and self.ids else [self.ids]
        if self.ids is not None and not all(isinstance(x, _COLUMN) for x in parts):
            raise ValueError(
                "ids must be True, False, or a column's name or number, or a list of those, "
                f"not {self.ids!r}"
            )
        if isinstance(self.missing, str):
            raise TypeError(f"missing must be a list of spellings, such as [{self.missing!r}]")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except LookupError:
                raise ValueError(f"unknown encoding {self.encoding!r}") from None

    def id_columns(self, names: Collection[str]) -> list[Any]:
        """Return the name or number of each column of ids, among columns with these `names`."""
        if isinstance(self.ids, str) and self.ids and self.ids not in names:
            return [part.strip() for part in self.ids.split(",")]
        if isinstance(self.ids, Sequence) and not isinstance(self.ids, str):
            return list(self.ids)
        if not self.ids:
            return []
        return [self.ids if isinstance(self.ids, str) else int(self.ids)]  # yes is the first

    @property
    def delimiter_mark(self) -> str | None:
        """The delimiter itself, whether it was given so or by its name."""
        return None if self.delimiter is None else DELIMITERS.get(self.delimiter, self.delimiter)

    @property
    def decimal_mark(self) -> str | None:
        """The decimal mark itself."""
        return {"point": ".", "comma": ","}.get(self.decimal or "", self.decimal)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Modes:
    """What the calling function or command needs from a file. None of it describes the file."""

    # True if `select` was given for several files. One with a single partition then need not match.
    select_is_shared: bool = False
    reference: str | None = None  # a partition that is selected too, and comes first
    reference_only: bool = False
    allow_missing: bool = False  # whether missing labels are masked, and no error
    signed: bool = False  # whether a table may hold negative numbers
    coded: bool = False  # whether text may come as numbers
    weights: str | None = None  # the column that weighs the items, and is no partition


@dataclasses.dataclass(frozen=True)
class Hints(Modes, Options):
    """The options and the modes with which one file is read."""

    @property
    def patterns(self) -> tuple[str, ...] | None:
        """All that is selected."""
        if self.reference is None:
            return self.select
        return (self.reference, *(() if self.reference_only else self.select or ("*",)))

    @property
    def leave_layout_open(self) -> bool:
        """Whether nothing was said that would make the file a table of labels."""
        return all(x is None for x in (self.layout, self.header, self.ids, self.reference))
