"""Naming each of several files briefly."""

import re
from collections.abc import Sequence
from pathlib import Path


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
