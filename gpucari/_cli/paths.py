"""The files that a command names, one by one or by a pattern."""

import glob
import re
from collections.abc import Iterable, Sequence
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


def _shared(lists: list[list[str]]) -> int:
    """Count the leading elements that are the same in all."""
    differing = (i for i, x in enumerate(zip(*lists, strict=False)) if len(set(x)) > 1)
    return next(differing, min(map(len, lists)))


def short_names(paths: Sequence[Path]) -> list[str]:
    """Name each file by the part of its path that differs from the others'."""
    parts = [[*path.parent.parts, *re.split(r"(?=\.[A-Za-z])", path.name)] for path in paths]
    start = _shared(parts)
    end = _shared([words[start:][::-1] for words in parts])
    names = [
        re.sub(r"/(?=\.[A-Za-z])", "", "/".join(words[start : len(words) - end])) for words in parts
    ]
    return names if all(names) else list(map(str, paths))
