"""A stand-in for the few parts of CuPy that gpucari uses, and that refuses what CuPy refuses.

Its public names and keywords are checked against the real CuPy's. `machine` is the pretend
hardware, which tests set up and read.
"""

import dataclasses
import types
import weakref

import numpy as np

from tests.backends.cuda.emulator import kernels

__all__ = ["RawModule", "asarray", "cuda", "empty", "from_dlpack", "full"]
__all__ += ["arange", "ascontiguousarray", "get_default_memory_pool", "matmul", "ndarray", "zeros"]
# NumPy hands these to CuPy's functions of the same names.
DISPATCHED = """add subtract multiply true_divide negative invert bitwise_and bitwise_or equal
    not_equal minimum maximum sqrt floor isfinite where concatenate unique searchsorted
    exp log""".split()


@dataclasses.dataclass
class Machine:
    # A small grid limit, so that blocks have to take several jobs.
    limits: dict = dataclasses.field(
        default_factory=lambda: {
            "MaxGridDimX": 12,
            "MaxThreadsPerBlock": 1024,
            "MaxSharedMemoryPerBlock": 48 * 1024,
            "MultiProcessorCount": 2,
        }
    )
    memory: int = 2**33
    taken_by_others: int = 0  # after mem_info has been read
    in_use: int = 0
    current: int = 0
    stream: int = 0
    uploads: list = dataclasses.field(default_factory=list)
    downloads: int = 0
    bytes_downloaded: int = 0
    refusals: int = 0
    products: int = 0
    compiled_on: list = dataclasses.field(default_factory=list)
    launches: list = dataclasses.field(default_factory=list)

    operations: int = 0  # CuPy's own kernels, fills and copies on the device
    static_shared: int = 1024  # the bytes that each kernel takes for itself, as on sm_90

    def allocate(self, values, computed=True):
        self.operations += computed
        if self.in_use + self.taken_by_others + values.nbytes > self.memory:
            self.refusals += 1
            raise OutOfMemoryError(f"Out of memory allocating {values.nbytes:,} bytes")
        self.in_use += values.nbytes
        weakref.finalize(values, self._release, values.nbytes)
        return ndarray(values, self.current)

    def _release(self, size):
        self.in_use -= size


machine = Machine()
_owners = weakref.WeakValueDictionary()  # of the addresses that other libraries hold


class OutOfMemoryError(MemoryError):
    pass


class CUDARuntimeError(RuntimeError):
    pass


def _unwrapped(value):
    """Return the values behind an operand, which must not be a host array or on another GPU."""
    if isinstance(value, ndarray):
        if value.device.id != machine.current:
            raise ValueError(f"The array is on device {value.device.id}, not the current one")
        return value._values
    if isinstance(value, np.ndarray):
        raise TypeError(f"Unsupported type {type(value)}")
    if isinstance(value, list | tuple):
        return type(value)(map(_unwrapped, value))
    return value


def _index(key):
    if isinstance(key, tuple):
        return tuple(map(_index, key))
    return key if isinstance(key, np.ndarray) else _unwrapped(key)


def _dispatch(function, arguments, keywords):
    if function.__name__.replace("divide", "true_divide") not in DISPATCHED:
        return NotImplemented
    if "out" in keywords:
        machine.operations += 1
        function(*_unwrapped(arguments), out=_unwrapped(keywords["out"]))
        return keywords["out"][0]
    return machine.allocate(np.array(function(*_unwrapped(arguments), **keywords)))


class ndarray(np.lib.mixins.NDArrayOperatorsMixin):  # noqa: N801
    def __init__(self, values, device):
        self._values, self._device = values, device

    device = property(lambda self: Device(self._device))
    data = property(lambda self: types.SimpleNamespace(ptr=self._values.ctypes.data))
    dtype = property(lambda self: self._values.dtype)
    flags = property(lambda self: self._values.flags)
    itemsize = property(lambda self: self._values.itemsize)
    ndim = property(lambda self: self._values.ndim)
    shape = property(lambda self: self._values.shape)
    strides = property(lambda self: self._values.strides)
    T = property(lambda self: ndarray(self._values.T, self._device))

    @property
    def __cuda_array_interface__(self):
        return self._values.__array_interface__

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __array_ufunc__(self, ufunc, method, *arguments, **keywords):
        return _dispatch(ufunc, arguments, keywords) if method == "__call__" else NotImplemented

    def __array_function__(self, function, _types, arguments, keywords):
        return _dispatch(function, arguments, keywords)

    def __len__(self):
        return len(self._values)

    def __iter__(self):
        return (self[i] for i in range(len(self)))

    def __bool__(self):
        return bool(self.get())

    def __int__(self):
        return int(self.get())

    def __float__(self):
        return float(self.get())

    def _view_or_copy(self, values):
        if np.may_share_memory(values, self._values) or not values.size:
            return ndarray(values, self._device)
        _unwrapped(self)
        return machine.allocate(values)

    def __getitem__(self, key):
        key = _index(key if isinstance(key, tuple) else (key,))
        return self._view_or_copy(self._values[*key, ...])  # never a scalar, as in CuPy

    def __setitem__(self, key, value):
        machine.operations += 1
        _unwrapped(self)[_index(key)] = _unwrapped(value)

    def reshape(self, *shape):
        return self._view_or_copy(self._values.reshape(*shape))

    def view(self, dtype):
        return ndarray(self._values.view(dtype), self._device)

    def astype(self, dtype, copy=True):
        return self._view_or_copy(_unwrapped(self).astype(dtype, copy=copy))

    def any(self):
        return machine.allocate(np.array(_unwrapped(self).any()))

    def transpose(self, *axes):
        return ndarray(self._values.transpose(*axes), self._device)

    def sum(self, axis=None, keepdims=False):
        return machine.allocate(np.array(_unwrapped(self).sum(axis, keepdims=keepdims)))

    def max(self, axis=None, keepdims=False):
        return machine.allocate(np.array(_unwrapped(self).max(axis, keepdims=keepdims)))

    def min(self):
        return machine.allocate(np.array(_unwrapped(self).min()))

    def get(self):
        machine.downloads += 1
        machine.bytes_downloaded += self._values.nbytes
        return self._values.copy()


