"""Telling host arrays from GPU and lazy ones, without importing the libraries behind them."""

import contextlib
import sys
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = Any  # a NumPy or a CuPy array; CuPy ships no type information

_DLPACK_GPU_KINDS = (2, 13)  # kDLCUDA, kDLCUDAManaged


def is_instance(value: object, module: str, name: str) -> bool:
    """Test for a class of an optional library. Its instances exist only once it is imported."""
    kind = getattr(sys.modules.get(module), name, None)
    return kind is not None and isinstance(value, kind)


def on_device(value: Any) -> bool:
    """Tell whether `value` lives in GPU memory."""
    if isinstance(value, np.ndarray):
        return False
    # Arrow's text and JAX's sharded arrays refuse these questions, each in its own way.
    with contextlib.suppress(Exception):
        return value.__cuda_array_interface__ is not None
    with contextlib.suppress(Exception):
        return value.__dlpack_device__()[0] in _DLPACK_GPU_KINDS
    return False


def cupy() -> Any:
    """Import CuPy, or say how to get it."""
    try:
        import cupy
    except ModuleNotFoundError as error:
        raise ImportError("CuPy is not installed; see gpucari's docs/gpu.md") from error
    return cupy


def as_cupy(value: Any) -> Array:
    """View any GPU array as a CuPy array on the device where it lies."""
    module = cupy()
    if isinstance(value, module.ndarray):
        return value
    if hasattr(value, "__dlpack__"):
        return module.from_dlpack(value)
    # On any other device, asarray would copy it. An empty array has no address.
    address = value.__cuda_array_interface__["data"][0]
    with using(module.cuda.runtime.pointerGetAttributes(address).device if address else None):
        return module.asarray(value)


def to_host(array: Array) -> np.ndarray:
    """Return `array` in host memory."""
    return array.get() if hasattr(array, "get") else array


def on_host(value: Any) -> Any:
    """Return any library's GPU array in host memory, and other values as they are."""
    return to_host(as_cupy(value)) if on_device(value) else value


def placed(array: Array, device: Any) -> Array:
    """Return `array` on the host if `device` is None, and otherwise on the current GPU."""
    return to_host(array) if device is None else cupy().asarray(array)


def using(device: Any) -> contextlib.AbstractContextManager[Any]:
    """Make `device` the current GPU. None, which stands for the host, changes nothing."""
    return contextlib.nullcontext() if device is None else cupy().cuda.Device(device)


def range_dtype(low: int, high: int) -> np.dtype:
    """Return the smallest dtype that holds the integers from `low` to `high`."""
    return np.min_scalar_type(high if low >= 0 else min(low, -high - 1))


def label_dtype(n_clusters: int) -> np.dtype:
    """Return the smallest dtype that holds the labels 0 to `n_clusters` - 1."""
    return np.min_scalar_type(max(int(n_clusters) - 1, 0))


def namespace(array: Array) -> Any:
    """Return NumPy or CuPy, whichever `array` belongs to."""
    return np if isinstance(array, np.ndarray) else cupy()
