"""Telling a file's format from its first bytes, which are more reliable than its name."""

from pathlib import Path

from gpucari.io._formats.excel import grid_of_sheet, is_workbook
from gpucari.io._formats.numpy_files import NPY_MAGIC, ZIP_MAGIC, leading_bytes
from gpucari.io._hints import Hints
from gpucari.io._text.building import grid_of_text
from gpucari.io._text.decoding import read_bytes
from gpucari.io._text.grid import Grid


def format_of(path: Path) -> str:
    """Return "numpy", "excel" or "text". A pipe can be read only once, and must be text."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder, not a file")
    head = leading_bytes(path) if path.is_file() else b""
    if head.startswith(ZIP_MAGIC):
        return "excel" if is_workbook(path) else "numpy"
    if head.startswith(NPY_MAGIC) or path.suffix.lower() in (".npy", ".npz"):
        return "numpy"
    return "text"


def open_grid(path: Path, hints: Hints) -> Grid | None:
    """Return the cells of a text or Excel file, or None for one of NumPy's."""
    kind = format_of(path)
    if kind == "text":
        return grid_of_text(path, read_bytes(path), hints)
    return grid_of_sheet(path, hints) if kind == "excel" else None
