"""The flags that say how to read text and Excel files, for all of them or for one."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gpucari._cli.options import comma_separated
from gpucari.io._hints import DELIMITERS, Hints

_FLAGS = {
    "header": ("yes|no", "whether the first line holds names"),
    "ids": ("yes|no", "whether the first column holds names"),
    "delimiter": ("NAME", ", ".join(DELIMITERS)),
    "decimal": ("point|comma", "the decimal mark"),
    "encoding": ("NAME", "such as cp1250"),
    "sheet": ("NAME", "of an Excel workbook"),
}
_LABEL_FLAGS = {
    "layout": ("columns|lines", "what each partition is"),
    "missing": ("TEXT,...", "the spellings of a missing label; '' for an empty cell only"),
}


def add_hints(parser: argparse.ArgumentParser, labels: bool) -> None:
    """Add the flags for files of `labels`, or of counts."""
    group = parser.add_argument_group(
        "text and Excel files", "Detected unless given. FILE=VALUE applies a flag to one file."
    )
    for name, (values, purpose) in (_FLAGS | _LABEL_FLAGS if labels else _FLAGS).items():
        group.add_argument(f"--{name}", action="append", metavar=values, help=purpose)


def hints_for(paths: Sequence[Path], arguments: argparse.Namespace) -> dict[Path, Hints]:
    """Return what the flags say about each file."""
    given: dict[Path, dict[str, Any]] = {path: {} for path in paths}
    for name in _FLAGS | _LABEL_FLAGS:
        for text in getattr(arguments, name, None) or []:
            file, equals, value = text.rpartition("=")
            if equals and Path(file) not in given:
                raise ValueError(f"--{name} {text}: {file} is not one of this command's files")
            for path in [Path(file)] if equals else paths:
                if equals or name not in given[path]:
                    given[path][name] = _parsed(name, value)
    return {path: Hints(**values) for path, values in given.items()}


def _parsed(name: str, value: str) -> Any:
    if name in ("header", "ids"):
        if value not in ("yes", "no"):
            raise ValueError(f"--{name} takes yes or no, not {value!r}")
        return value == "yes"
    return comma_separated(value) if name == "missing" else value