def full(shape, fill_value, dtype):
    return machine.allocate(np.full(shape, fill_value, dtype))


def arange(start, stop, step):
    return machine.allocate(np.arange(start, stop, step))


def matmul(*args):
    machine.products += 1
    return machine.allocate(np.matmul(*_unwrapped(args)))


def zeros(shape, dtype):
    return full(shape, 0, dtype)


def empty(shape, dtype):
    array = machine.allocate(np.empty(shape, dtype), computed=False)
    array._values.reshape(-1).view(np.uint8)[:] = 0xA5
    return array


class Foreign:
    """Another library's GPU array."""

    def __init__(self, array):
        self.array, self.__cuda_array_interface__ = array, array.__cuda_array_interface__
        _owners[self.__cuda_array_interface__["data"][0]] = array


class Capsule:
    """Another library's GPU array that speaks only DLPack."""

    def __init__(self, array):
        self.array, self.shape = array, array.shape

    def __dlpack_device__(self):
        return 2, self.array.device.id

    def __dlpack__(self):
        return self.array


def from_dlpack(array):
    return array.__dlpack__()


def asarray(a, *, blocking=False):
    a = a.array if isinstance(a, Foreign) else a
    if isinstance(a, ndarray):
        return a if a.device.id == machine.current else machine.allocate(a._values.copy())
    values = np.array(a)
    if values.dtype.kind not in "biuf":
        raise ValueError(f"Unsupported dtype {values.dtype}")
    machine.uploads.append((values.shape, values.dtype))
    return machine.allocate(values, computed=False)


def ascontiguousarray(a):
    return a._view_or_copy(np.ascontiguousarray(_unwrapped(a)))


class Device:
    compute_capability = "00"

    def __init__(self, device=None):
        self.id = machine.current if device is None else device

    attributes = property(lambda self: machine.limits)
    mem_info = property(lambda self: (machine.memory - machine.in_use, machine.memory))

    def __enter__(self):
        self._before, machine.current = machine.current, self.id
        return self

    def __exit__(self, *_):
        machine.current = self._before


class MemoryPool:
    def free_bytes(self):
        return 0


def get_default_memory_pool():
    return MemoryPool()


class RawKernel:
    def __init__(self, kernel):
        self._kernel, self._device = kernel, machine.current

    max_dynamic_shared_size_bytes = property(
        lambda self: machine.limits["MaxSharedMemoryPerBlock"] - machine.static_shared
    )

    def __call__(self, grid, block, args, *, shared_mem=0):
        assert self._device == machine.current, "the kernel was loaded on another device"
        limits = machine.limits | {"MaxSharedMemoryPerBlock": self.max_dynamic_shared_size_bytes}
        counts = self._kernel.run(grid, block, _unwrapped(args), shared_mem, limits)
        machine.launches.append(counts)


class RawModule:
    def __init__(self, *, code, options, name_expressions):
        self._kernels = kernels.compile_kernels(code, options, tuple(name_expressions))
        machine.compiled_on.append(machine.current)

    def get_function(self, name):
        return RawKernel(self._kernels[name])


cuda = types.SimpleNamespace(
    Device=Device,
    get_current_stream=lambda: types.SimpleNamespace(ptr=machine.stream),
    nvrtc=types.SimpleNamespace(getVersion=lambda: (0, 0)),
    runtime=types.SimpleNamespace(
        getDeviceCount=lambda: 2,
        driverGetVersion=lambda: 0,
        runtimeGetVersion=lambda: 0,
        getDeviceProperties=lambda device: {"name": b"emulator"},
        pointerGetAttributes=lambda ptr: types.SimpleNamespace(device=_owners[ptr].device.id),
    ),
)
