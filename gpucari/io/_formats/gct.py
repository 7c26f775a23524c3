"""GCT files of gene expression, in versions 1.2 and 1.3, whose second line states their sizes."""

import re
from pathlib import Path
from typing import NamedTuple

_HEAD = re.compile(r"#1\.([23])[ \t]*\n((?:\d{1,18}[ \t]+)+\d{1,18})[ \t]*\n")


class Gct(NamedTuple):
    """The table of a GCT file. Its first column holds ids, and the next ones annotate the rows."""

    text: str  # with the other lines left blank, so that the rest keep their numbers
    shape: tuple[int, int]
    n_annotations: int


def parse_gct(path: Path, text: str) -> Gct | None:
    """Set the sizes and the columns' annotations aside, or return None for another kind of text."""
    head = _HEAD.match(text)
    if not head:
        return None
    sizes = list(map(int, head[2].split()))
    if head[1] == "2":
        sizes += [1, 0]  # This version has a column of descriptions, and nothing else.
    if len(sizes) != 4:
        raise ValueError(
            f"{path}, line 2: these are not the sizes of a GCT file of version 1.{head[1]}"
        )
    n_rows, n_columns, n_annotations, n_annotation_lines = sizes
    header, *annotations, body = f"{text[head.end() :]}\n".split("\n", n_annotation_lines + 1)
    blank_lines = "\n" * len(annotations)
    return Gct(f"\n\n{header}\n{blank_lines}{body}", (n_rows, n_columns), n_annotations)
