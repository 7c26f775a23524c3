"""The public reader of counts."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

from gpucari._inputs.table_forms import is_sparse
from gpucari._support.docstrings import shares_parameters
from gpucari._support.limits import require_room
from gpucari.io._apply.counts import read_planned, without_excluded
from gpucari.io._cells.values import with_gaps
from gpucari.io._count_file import CountFile, Numbered
from gpucari.io._detect.counts import plan_counts
from gpucari.io._detect.tables import warn_of_short_ends
from gpucari.io._detect.totals import warn_of_totals
from gpucari.io._errors import quoted, reading
from gpucari.io._formats.market import is_market, parse_market
from gpucari.io._formats.numpy_files import NPY_MAGIC, leading_bytes, map_npy, only_array, read_npz
from gpucari.io._formats.opening import Text, format_of, opened
from gpucari.io._formats.variables import Variable, checked_sparse
from gpucari.io._hints import Hints
from gpucari.io._selection import as_patterns
from gpucari.typing import FilePath

_LINE_BYTES = 64  # the least that any use of the table takes for each row and column
_SPARSE_KEYS = ("format", "shape", "data", "indices", "indptr", "row", "col", "coords", "offsets")


@shares_parameters
def read_counts(
    path: FilePath,
    *,
    header: bool | None = None,
    ids: bool | int | str | Sequence[int | str] | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    select: str | int | Iterable[str | int] | None = None,
    triplets: bool | None = None,
    missing: Collection[str] | None = None,
    exclude: str | int | Iterable[str | int] | None = None,
    exclude_rows: str | int | Iterable[str | int] | None = None,
    positions: bool | None = None,
) -> CountFile:
    """Read a table of counts or other real numbers. Yes is 1, no is 0, and a gap is NaN.

    Parameters
    ----------
    path : path
        Matrix Market or delimited text, compressed or not; ``.xlsx``; Parquet or Feather; MATLAB's
        or R's files; ``.npy``; or ``.npz`` with a SciPy sparse array or dense ones.
    {file_hints}
    select : str, int or list, optional
        The variable to read, or the columns: by name, by a pattern such as ``"day_*"``, or by their
        number from 1.
    triplets : bool, optional
        Whether each line is a row, a column and a count; by default detected.
    missing : list of str, optional
        The spellings of a missing cell, besides an empty one; by default NA, NaN and the like.
    exclude : str, int or list, optional
        Columns to leave out, such as known classes, named in the same ways. For triplets these are
        columns of the file, or else of the table that it lists.
    exclude_rows : str, int or list, optional
        Rows to leave out, such as totals: by name, by pattern, or by their number from 1.
    positions : bool, optional
        Whether the numbers in triplets are positions, from 0 if there is a 0 and otherwise from 1.
        A number that never occurs is then an empty row or column. By default they are positions
        only if the file states its sizes, and holes get a warning.

    Returns
    -------
    CountFile
        Without a last row or column that is named as a total, and adds up like one. Any other that
        is the sum of the rest, or of its neighbours, stays and gets a warning.

    Examples
    --------
    >>> numpy.savetxt("counts.csv", [[5, 0], [1, 4]], "%d", ",", header="tea,coffee", comments="")
    >>> table = gpucari.io.read_counts("counts.csv")
    >>> table.counts.tolist(), table.column_ids.tolist()
    ([[5.0, 0.0], [1.0, 4.0]], ['tea', 'coffee'])
    """
    hints = Hints(
        header=header,
        ids=ids,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        missing=missing,
        select=as_patterns(select),
        triplets=triplets,
        exclude=as_patterns(exclude, "exclude"),
        exclude_rows=as_patterns(exclude_rows, "exclude_rows"),
        positions=positions,
        signed=True,
    )
    return load_counts(Path(path), hints)


def load_counts(path: Path, hints: Hints) -> CountFile:
    """Read a table in any format."""
    numbered = _from_any_format(path, hints)
    warn_of_totals(path, numbered, hints)
    return numbered.file


def _from_any_format(path: Path, hints: Hints) -> Numbered:
    kind = format_of(path)
    if kind == "h5ad":
        raise ValueError(
            f"{path}: only labels are read from HDF5; save the counts with scipy.sparse.save_npz"
        )
    if kind == "numpy":
        single = leading_bytes(path).startswith(NPY_MAGIC)
        array = map_npy(path) if single else _from_archive(path, hints)
        return _from_array(path, CountFile(array), hints)
    content, hints = opened(path, kind, hints, for_labels=False)
    if isinstance(content, Variable):
        return _from_variable(path, content, hints)
    if isinstance(content, Text) and is_market(content.text):
        return _from_array(path, CountFile(parse_market(path, content.text)), hints)
    planned = plan_counts(content, hints)
    numbered = read_planned(planned, hints)
    warn_of_short_ends(planned)
    return numbered


def _from_variable(path: Path, variable: Variable, hints: Hints) -> Numbered:
    name = quoted(variable.name)
    if hints.select:
        raise ValueError(f"{path} has no table {quoted(hints.select[0])}; it has {name}")
    description = f"variable {name}" if variable.name else ""
    return _from_array(path, CountFile(variable.value, *variable.ids, description), hints)


def _from_array(path: Path, file: CountFile, hints: Hints) -> Numbered:
    shape = file.counts.shape
    if len(shape) != 2:
        raise ValueError(f"{path} must hold a table with rows and columns, not shape {shape}")
    require_room(f"the labels of {path}", (sum(shape),), _LINE_BYTES, "is its header right?")
    if is_sparse(file.counts):
        file.counts.data = with_gaps(file.counts.data, hints)
    else:
        file = dataclasses.replace(file, counts=with_gaps(file.counts, hints))
    return without_excluded(path, file, hints.exclude_rows, hints.exclude)


def _from_archive(path: Path, hints: Hints) -> Any:
    from scipy import sparse

    # This also checks that the arrays are as large as their headers claim.
    arrays, names = read_npz(path, _SPARSE_KEYS)
    if "format" not in arrays:
        return only_array(path, arrays, names, hints)
    with reading(path, "a sparse array"):
        return checked_sparse(sparse.load_npz(path))
