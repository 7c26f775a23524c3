"""How every kernel is compiled: on first use, without the GIL, and cached on disk."""

import functools
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

# No Python exception can arise inside a kernel, and no C caller needs a wrapper.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    # Numba watches only the kernel's own file, but names the cache's files after the kernel.
    function.__qualname__ += f"_{_fingerprint(Path(inspect.getfile(function)).parent)}"
    try:
        # Beside the source if that is writable, and otherwise in the user's cache folder.
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither is
        return numba.njit(**_OPTIONS)(function)


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call. It is cached as a part of them."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


@functools.cache
def _fingerprint(folder: Path) -> str:
    """Digest the source that a kernel in `folder` can reach: its own, and the layers below."""
    here = Path(__file__).parent
    root, digest = here.parent.parent, hashlib.sha256()
    for reached in sorted({folder, here, here.parent, root / "_support", root}):
        for path in sorted(reached.glob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]
