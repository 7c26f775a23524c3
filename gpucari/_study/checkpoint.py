"""The file in which a study keeps its finished fits: JSON Lines, to which it only ever appends.

The format is stored, so `docs/studies.md` describes it, and later releases must read it.
"""

import errno
import json
import os
import sys
import time
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

from gpucari._support.warning import warn

_MARK = "gpucari_checkpoint"
_VERSION = 2
_BEGINNING = f'{{"{_MARK}": '.encode()
_REQUIRED = {"gpucari_seed": str, "design": str, "method": str, "replicate": int}
# What the reading of a line raises if its fields are not as they were written.
DAMAGE = (AttributeError, KeyError, OverflowError, TypeError, ValueError)
_SYNC_SECONDS = 2.0  # a kill loses nothing that was written, and a power cut no more than this

Line = dict[str, Any]


def version_of(line: Line) -> int:
    """Return the version of the format in which a line was written. A file may hold several."""
    return line[_MARK]


class Checkpoint:
    """An open checkpoint, which no other study can open meanwhile."""

    def __init__(self, path: Path) -> None:
        if path.exists() and not path.is_file():
            raise ValueError(f"checkpoint {path} must be a file, and is a folder or a device")
        self.path = path
        self._file = path.open("a+b", buffering=0)
        self._synced = time.monotonic()
        _open_files.add(self._file)

    def close(self) -> None:
        """Make sure that everything is on the disk, and give up the lock."""
        with self._file:
            os.fsync(self._file.fileno())

    def lines(self) -> Iterator[tuple[int, Line]]:
        """Lock the file, and yield its lines by number. A last one that is cut short is dropped."""
        _lock(self._file, self.path)
        self._file.seek(0)
        if not _BEGINNING.startswith(self._file.read(len(_BEGINNING))):
            raise ValueError(f"{self.path} exists, and is no checkpoint of a study; name another")
        self._file.seek(0)
        with open(self._file.fileno(), "rb", closefd=False) as buffered:
            cut_short = b""
            for number, text in enumerate(buffered, 1):
                if text.endswith(b"\n"):
                    yield from ((number, line) for line in self._parsed(text, number))
                else:
                    cut_short = text
        if cut_short:
            self._file.truncate(self._file.seek(0, os.SEEK_END) - len(cut_short))

    def _parsed(self, text: bytes, number: int) -> Iterator[Line]:
        """Yield the fit on a line. In joined files, one that was cut short may stand before it."""
        before, *rest = text.split(_BEGINNING)
        pieces = [before] if before.strip() else []
        for piece in pieces + [_BEGINNING + piece for piece in rest]:
            try:
                line = json.loads(piece)
                is_later = version_of(line) > _VERSION
                is_whole = all(type(line.get(name)) is kind for name, kind in _REQUIRED.items())
            except DAMAGE:
                is_later = is_whole = False
            if is_later:
                raise ValueError(f"checkpoint {self.path} needs a later release of gpucari")
            if is_whole:
                yield line
            else:
                self.warn_of_damage(number)

    def warn_of_damage(self, number: int) -> None:
        """Say that a line cannot be used."""
        warn(f"line {number} of checkpoint {self.path} is damaged, so its fit is run again")

    def append(self, lines: Iterable[Line]) -> None:
        """Add some lines."""
        texts = (json.dumps({_MARK: _VERSION} | line, allow_nan=False) + "\n" for line in lines)
        rest = memoryview("".join(texts).encode())
        try:
            while rest:  # one write, so that a reader sees whole lines, unless the disk is full
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self.path)) from None
        if time.monotonic() > self._synced + _SYNC_SECONDS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()


def _lock(file: IO[bytes], path: Path) -> None:
    """Take a lock that ends with the process, and that lets others read."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(2**31 - 2)  # Windows lets nobody read a locked byte, so it is one far out
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EAGAIN, errno.EDEADLK):
            raise RuntimeError(f"checkpoint {path} is in use by another study") from None
        warn(f"checkpoint {path} cannot be locked ({error.strerror}); run only one study on it")


_open_files: "weakref.WeakSet[Any]" = weakref.WeakSet()


def _close_in_child() -> None:
    # A forked worker would otherwise keep the lock after its parent has been killed.
    for file in list(_open_files):
        file.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_in_child)
