"""The public reader of counts."""

from pathlib import Path
from typing import Any

from gpucari._support.docstrings import shares_parameters
from gpucari._support.limits import require_room
from gpucari.io._count_files.count_file import CountFile
from gpucari.io._count_files.grids import counts_in_grid
from gpucari.io._faults import reading
from gpucari.io._formats.detection import format_of
from gpucari.io._formats.excel import grid_of_sheet
from gpucari.io._formats.market import parse_market
from gpucari.io._formats.numpy_files import NPY_MAGIC, leading_bytes, map_npy, read_npz
from gpucari.io._hints import Hints
from gpucari.io._text.building import grid_of_text
from gpucari.io._text.decoding import decode, read_bytes
from gpucari.typing import FilePath

_SPARSE_KEYS = ("format", "shape", "data", "indices", "indptr", "row", "col", "coords", "offsets")


@shares_parameters
def read_counts(
    path: FilePath,
    *,
    header: bool | None = None,
    ids: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> CountFile:
    """Read a table of counts or other non-negative weights.

    Parameters
    ----------
    path : path
        Matrix Market or delimited text, gzipped or not; ``.xlsx``; ``.npy``; or ``.npz`` with a
        SciPy sparse array or a single dense one.
    {file_hints}

    Returns
    -------
    CountFile
        Without a last row or column of totals, if a text or Excel file has one.

    Examples
    --------
    >>> numpy.savetxt("counts.csv", [[5, 0], [1, 4]], "%d", ",", header="tea,coffee", comments="")
    >>> table = gpucari.io.read_counts("counts.csv")
    >>> table.counts.tolist(), table.column_ids.tolist()
    ([[5.0, 0.0], [1.0, 4.0]], ['tea', 'coffee'])
    """
    return load_counts(Path(path), Hints(header, ids, None, delimiter, decimal, encoding, sheet))


def load_counts(path: Path, hints: Hints) -> CountFile:
    """Read a table in any format."""
    kind = format_of(path)
    if kind == "excel":
        return counts_in_grid(grid_of_sheet(path, hints), hints)
    if kind == "numpy":
        table = map_npy(path) if leading_bytes(path).startswith(NPY_MAGIC) else _from_archive(path)
    elif b"%%matrixmarket" in (content := read_bytes(path))[:200].replace(b"\0", b"").lower():
        table = parse_market(path, decode(path, content, hints.encoding)[0])
    else:
        return counts_in_grid(grid_of_text(path, content, hints), hints)
    if table.ndim != 2:
        raise ValueError(f"{path} must hold a table with rows and columns, not shape {table.shape}")
    require_room(f"the labels of {path}", (sum(table.shape),), 64, "is its header right?")
    return CountFile(table)


def _from_archive(path: Path) -> Any:
    from scipy import sparse

    arrays, names = read_npz(path, _SPARSE_KEYS)  # which vouches for their sizes
    if len(names) == 1:
        return arrays[names[0]]
    if "format" not in arrays:
        raise ValueError(f"{path} must hold one array, or a sparse one from scipy.sparse.save_npz")
    with reading(path, "a sparse array"):
        table = sparse.load_npz(path)
        if hasattr(table, "check_format"):  # SciPy's routines trust the indices
            table.check_format(full_check=True)
        return sparse.coo_array(table)
