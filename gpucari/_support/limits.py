"""Refusing at once what this machine's memory cannot hold."""

import contextlib
import ctypes
import functools
import math
import os
import sys
from pathlib import Path

_NEGLIGIBLE = 2**22  # bytes
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class NoRoomError(ValueError):
    """A job needs more memory than there is."""


class _MemoryStatus(ctypes.Structure):
    """Windows' MEMORYSTATUSEX."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        *((name, ctypes.c_uint64) for name in ("total_physical", "free_physical")),
        *((name, ctypes.c_uint64) for name in ("commit_limit", "free_commit")),
        ("virtual", ctypes.c_uint64 * 3),
    )


def _windows_memory() -> _MemoryStatus:
    # If the call fails, these values stay, and mean that there is no limit.
    status = _MemoryStatus(ctypes.sizeof(_MemoryStatus), 0, *[sys.maxsize] * 4)
    vars(ctypes)["windll"].kernel32.GlobalMemoryStatusEx(ctypes.byref(status))
    return status


@functools.cache
def _installed_memory() -> int:
    limits = [sys.maxsize]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    if sys.platform == "win32":
        limits.append(_windows_memory().total_physical)
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text(encoding="ascii")))
    return min(limits)


def host_memory() -> int:
    """Return the bytes that this process may still take, as far as the system tells."""
    mapped = held = data = 0
    with contextlib.suppress(AttributeError, ValueError, OSError):
        pages = Path("/proc/self/statm").read_text(encoding="ascii").split()
        mapped, resident, shared, _, _, data = (
            int(x) * os.sysconf("SC_PAGE_SIZE") for x in pages[:6]
        )
        held = resident - shared  # the pages of a memory map can be given back
    room = _installed_memory() - held
    # Windows refuses any allocation beyond what its memory and page file can still hold.
    if sys.platform == "win32":
        return min(room, _windows_memory().free_commit)
    with contextlib.suppress(ImportError):
        import resource

        for kind, used in ((resource.RLIMIT_AS, mapped), (resource.RLIMIT_DATA, data)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                room = min(room, limit - used)
    return max(room, 0)


def require_room(
    what: str,
    shape: tuple[int, ...],
    each: int,
    hint: str,
    memory: int | None = None,
    besides: int = 0,
) -> None:
    """Raise ValueError if a job needs more than `memory`, by default what the host has left.

    It needs so many bytes for `each` element of `shape`, over all its arrays, and some `besides`.
    """
    size = math.prod(map(int, shape)) * each + besides
    if memory is None and size > _NEGLIGIBLE:
        memory = host_memory()
    if memory is not None and size > memory:
        raise NoRoomError(
            f"{what} of shape {shape} needs {size / 1e9:,.1f} GB, "
            f"and {memory / 1e9:,.1f} GB of memory are available; {hint}"
        )
