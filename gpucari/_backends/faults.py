"""Recognising the faults of CuPy and of Numba, without importing either."""

import contextlib
import operator
import sys
import traceback

_CUPY_PACKAGES = {"cupy", "cupy_backends"}
# The block models import their compiled loops late. Any of their modules counts, so that none has
# to be named here.
_NUMBA_MODULES = ("numba", "llvmlite", "gpucari.cluster.")
_NUMBA_LOCKS = {
    "numba.core.compiler_lock": "global_compiler_lock._lock",
    "llvmlite.binding.ffi": "lib._lock._lock",
}


def is_gpu_fault(error: BaseException) -> bool:
    """Tell whether an error comes from CUDA or a lack of device memory, and not from bad input."""
    if isinstance(error, MemoryError) and error.__cause__ is not None:
        error = error.__cause__
    # The runtime, the driver, NVRTC, cuBLAS and the memory pool each have a class in CuPy.
    modules = [type(error).__module__]
    if isinstance(error, ImportError | OSError | RuntimeError):
        # CuPy loads libraries and headers late, and reports a missing one with a built-in class.
        frames = traceback.walk_tb(error.__traceback__)
        modules += [frame.f_globals.get("__name__", "") for frame, _ in frames]
    return any(_CUPY_PACKAGES.intersection(module.split(".")) for module in modules)


def numba_is_locked() -> bool:
    """Tell whether another thread is importing or compiling. In a forked child, it never ends."""
    for name, module in list(sys.modules.items()):
        spec = getattr(module, "__spec__", None) if name.startswith(_NUMBA_MODULES) else None
        if getattr(spec, "_initializing", False):
            return True
    for name, path in _NUMBA_LOCKS.items():
        with contextlib.suppress(AttributeError):  # the module has not been imported
            lock = operator.attrgetter(path)(sys.modules.get(name))
            if not lock.acquire(blocking=False):
                return True
            lock.release()
    return False
