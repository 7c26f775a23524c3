"""The sheets of an ``.xlsx`` workbook."""

import contextlib
import itertools
import re
import unicodedata
import warnings
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from gpucari._support.extras import import_extra
from gpucari.io._cells.spellings import Rows
from gpucari.io._errors import Ambiguous, Refusal, reading
from gpucari.io._formats.decoding import check_text_size

_ROWS_AT_ONCE = 2**10


class Sheet(NamedTuple):
    """The rows of one sheet."""

    path: Path
    name: str
    rows: Rows
    texts: set[str]  # the cells that it stores as text


def is_workbook(path: Path) -> bool:
    """Tell a workbook from NumPy's archives: both are zip files."""
    with reading(path, "a .npz or .xlsx file"), zipfile.ZipFile(path) as archive:
        return "[Content_Types].xml" in archive.namelist()


def read_sheet(path: Path, wanted: str | None) -> Sheet:
    """Read the sheet with this name, or else the only one that has cells."""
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
        sheets = {name: _cells(book[name]) for name in names if wanted in (None, name)}
        filled = [name for name, (rows, _) in sheets.items() if rows.blocks]
        if computed and len(filled) == 1:
            _refuse_bare_formulas(book[filled[0]], load(values=False)[filled[0]])
    if not sheets:
        raise ValueError(f"{path} has no sheet {wanted!r}; it has {', '.join(map(repr, names))}")
    if len(filled) > 1:
        raise Ambiguous(
            path, f"which of the sheets {', '.join(map(repr, filled))}?", "sheet", "NAME"
        )
    name = next(iter(filled or sheets))
    return Sheet(path, name, *sheets[name])


def _cells(sheet: Any) -> tuple[Rows, set[str]]:
    """Return a sheet's rows, and the cells that it stores as text."""
    rows = Rows()
    texts = set[str]()
    numbered = enumerate(sheet.iter_rows(values_only=True), 1)
    filled = ((number, _filled(values, texts)) for number, values in numbered)
    while batch := list(itertools.islice(filled, _ROWS_AT_ONCE)):
        kept = {number: cells for number, cells in batch if any(cells)}
        width = max(map(len, kept.values()), default=0)
        # Short rows are padded, so that none is taken for R's header, which lacks its first cell.
        rows.add(list(kept), [cells + [""] * min(width - len(cells), 2) for cells in kept.values()])
    return rows.finish(), texts


def _filled(values: tuple[Any, ...], texts: set[str]) -> list[str]:
    """Return a row up to its last value. A formatted cell may have made it thousands wide."""
    cells: list[str] = []
    left = len(values) - values.count(None)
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
