"""How every kernel is compiled: on first use, without the GIL, and cached on disk."""

from collections.abc import Callable
from typing import Any

import numba

# No Python exception can arise inside a kernel, and no C caller needs a wrapper.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    try:
        # Beside the source if that is writable, and otherwise in the user's cache folder.
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither is
        return numba.njit(**_OPTIONS)(function)


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call. It is cached as a part of them."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)
