"""Refusing at once what this machine's memory cannot hold."""

import contextlib
import functools
import math
import os
import sys
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@functools.cache
def host_memory() -> int:
    """Return the bytes of memory that this process may use, as far as the system tells."""
    limits = [sys.maxsize]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text(encoding="ascii")))
    return min(limits)


def require_room(
    what: str, shape: tuple[int, ...], itemsize: int, hint: str, memory: int | None = None
) -> None:
    """Raise ValueError if an array is larger than `memory`, by default the host's."""
    size = math.prod(map(int, shape)) * itemsize
    memory = host_memory() if memory is None else memory
    if size > memory:
        raise ValueError(
            f"{what} of shape {shape} needs {size / 1e9:,.1f} GB, "
            f"and there are {memory / 1e9:,.1f} GB of memory; {hint}"
        )
