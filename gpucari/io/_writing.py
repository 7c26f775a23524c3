"""Writing files so that a failure or Ctrl-C leaves what was there before."""

import contextlib
import os
import shutil
import sys
import uuid
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from gpucari._support.chunks import slices

_STRETCH_BYTES = 2**25
_FORMULA_STARTS = ("=", "+", "-", "@")


def check_target(target: Path, others: Iterable[Path]) -> None:
    """Refuse a target that cannot be written, or that is one of the `others` in use."""
    for other in others:
        both_exist = target.exists() and other.exists()
        if target.samefile(other) if both_exist else target.resolve() == other.resolve():
            raise ValueError(f"cannot write {target}: this command already uses it, as {other}")
    if target.is_dir():
        raise ValueError(f"cannot write {target}: it is a folder")
    if target.exists() and not os.access(target, os.W_OK):
        raise ValueError(f"cannot write {target}: it is read-only")
    if _is_stream(target):
        return
    probe = _temporary_beside(target.resolve())
    try:
        probe.touch(exist_ok=False)
    except OSError as error:
        raise ValueError(f"cannot write {target}: {error.strerror}") from None
    probe.unlink()
    if target.exists():
        try:
            target.open("r+b").close()
            # Windows cannot rename a file that is open, so this finds out whether it is.
            if sys.platform == "win32":
                target.rename(target)
        except PermissionError:
            raise ValueError(f"cannot write {target}: it is open in another program") from None


def _is_stream(target: Path) -> bool:
    return target.exists() and not target.is_file()


def _temporary_beside(target: Path) -> Path:
    return target.with_name(f".{target.name[:40]}.{uuid.uuid4().hex[:12]}.part")


@contextlib.contextmanager
def replacing(target: Path) -> Iterator[IO[bytes]]:
    """Yield a temporary file that takes the place of `target` once the block has succeeded."""
    try:
        # A pipe or a device must not be renamed over.
        with target.open("wb") if _is_stream(target) else _through_temporary(target) as file:
            yield file
    except OSError as error:
        if error.errno and (not error.filename or str(error.filename).endswith(".part")):
            error.filename = str(target)
        raise


@contextlib.contextmanager
def _through_temporary(target: Path) -> Iterator[IO[bytes]]:
    target = target.resolve()  # write through a link, and keep the link
    temporary = _temporary_beside(target)
    try:
        with temporary.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        try:
            temporary.replace(target)
        except OSError as error:  # the work is done, and must not be lost
            kept = target.with_name(f"{target.stem[:40]}-{uuid.uuid4().hex[:6]}{target.suffix}")
            temporary.rename(kept)
            raise OSError(
                f"cannot replace {target} ({error.strerror}); is it open in another program? "
                f"The result is in {kept}"
            ) from None
    finally:
        temporary.unlink(missing_ok=True)


def write_npz(target: Path, arrays: dict[str, Any]) -> None:
    """Write a compressed archive of arrays. A lazy one is drawn a stretch at a time."""

    def stretches(array: Any) -> Iterable[np.ndarray]:
        if not getattr(array, "ndim", 0) or not array.size:
            return [np.asarray(array)]
        dtype = array.dtype
        if dtype.hasobject and set(map(type, array.flat)) == {str}:
            # Ids of very unequal lengths are objects, so that only a stretch is ever padded.
            dtype = np.dtype((str, max(1, *map(len, array.flat))))
        row_bytes = array.size // len(array) * max(dtype.itemsize, 8)
        length = max(_STRETCH_BYTES // row_bytes, 1)
        return (np.asarray(array[part], dtype) for part in slices(len(array), length))

    stream_npz(target, {name: (np.shape(x), stretches(x)) for name, x in arrays.items()})


def stream_npz(
    target: Path, arrays: Mapping[str, tuple[tuple[int, ...], Iterable[np.ndarray]]]
) -> None:
    """Write arrays, each given as its shape and its stretches along the first axis."""
    with (
        replacing(target) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        for name, (shape, stretches) in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                for position, stretch in enumerate(stretches):
                    if stretch.dtype.hasobject:
                        raise TypeError(f"{name} holds Python objects; use numbers or strings")
                    if position == 0:
                        descr = npy.dtype_to_descr(stretch.dtype)
                        header = {"descr": descr, "fortran_order": False, "shape": shape}
                        npy.write_array_header_1_0(entry, header)
                    entry.write(stretch.tobytes())


def as_text_cell(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would run as a formula."""
    runs = name.lstrip().startswith(_FORMULA_STARTS) or name.startswith(("\t", "\r"))
    return f"'{name}" if runs else name


def without_apostrophe(cell: str) -> str:
    """Return the name from which `as_text_cell` made a cell."""
    return cell[1:] if as_text_cell(cell[1:]) == cell else cell
