"""Telling a file's format from its first bytes, which are more reliable than its name."""

import re
from pathlib import Path
from typing import Any

from gpucari.io._cells.grid import Grid
from gpucari.io._cells.table import Table
from gpucari.io._detect.framing import grid_of_text
from gpucari.io._errors import quoted, reading
from gpucari.io._formats.anndata import read_obs
from gpucari.io._formats.arrow import read_arrow
from gpucari.io._formats.decoding import decode, read_bytes, unpacked
from gpucari.io._formats.excel import grid_of_sheet, is_workbook
from gpucari.io._formats.matlab import read_matlab
from gpucari.io._formats.numpy_files import ZIP_MAGIC, leading_bytes
from gpucari.io._formats.r_files import read_r
from gpucari.io._formats.structured import read_structured
from gpucari.io._formats.variables import choose
from gpucari.io._hints import Hints

_MAGIC = {
    rb"\x93NUMPY": "numpy",
    rb"PAR1": "parquet",
    rb"ARROW1": "feather",
    rb"\x89HDF": "h5ad",
    rb"MATLAB \d\.\d MAT-file": "matlab",
    rb"X\n\0\0|B\n[\2\3]\0|RD[XAB][23]\r?\n|A\r?\n[23]\r?\n\d{6}\r?\n": "r",
}
_PACKED_HEAD = 2**20  # bzip2 gives nothing before a whole block


def format_of(path: Path) -> str:
    """Return a format of `_MAGIC`, "excel" or "text". A pipe can be read only once, and is text."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder, not a file")
    head = leading_bytes(path, _PACKED_HEAD) if path.is_file() else b""
    if head.startswith(ZIP_MAGIC):
        return "excel" if is_workbook(path) else "numpy"
    if (stream := unpacked(head)) is not None:
        with reading(path, "a compressed file"):
            head = stream.read(32)
    found = (name for magic, name in _MAGIC.items() if re.match(magic, head))
    return next(found, "numpy" if path.suffix.lower() in (".npy", ".npz") else "text")


def open_table(path: Path, kind: str, hints: Hints, counts: bool) -> tuple[Any, Hints]:
    """Read any format but NumPy's, and return the hints that are left for its columns.

    Text and sheets give a Grid, typed formats a Table, and a sparse array comes as its Variable.
    """
    if kind == "text":
        return open_text(
            path, *decode(path, read_bytes(path), hints.encoding), hints, counts
        ), hints
    if kind == "excel":
        return grid_of_sheet(path, hints, not counts), hints
    if kind in ("matlab", "r"):
        variables = (read_r if kind == "r" else read_matlab)(path)
        variable, hints = choose(path, variables, hints, counts)
        if not isinstance(table := variable.value, Table):
            return variable, hints
        table.notes += [f"variable {quoted(variable.name)}"] * bool(variable.name)
    else:
        table = read_obs(path) if kind == "h5ad" else read_arrow(path, kind == "parquet")
        table.notes += ["table 'obs'"] * (kind == "h5ad")
    return _checked(table, hints), hints


def open_text(path: Path, text: str, encoding: str, hints: Hints, counts: bool) -> Grid | Table:
    """Read decoded text, whether it is delimited or has a structure of its own."""
    if fenced := re.fullmatch(r"(?s)```\w*(\n.*\n)```\s*", text):  # as copied from Markdown
        text = fenced[1]
    structured = read_structured(path, text, hints, not counts)
    content = structured or grid_of_text(path, text, encoding, hints, not counts)
    return _checked(content, hints) if isinstance(content, Table) else content


def _checked(table: Table, hints: Hints) -> Table:
    if not (table.rows and table.width):
        raise ValueError(f"{table.path} is empty")
    table.missing = hints.missing or ()
    return table
