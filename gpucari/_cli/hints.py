"""The flags that say how to read files, for all of them or for one."""

import argparse
import glob
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gpucari._cli.options import comma_separated
from gpucari.io._hints import DELIMITERS, Hints

_FLAGS = {
    "header": ("yes|no", "whether the first line holds names"),
    "ids": ("yes|no|COLUMN,...", "whether the first column holds ids, or which columns do"),
    "delimiter": ("NAME", ", ".join(DELIMITERS)),
    "decimal": ("point|comma", "the decimal mark"),
    "encoding": ("NAME", "such as cp1250"),
    "select": (
        "NAME,...",
        'the variables or columns to read, by name, by a pattern like "run_*", or by number',
    ),
    "sheet": ("NAME", "of an Excel workbook"),
    "missing": ("TEXT,...", "the spellings of a missing cell; a lone comma for an empty one only"),
}
_COUNT_FLAGS = {
    "triplets": ("yes|no", "whether each line is a row, a column and a count"),
    "positions": ("yes|no", "whether a number that triplets skip is an empty row or column"),
    "exclude": ("NAME,...", "columns to leave out, such as known classes"),
    "exclude_rows": ("NAME,...", "rows to leave out, such as totals: by name, pattern or number"),
}
_LABEL_FLAGS = {
    "ignore": ("LABEL,...", "leave out the items with these labels"),
    "layout": ("columns|lines|members", "what each partition is; members: a cluster on each line"),
}
_NAMES = ("select", "exclude", "exclude_rows", "ignore")  # lists, whose names may hold a "="
_YES_OR_NO = ("header", "triplets", "positions")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def add_hints(parser: argparse.ArgumentParser, labels: bool) -> None:
    """Add the flags for files of `labels`, or of counts."""
    group = parser.add_argument_group(
        "reading files", "Detected unless given. FILE=VALUE applies a flag to one file."
    )
    for name, (values, purpose) in (_FLAGS | (_LABEL_FLAGS if labels else _COUNT_FLAGS)).items():
        group.add_argument(_flag(name), action="append", metavar=values, help=purpose)


def hints_for(paths: Sequence[Path], arguments: argparse.Namespace) -> dict[Path, Hints]:
    """Return what the flags say about each file."""
    given: dict[Path, dict[str, Any]] = {path: {} for path in paths}
    for name in _FLAGS | _LABEL_FLAGS | _COUNT_FLAGS:
        for path, (values, for_this_file) in _values_by_file(name, paths, arguments).items():
            value: Any = values[-1 if for_this_file else 0]
            if name in (*_NAMES, "missing"):
                value = tuple(itertools.chain(*map(comma_separated, values)))
            elif name in (*_YES_OR_NO, "ids") and value in ("yes", "no"):
                value = value == "yes"
            elif name in _YES_OR_NO:
                raise ValueError(f"--{name} takes yes or no, not {value!r}")
            if name == "select":
                value = value or None
                given[path]["select_is_shared"] = not for_this_file and len(given) > 1
            given[path][name] = value
    return {path: Hints(**values) for path, values in given.items()}


def _values_by_file(
    name: str, paths: Sequence[Path], arguments: argparse.Namespace
) -> dict[Path, tuple[list[str], bool]]:
    """Return a flag's values for each file, and whether they were given for that file alone."""
    shared: list[str] = []
    by_file: dict[Path, list[str]] = {}
    for text in getattr(arguments, name, None) or []:
        cuts = ((text[:at], text[at + 1 :]) for at in range(len(text)) if text[at] == "=")
        targets = ((files, value) for file, value in cuts if (files := _named(file, paths)))
        files, value = next(targets, ([], text))
        file = text.rpartition("=")[0]
        if file and not files and (name not in _NAMES or Path(file).is_file()):
            raise ValueError(f"{_flag(name)} {text}: {file} is not one of this command's files")
        for path in files:
            by_file.setdefault(path, []).append(value)
        if not files:
            shared.append(value)
    return {
        path: (by_file.get(path, shared), path in by_file)
        for path in paths
        if shared or path in by_file
    }


def _named(file: str, paths: Sequence[Path]) -> list[Path]:
    named = {Path(file), *map(Path, glob.glob(file, recursive=True))}  # noqa: PTH207
    return [path for path in dict.fromkeys(paths) if file and path in named]
