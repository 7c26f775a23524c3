"""A sheet of an ``.xlsx`` workbook -> lines."""

import contextlib
import unicodedata
import warnings
import zipfile
from pathlib import Path
from typing import Any

from gpucari._support.extras import import_extra
from gpucari.io._faults import ambiguity, quoted, reading
from gpucari.io._hints import Hints
from gpucari.io._text.building import GridBuilder
from gpucari.io._text.decoding import check_text_size
from gpucari.io._text.grid import Grid
from gpucari.io._text.splitting import COMMENT, Line


def is_workbook(path: Path) -> bool:
    """Tell a workbook from NumPy's archives: both are zip files."""
    with reading(path, "a .npz or .xlsx file"), zipfile.ZipFile(path) as archive:
        return "[Content_Types].xml" in archive.namelist()


def read_sheet(path: Path, wanted: str | None) -> tuple[list[Line], str]:
    """Return the lines and the name of the `wanted` sheet, or of the only one that has cells."""
    openpyxl = import_extra("openpyxl", "excel", "reading .xlsx")
    with zipfile.ZipFile(path) as archive:
        check_text_size(path, sum(entry.file_size for entry in archive.infolist()))
    with reading(path, "an .xlsx workbook"), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they are about styles and charts
        with contextlib.closing(
            openpyxl.load_workbook(file, read_only=True, data_only=True)
        ) as book:
            names = [sheet.title for sheet in book.worksheets]
            sheets = {name: _lines(book[name]) for name in names if wanted in (None, name)}
    if wanted is not None and not sheets:
        raise ValueError(f"{path} has no sheet {wanted!r}; it has {', '.join(map(repr, names))}")
    filled = [name for name, lines in sheets.items() if lines]
    if len(filled) > 1:
        raise ambiguity(
            path, f"which of the sheets {', '.join(map(repr, filled))}?", "sheet", "NAME"
        )
    return (sheets[filled[0]], filled[0]) if filled else ([], "")


def _lines(sheet: Any) -> list[Line]:
    sheet.reset_dimensions()  # some programs state them wrongly
    lines = []
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = ["" if v is None else unicodedata.normalize("NFC", str(v).strip()) for v in values]
        if any(cells) and not (COMMENT.match(cells[0]) and not any(cells[1:])):
            lines.append(Line(number, cells))
    return lines


def grid_of_sheet(path: Path, hints: Hints) -> Grid:
    """Read a sheet of a workbook."""
    lines, name = read_sheet(path, hints.sheet)
    return GridBuilder(path, hints, "", [f"sheet {quoted(name)}"]).build(lines, None, [])
