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
_VERSION = 1
_BEGINNING = f'{{"{_MARK}": '.encode()
OWN_FIELDS = (_MARK, "gpucari_seed", "gpucari_settings", "gpucari_failures")
_SYNC_SECONDS = 2.0  # a kill loses nothing that was written, and a power cut no more than this

Line = dict[str, Any]


class Checkpoint:
    """An open checkpoint, which no other study can open meanwhile."""

    def __init__(self, path: Path) -> None:
        if path.exists() and not path.is_file():
            raise ValueError(f"checkpoint {path} must be a file, and is a folder or a device")
        self.path = path
        self._file = path.open("a+b", buffering=0)
        self._synced = time.monotonic()
        self._described = set[tuple[str, str]]()
        self._settings: dict[tuple[str, str], dict[str, str]] = {}
        self.key: int | None = None
        _open_files.add(self._file)

    def close(self) -> None:
        """Make sure that everything is on the disk, and give up the lock."""
        with self._file:
            os.fsync(self._file.fileno())

    def read(self, key: int | None, settings: dict[tuple[str, str], dict[str, str]]) -> list[Line]:
        """Lock the file and return its lines, if they come from this seed and these settings."""
        _lock(self._file, self.path)
        self.key = key
        self._settings = settings
        lines = list(self._lines())
        for line in lines:
            self.key = int(line["gpucari_seed"]) if self.key is None else self.key
            if str(self.key) != line["gpucari_seed"]:
                raise ValueError(
                    f"checkpoint {self.path} was made with another seed; give the same rng, or "
                    "none, or name another checkpoint"
                )
            for kind, stored in line.get("gpucari_settings", {}).items():
                self._compare(kind, line[kind], stored)
        return lines

    def _lines(self) -> Iterator[Line]:
        self._file.seek(0)
        if not _BEGINNING.startswith(self._file.read(len(_BEGINNING))):
            raise ValueError(f"{self.path} exists, and is no checkpoint of a study; name another")
        self._file.seek(0)
        content = self._file.read()
        *whole, cut_short = content.split(b"\n")
        for number, text in enumerate(whole, 1):
            try:
                line = json.loads(text)
                is_known = line[_MARK] <= _VERSION
                if is_known and not line.keys() >= {
                    "gpucari_seed",
                    "design",
                    "method",
                    "replicate",
                }:
                    raise KeyError
            except (ValueError, KeyError, TypeError):
                warn(f"line {number} of checkpoint {self.path} is damaged, so its fit is run again")
                continue
            if not is_known:
                raise ValueError(f"checkpoint {self.path} needs a later release of gpucari")
            yield line
        if cut_short:
            self._file.truncate(len(content) - len(cut_short))

    def _compare(self, kind: str, name: str, stored: dict[str, str]) -> None:
        """Refuse changed settings. One that only one side has may be new in a release."""
        for setting, now in self._settings.get((kind, name), {}).items():
            if stored.get(setting, now) != now:
                raise ValueError(
                    f"checkpoint {self.path} has {kind} {name!r} with {setting}={stored[setting]}, "
                    f"and it is now {now}; rename that {kind}, or name another checkpoint"
                )
        self._described.add((kind, name))

    def append(self, lines: Iterable[Line]) -> None:
        """Add some lines. The first of each design and method also gets its settings."""
        texts = []
        for line in lines:
            stored: Line = {_MARK: _VERSION, **line, "gpucari_seed": str(self.key)}
            for entry in {(kind, line[kind]) for kind in ("design", "method")} - self._described:
                stored.setdefault("gpucari_settings", {})[entry[0]] = self._settings[entry]
                self._described.add(entry)
            texts.append(json.dumps(stored) + "\n")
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
