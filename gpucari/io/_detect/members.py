"""Telling a file that lists each cluster's members from a table of labels."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gpucari.io._cells.spellings import Rows
from gpucari.io._cells.splitting import split_rows
from gpucari.io._cells.table import Table
from gpucari.io._detect.names import names_ids
from gpucari.io._formats.members import members_question, table_of_members
from gpucari.io._hints import Hints

_SAMPLE = 2**16  # the characters in which a repeated cell is first looked for
_CLUSTER_NAME = re.compile(r".*:|(cluster|group|class|module|community)[ _]?\d+", re.I)
_FRACTION = re.compile(r"[-+]?\d*\.\d+(e[-+]?\d+)?|\d+e-\d+", re.I)


def members_in_text(path: Path, text: str, hints: Hints) -> Table | None:
    """Return the members if the user said that a text lists them, and ask if it seems to."""
    is_stated = hints.layout == "members"
    if not (is_stated or hints.leave_layout_open):
        return None
    delimiter = hints.delimiter_mark
    if delimiter is None:
        delimiter = _delimiter(text[:_SAMPLE], is_stated)
    if not is_stated:
        sample = text if len(text) <= _SAMPLE else text[:_SAMPLE].rpartition("\n")[0]
        if '"' in sample or not _never_repeat(_split(path, sample, delimiter)):
            return None
    return members_in_rows(path, _split(path, text, delimiter), hints)


def members_in_rows(path: Path, rows: Rows, hints: Hints) -> Table | None:
    """Do the same for rows that have been cut into cells."""
    if hints.layout != "members":
        if hints.leave_layout_open and _never_repeat(rows):
            raise members_question(path)
        return None
    lines = []
    for block in rows.blocks:
        for codes in block.codes.tolist():
            if any(codes) and not _is_comment(rows.spellings[codes[0]]):
                lines.append([rows.spellings[code] for code in codes if code])
    if hints.header:
        lines = lines[1:]
    are_named = _begin_with_names(path, lines) if hints.ids is None else bool(hints.ids)
    return table_of_members(path, [line[1:] for line in lines] if are_named else lines)


def _split(path: Path, text: str, delimiter: str) -> Rows:
    """Split lists of members, which have no width by which a comment could be told from them."""
    if "#" in text:
        text = "\n".join("" if _is_comment(line) else line for line in text.split("\n"))
    return split_rows(path, text, delimiter)


def _is_comment(text: str) -> bool:
    return text.strip()[:2].rstrip() in ("#", "##")


def _delimiter(sample: str, is_stated: bool) -> str:
    """Return the delimiter that a text has if it lists members.

    Many clusters may have one member, so a delimiter counts however few lines have it. But unless
    that layout was stated, one that is much rarer than another is taken for a part of some cell.
    """
    lines = [line for line in sample.split("\n") if not line.startswith("#")]
    counts = {mark: sum(mark in line for line in lines) for mark in "\t;,|"}
    too_few = 0 if is_stated else max(counts.values()) / 2
    return next((mark for mark, count in counts.items() if count > too_few), " ")


def _never_repeat(rows: Rows) -> bool:
    """Tell several rows, some of several cells, in which no cell repeats and none heads ids."""
    n_rows = sum(len(block.codes) for block in rows.blocks)
    n_cells = sum(np.count_nonzero(block.codes) for block in rows.blocks)
    n_distinct = len(rows.spellings) - 1  # without the empty cell
    if not 1 < n_rows < n_cells == n_distinct:
        return False
    corner = rows.spellings[rows.blocks[0].codes[0, 0]]
    return bool(corner) and not names_ids(corner)


def _begin_with_names(path: Path, lines: Sequence[Sequence[str]]) -> bool:
    """Tell whether each line begins with its cluster's name. Refuse a column of measurements."""
    columns = zip(*(line for line in lines if not line[0].startswith("#")), strict=False)
    is_measured = [all(map(_FRACTION.fullmatch, column)) for column in columns]
    if len(lines) > 2 and any(is_measured) and not all(is_measured):
        raise ValueError(
            f"{path} does not list members: column {is_measured.index(True) + 1} holds "
            "measurements. Save it as CSV, with an id and a label on each line"
        )
    firsts = [line[0] for line in lines]
    others = [cell for line in lines for cell in line[1:]]
    if others and all(map(str.isdigit, firsts)) and not any(map(str.isdigit, others)):
        return True
    return all(map(_CLUSTER_NAME.fullmatch, firsts))
