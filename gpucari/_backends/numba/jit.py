"""How every kernel is compiled: on first use, without the GIL, and cached on disk."""

import contextlib
import functools
import hashlib
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, NullCache
from numba.extending import register_jitable

from gpucari._backends import terms

# No Python exception can arise inside a kernel, and no C caller needs a wrapper.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

# The other terms call this one, so Numba has to know it by its plain name.
register_jitable(forceinline=True, **_OPTIONS)(terms.log_ratio)


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """Numba's cache, except that a damaged file or a full disk only costs a compilation."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        compiled = None
        try:
            compiled = super().load_overload(signature, context)
        except Exception:  # a damaged pickle can raise nearly anything
            with contextlib.suppress(OSError):
                self.flush()
        if compiled is None:
            _announce_compilation(_work_of(self._py_func))
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, compiled)


class _NoCache(NullCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> None:
        _announce_compilation(_work_of(self._function))


def _work_of(function: Callable[..., Any]) -> str:
    """Say what is compiled with this kernel, and how long that takes."""
    if function.__module__.startswith("gpucari.cluster."):
        return "the fits for this CPU, which takes 10 to 20 seconds"
    return "for this CPU, which takes a few seconds"


@functools.cache
def _announce_compilation(what: str) -> None:
    """Tell a user at a terminal, once, why nothing seems to happen."""
    with contextlib.suppress(AttributeError, OSError, ValueError):  # there may be no stream
        if sys.stderr.isatty():
            print(f"gpucari: compiling {what}", file=sys.stderr)


def kernel(function: Callable[..., Any], allocates: bool = False) -> Any:
    """Compile a function that Python calls.

    Unless it `allocates` arrays or lists, it does without reference counts, which makes it quicker
    both to compile and to call.
    """
    # Numba notices changes only in a kernel's own file. But it names the cache's files after the
    # kernel, so a digest of all the source in that name keeps stale code from being loaded.
    function.__qualname__ += f"_{_fingerprint(Path(inspect.getfile(function)).parent)}"
    compiled = numba.njit(_nrt=allocates, **_OPTIONS)(function)
    try:
        # Beside the source if that is writable, and otherwise in the user's cache folder.
        compiled._cache = _ForgivingCache(function)
    except (RuntimeError, OSError):  # neither folder is writable
        compiled._cache = _NoCache(function)
    return compiled


def allocating_kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and that makes arrays or lists."""
    return kernel(function, allocates=True)


def helper(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that only kernels call. It is cached as a part of them."""
    return numba.njit(no_cpython_wrapper=True, **{"forceinline": True, **_OPTIONS, **options})(
        function
    )


@functools.cache
def _fingerprint(folder: Path) -> str:
    """Digest the source that a kernel in `folder` can reach: its package, and the layers below."""
    here = Path(__file__).parent
    root = here.parent.parent
    paths = {path for x in (here, here.parent, root / "_support", root) for path in x.glob("*.py")}
    if folder != here:
        package = root / folder.relative_to(root).parts[0]
        paths.update(package.rglob("*.py"))
    digest = hashlib.sha256()
    for path in sorted(paths):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]
