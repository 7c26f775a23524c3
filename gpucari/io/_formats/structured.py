"""Text that has a structure of its own: JSON and ARFF are read, and other kinds are refused."""

import csv
import itertools
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from gpucari.io._cells.table import Table, table_of, table_of_matrix
from gpucari.io._errors import Refusal, quoted, reading
from gpucari.io._formats.members import members_question, table_of_members
from gpucari.io._hints import Hints

_ATTRIBUTE = re.compile(
    r"""^\s*@attribute\s+(?:'([^']*)'|"([^"]*)"|([^\s{]+))\s*(\w*)""", re.I | re.M
)
_MARKUP = re.compile(r"<(\?xml|!doctype|html)|#nexus|graph\s*\[|(\(mclheader)", re.I)


def read_structured(path: Path, text: str, hints: Hints, labels: bool) -> Table | None:
    """Return the table of JSON or ARFF, or None if the text is to be split into cells."""
    head = text[: 2**16].lstrip()
    if head.startswith(("[", "{")) and (value := _parsed_json(path, text.strip())) is not None:
        table = _table_of_json(path, value, hints, labels)
        table.origin.insert(0, "JSON")
        return table
    if re.match(r"(\s*%.*\n)*\s*@relation\b", head, re.I):
        with reading(path, "an ARFF file"):
            return _table_of_arff(path, text)
    # FASTA and CD-HIT head each record with ">". Labels such as ">50K" would repeat.
    heads = re.findall(r"^>.*", head, re.M) if head.startswith(">") else []
    if _MARKUP.match(head) or 1 < len(set(heads)) == len(heads) or re.match(r">Cluster \d", head):
        raise _no_table(path, f"it begins with {quoted(head.splitlines()[0])}")
    return None


def _no_table(path: Path, reason: str) -> ValueError:
    return ValueError(f"{path} is not a table: {reason}. Save it as CSV, with a line for each item")


def _parsed_json(path: Path, text: str) -> Any:
    """Parse JSON, or an object on each line. Return None if the first bracket is part of a cell."""

    def as_dict(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(members := dict(pairs)) < len(pairs):
            raise Refusal("an object has the same key twice")
        return members

    first, _, rest = text.partition("\n")
    candidates = [text]
    if text[-1] in "]}":
        candidates.append("[" + re.sub(r"\s*\n\s*", ",", text) + "]")
    for candidate in candidates:
        try:
            return json.loads(candidate, object_pairs_hook=as_dict)
        except Refusal as refusal:
            raise _no_table(path, str(refusal)) from None
        except (ValueError, RecursionError):
            continue
    if not rest or sum(map(first.count, "[{(")) > sum(map(first.count, "]})")):
        raise _no_table(path, "it opens a bracket, but is not valid JSON")
    return None


def _table_of_json(path: Path, value: Any, hints: Hints, labels: bool) -> Table:
    keys = list(value) if isinstance(value, dict) else None
    parts = list(value.values()) if keys else list(value)
    kinds = {type(x) if isinstance(x, list | dict) else None for x in parts}
    if kinds <= {None}:
        return table_of(path, None, [parts], keys)
    cells: list[Any] = []
    if len(kinds) == 1:
        for part in parts:
            cells += part.values() if isinstance(part, dict) else part
    if len(kinds) > 1 or not cells or any(isinstance(cell, list | dict) for cell in cells):
        raise _no_table(path, "its JSON is nested more deeply, or mixes lists with other values")
    if kinds == {dict}:
        inner = list(dict.fromkeys(itertools.chain(*parts)))
        if keys:  # as pandas writes a frame, with an object for each column
            return table_of(path, keys, [list(map(x.get, inner)) for x in parts], inner)
        return table_of(path, inner, [[x.get(name) for x in parts] for name in inner])
    if hints.layout == "members":
        return table_of_members(path, [list(map(str, x)) for x in parts])
    if labels and len(parts) > 1 and len(set(cells)) == len(cells) and hints.leave_layout_open:
        raise members_question(path)
    if len(set(map(len, parts))) > 1:
        raise _no_table(path, "its lists have different lengths")
    matrix = np.fromiter(cells, object).reshape(len(parts), -1)
    if keys or (labels and len(parts) == 1):
        return table_of(path, keys, parts)
    return table_of_matrix(path, matrix)


def _table_of_arff(path: Path, text: str) -> Table:
    """Read the dense form. SciPy's reader would refuse the string attributes in which ids stand."""
    header, data = re.split(r"^\s*@data\b.*", text, maxsplit=1, flags=re.I | re.M)
    attributes = [("".join(x[:3]), x[3].lower()) for x in _ATTRIBUTE.findall(header)]
    lines = [x for x in map(str.strip, data.split("\n")) if x and not x.startswith("%")]
    if any(line.startswith("{") for line in lines):
        raise Refusal("sparse ARFF is not read; save it in the dense form")
    quote = "'" if "'" in data else '"'
    rows = csv.reader(lines, quotechar=quote, escapechar="\\", skipinitialspace=True, strict=True)
    columns = []
    for (_, kind), cells in zip(attributes, zip(*rows, strict=True), strict=True):
        convert = _number if kind in ("numeric", "real", "integer") else str
        columns.append([None if x == "?" else convert(x) for x in map(str.strip, cells)])
    table = table_of(path, [name for name, _ in attributes], columns)
    table.origin.append("ARFF")
    return table


def _number(text: str) -> int | float:
    return int(text) if text.isdecimal() else float(text)
