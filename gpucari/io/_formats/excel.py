"""The sheets of an ``.xlsx`` workbook."""

import contextlib
import itertools
import re
import unicodedata
import warnings
import zipfile
from pathlib import Path
from typing import Any

from gpucari._support.extras import import_extra
from gpucari.io._cells.grid import Grid
from gpucari.io._cells.spellings import Rows
from gpucari.io._cells.table import Table
from gpucari.io._detect.framing import grid_of_rows
from gpucari.io._errors import Refusal, ambiguity, quoted, reading
from gpucari.io._formats.decoding import check_text_size
from gpucari.io._hints import Hints


def is_workbook(path: Path) -> bool:
    """Tell a workbook from NumPy's archives: both are zip files."""
    with reading(path, "a .npz or .xlsx file"), zipfile.ZipFile(path) as archive:
        return "[Content_Types].xml" in archive.namelist()


def grid_of_sheet(path: Path, hints: Hints, labels: bool) -> Grid | Table:
    """Read the sheet that the hints name, or the only one that has cells."""
    openpyxl = import_extra("openpyxl", "excel", "reading .xlsx")
    with reading(path, "an .xlsx workbook"), contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="ignore"))  # about styles and charts
        with zipfile.ZipFile(path) as archive:
            check_text_size(path, sum(entry.file_size for entry in archive.infolist()))
            parts = (archive.read(x) for x in archive.namelist() if "worksheets/" in x)
            computed = any(re.search(rb"<(\w+:)?f[ >/]", part) for part in parts)

        def load(values: bool) -> Any:
            file = stack.enter_context(path.open("rb"))
            book = openpyxl.load_workbook(file, read_only=True, data_only=values)
            for sheet in stack.enter_context(contextlib.closing(book)).worksheets:
                sheet.reset_dimensions()  # some programs state them wrongly
            return book

        book = load(values=True)
        names = [sheet.title for sheet in book.worksheets]
        sheets = {name: _cells(book[name]) for name in names if hints.sheet in (None, name)}
        filled = [name for name, (rows, _) in sheets.items() if rows.blocks]
        if computed and len(filled) == 1:
            _refuse_bare_formulas(book[filled[0]], load(values=False)[filled[0]])
    if not sheets:
        raise ValueError(
            f"{path} has no sheet {hints.sheet!r}; it has {', '.join(map(repr, names))}"
        )
    if len(filled) > 1:
        raise ambiguity(
            path, f"which of the sheets {', '.join(map(repr, filled))}?", "sheet", "NAME"
        )
    rows, texts = sheets[name := next(iter(filled or sheets))]
    return grid_of_rows(
        path, rows, "", hints, labels, [f"sheet {quoted(name)}"], texts.__contains__
    )


def _cells(sheet: Any) -> tuple[Rows, set[str]]:
    """Return a sheet's rows, and the cells that it stores as text."""
    rows, texts = Rows(), set[str]()
    numbered = enumerate(sheet.iter_rows(values_only=True), 1)
    while batch := [(i, _filled(values, texts)) for i, values in itertools.islice(numbered, 2**10)]:
        kept = [(i, x) for i, x in batch if any(x)]
        width = max((len(x) for _, x in kept), default=0)
        # Short rows are padded, so that none is taken for R's header, which lacks its first cell.
        rows.add([i for i, _ in kept], [x + [""] * min(width - len(x), 2) for _, x in kept])
    return rows.finish(), texts


def _filled(values: tuple[Any, ...], texts: set[str]) -> list[str]:
    """Return a row up to its last value. A formatted cell may have made it thousands wide."""
    cells, left = list[str](), len(values) - values.count(None)
    for value in values:
        if not left:
            break
        left -= value is not None
        cells.append("" if value is None else unicodedata.normalize("NFC", str(value).strip()))
        if isinstance(value, str):
            texts.add(cells[-1])
    return cells


def _refuse_bare_formulas(values: Any, formulas: Any) -> None:
    for stored, written in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        for cell, formula in zip(stored, written, strict=True):
            if formula.data_type == "f" and cell.value is None and cell.data_type != "str":
                raise Refusal(
                    f"the formula in cell {formula.coordinate} has no stored value; "
                    "open the workbook in a spreadsheet program, and save it again"
                )
