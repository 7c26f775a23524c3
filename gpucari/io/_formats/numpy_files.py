"""Reading NumPy's files without unpickling, and without trusting their headers."""

import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from gpucari._support.limits import require_room
from gpucari.io._errors import Ambiguous, Refusal, listed, reading
from gpucari.io._hints import Hints
from gpucari.io._selection import chosen, numbers_up_to

NPY_MAGIC, ZIP_MAGIC = b"\x93NUMPY", (b"PK\3\4", b"PK\5\6")
_BEST_DEFLATION = 1040  # no deflate stream shrinks its data more


def leading_bytes(path: Path, count: int = 16) -> bytes:
    """Return the first bytes of a file."""
    with path.open("rb") as file:
        return file.read(count)


def map_npy(path: Path) -> np.ndarray:
    """Memory-map a ``.npy`` file."""
    with reading(path, "a .npy file"):
        with path.open("rb") as file:
            _check_header(file, path.stat().st_size, "the array")
        array: np.ndarray = np.load(path, mmap_mode="r", allow_pickle=False)
        return array


def read_npz(path: Path, wanted: tuple[str, ...]) -> tuple[dict[str, np.ndarray], list[str]]:
    """Return the `wanted` arrays of an archive, or its only one, and the names of all of them."""
    arrays = {}
    with reading(path, "a .npz archive"), zipfile.ZipFile(path) as archive:
        entries = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
        names = [entry.filename.removesuffix(".npy") for entry in entries]
        for name, entry in zip(names, entries, strict=True):
            if name in wanted or len(names) == 1:
                size = min(entry.file_size, path.stat().st_size * _BEST_DEFLATION)
                with archive.open(entry) as file:
                    _check_header(file, size, f"array {name!r}", loaded=True)
                    file.seek(0)
                    arrays[name] = npy.read_array(file, allow_pickle=False)
    return arrays, names


def _check_header(file: IO[bytes], size: int, what: str, loaded: bool = False) -> None:
    version = npy.read_magic(file)
    read = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read(file)
    if dtype.hasobject:
        raise Refusal(
            f"{what} holds pickled Python objects, which gpucari never loads; "
            "save numbers or strings, for instance with astype(str)"
        )
    claimed, present = math.prod(shape) * max(dtype.itemsize, 1), size - file.tell()
    if claimed > present:
        raise Refusal(
            f"{what} is cut short: its shape {shape} needs {claimed:,} bytes, not {present:,}"
        )
    if loaded:
        require_room(what, shape, dtype.itemsize, "save it as .npy, which is streamed")


def only_array(
    path: Path, arrays: dict[str, np.ndarray], names: list[str], hints: Hints
) -> np.ndarray:
    """Return an archive's only array, which `read_npz` has read, or else the selected one."""
    if len(names) == 1:
        return arrays[names[0]]
    picked = chosen(path, names, numbers_up_to(len(names)), hints) if names else []
    if len(picked) != 1:
        raise Ambiguous(
            path, f"which of the arrays {listed(names) or '(none)'} is meant?", "select", "NAME"
        )
    return read_npz(path, (names[picked[0]],))[0][names[picked[0]]]
