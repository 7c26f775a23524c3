"""The files that a command names, one by one or by a pattern."""

import glob
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any


def expanded(paths: Iterable[Path]) -> list[Path]:
    """Replace each pattern by the files that fit it, with run2 before run10."""
    files = []
    for path in paths:
        if path.exists() or not re.search(r"[*?[]", str(path)):
            files.append(path)
        elif found := glob.glob(str(path), recursive=True):  # noqa: PTH207 (it may be absolute)
            files += map(Path, sorted(found, key=_naturally))
        else:
            raise ValueError(f"no file fits the pattern {path}")
    return files


def _naturally(text: str) -> list[Any]:
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", text))]
