"""Opening a file in the format that its first bytes show, which are more reliable than its name."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from gpucari.io._cells.table import Table
from gpucari.io._errors import quoted, reading
from gpucari.io._formats.anndata import read_obs
from gpucari.io._formats.arrow import read_arrow
from gpucari.io._formats.decoding import decode, read_bytes, unpacked
from gpucari.io._formats.excel import is_workbook, read_sheet
from gpucari.io._formats.matlab import read_matlab
from gpucari.io._formats.numpy_files import ZIP_MAGIC, leading_bytes
from gpucari.io._formats.r_files import read_r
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


class Text(NamedTuple):
    """A file's decoded text."""

    path: Path
    text: str
    encoding: str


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


def opened(path: Path, kind: str, hints: Hints, for_labels: bool) -> tuple[Any, Hints]:
    """Open any format but NumPy's, and return the hints that are left for its columns.

    The result is a Text, a Sheet, the Table of a typed format, or the Variable of a sparse array.
    """
    if kind == "text":
        return Text(path, *decode(path, read_bytes(path), hints.encoding)), hints
    if kind == "excel":
        return read_sheet(path, hints.sheet), hints
    if kind == "h5ad":
        table = read_obs(path)
        table.origin.append("table 'obs'")
    elif kind in ("parquet", "feather"):
        table = read_arrow(path, kind == "parquet")
    else:
        variables = read_r(path) if kind == "r" else read_matlab(path)
        variable, hints = choose(path, variables, hints, counts=not for_labels)
        if not isinstance(variable.value, Table):
            return variable, hints
        table = variable.value
        if variable.name:
            table.origin.append(f"variable {quoted(variable.name)}")
    return checked_table(table, hints), hints


def checked_table(table: Table, hints: Hints) -> Table:
    """Refuse a typed table that is empty, and tell any other which of its cells are missing."""
    if not (table.rows and table.width):
        raise ValueError(f"{table.path} is empty")
    table.missing = hints.missing or ()
    return table
