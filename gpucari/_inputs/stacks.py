"""Stacks: batches of partitions that hand over a range of their rows as integer codes."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpucari._backends import Backend, select_host
from gpucari._inputs.encoding import as_integers
from gpucari._record import MAX_ITEMS
from gpucari._support.arrays import Array, as_cupy, is_instance, on_device, to_host, using
from gpucari._support.codes import compact_codes

Rows = slice | np.ndarray  # flat positions in a batch


class Stack:
    """Partitions of the same `n` items, in a batch of shape `batch`.

    Shapes are checked at once, and labels when `read` reaches them, so that no pass and no copy
    ever spans the batch. `device` is the number of the GPU that holds them, or None.
    """

    __slots__ = ("batch", "device", "dtype", "indexes", "n", "name", "size")

    def __init__(self, name: str, shape: tuple[int, ...], device: int | None) -> None:
        self.name, self.device = name, device
        self.batch, self.n = shape[:-1], shape[-1]
        self.size = math.prod(self.batch)
        self.dtype: np.dtype | None = None  # that of all the labels as they were given, if known
        self.indexes: list[Any] = []  # those of the pandas objects among the partitions
        if self.n == 0 and (self.size or len(shape) == 1):
            raise ValueError(f"{name} has no items")
        if self.n > MAX_ITEMS:
            raise ValueError(f"{name} has {self.n:,} items; the limit is {MAX_ITEMS:,}")

    def labels(self, which: Rows, backend: Backend) -> Array:
        """Return the partitions at these flat positions as they were given, in a 2-D array."""
        raise NotImplementedError

    def read(self, which: Rows, backend: Backend) -> Array:
        """Return the same as native integers, in which each row may have renamed its clusters."""
        return as_integers(self.labels(which, backend), functools.partial(self.locate, which))

    def values(self) -> np.ndarray:
        """Return all the labels as they were given, in a 2-D host array."""
        with using(self.device):
            return to_host(self.labels(slice(0, self.size), select_host(self.size * self.n)))

    def read_broadcast(self, batch: tuple[int, ...], chunk: slice, backend: Backend) -> Array:
        """Read a flat range of the stack broadcast to `batch`, to where the backend can take it.

        A lone partition stays one row.
        """
        which: Rows = chunk
        if self.size == 1:
            which = slice(0, 1)
        elif self.size != math.prod(batch):
            own = np.unravel_index(np.arange(chunk.start, chunk.stop), batch)[-len(self.batch) :]
            which = np.ravel_multi_index(own, self.batch, mode="clip")
        codes = self.read(which, backend)
        return to_host(codes) if backend.ON_HOST else codes

    def read_compact(self, batch: tuple[int, ...], chunk: slice) -> tuple[np.ndarray, np.ndarray]:
        """Do the same, to the host and as gapless codes, with each row's cluster count."""
        return compact_codes(self.read_broadcast(batch, chunk, select_host(0)))

    def locate(self, which: Rows, row: int, item: int) -> str:
        """Name an item of the block that was read."""
        flat = which.start + row if isinstance(which, slice) else which[row]
        position = (*np.unravel_index(flat, self.batch), item) if self.batch else (item,)
        return f"{self.name}[{', '.join(map(str, position))}]"


def positions(which: Rows) -> np.ndarray:
    """List flat positions."""
    return np.arange(which.start, which.stop) if isinstance(which, slice) else which


Axes = tuple[Stack, ...]  # one side of a comparison: a stack, or those of the rows and the columns


class ArrayStack(Stack):
    """Partitions in one array, on the host or a GPU."""

    __slots__ = ("_array", "_lone")

    def __init__(self, name: str, array: Array) -> None:
        super().__init__(name, array.shape, _device_of(array))
        flat = array.ndim <= 2 or array.flags.c_contiguous
        self._array = array.reshape(self.size, self.n) if flat else array
        self._lone, self.dtype = None, array.dtype

    def labels(self, which: Rows, backend: Backend) -> Array:
        if self._array.ndim == 2:
            return self._array[which]
        return self._array[np.unravel_index(positions(which), self.batch)]

    def read(self, which: Rows, backend: Backend) -> Array:
        if self.size != 1:
            return super().read(which, backend)
        if self._lone is None:  # every chunk would convert it again
            self._lone = super().read(slice(0, 1), backend)
        return self._lone


class ListStack(Stack):
    """Separate partitions. Each keeps its own dtype: a common one could merge two labels."""

    __slots__ = ("_members",)

    def __init__(self, name: str, batch: tuple[int, ...], members: list[Any], n: int) -> None:
        devices = {_device_of(member) for member in members if not isinstance(member, Sequence)}
        super().__init__(name, (*batch, n), common_device(devices))
        self._members = members

    def read(self, which: Rows, backend: Backend) -> Array:
        flat = range(self.size)[which] if isinstance(which, slice) else which.tolist()
        rows = [self._member(position) for position in flat]
        dtypes = {row.dtype for row in rows}
        if len({type(row) for row in rows}) > 1:
            rows = [to_host(row) for row in rows]
        if len(dtypes) > 1:  # wrapping keeps distinct labels distinct
            rows = [row.astype(np.int64, copy=False) for row in rows]
        return np.concatenate(rows)

    def _member(self, position: int) -> Array:
        which = slice(position, position + 1)
        array = as_array(self._members[position], self.name)
        return as_integers(array[None], functools.partial(self.locate, which))

    def labels(self, which: Rows, backend: Backend) -> Array:
        rows = [to_host(as_array(self._members[i], self.name)) for i in positions(which)]
        alike = len({row.dtype.kind for row in rows}) == 1
        return np.array(rows, dtype=None if alike else object).reshape(-1, self.n)


def common_device(devices: set[int | None]) -> int | None:
    """Return the one GPU among `devices`, or None if all are the host."""
    gpus = sorted(device for device in devices if device is not None)
    if len(gpus) > 1:
        raise ValueError(f"the labels lie on different GPUs, {gpus}; move them to one")
    return gpus[0] if gpus else None


def _device_of(array: Array) -> int | None:
    return None if isinstance(array, np.ndarray) else array.device.id


def as_array(value: Any, name: str) -> Array:
    if type(value) is np.ndarray:
        array = value
    elif isinstance(value, list | tuple):
        array = _from_sequence(value)
    elif on_device(value):
        array = as_cupy(value)
    else:
        if is_instance(value, "numpy.ma", "MaskedArray") and np.ma.is_masked(value):
            position = ", ".join(map(str, np.argwhere(value.mask)[0]))
            raise ValueError(f"{name}[{position}] is masked; drop the item, or give it a label")
        array = np.asarray(value)
    if array.ndim == 0:
        raise TypeError(f"{name} must be an array or list of labels, not {type(value).__name__}")
    _check_dtype(array, name)
    return array


def _from_sequence(labels: Sequence[Any]) -> np.ndarray:
    # Left to itself, NumPy would round big integers beside floats and turn NaN into "nan".
    if all(issubclass(kind, int | np.integer | np.bool_) for kind in set(map(type, labels))):
        array = np.asarray(labels)
        if array.dtype.kind in "biu":
            return array
    return np.fromiter(labels, object, len(labels))


def batch_shape(stacks: Axes) -> tuple[int, ...]:
    """Broadcast the batch shapes of `stacks`."""
    shapes = {stack.batch for stack in stacks if stack.batch}
    if len(shapes) <= 1:
        return shapes.pop() if shapes else ()
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        listed = ", ".join(f"{stack.name} {stack.batch}" for stack in stacks)
        raise ValueError(
            f"the batch shapes do not broadcast: {listed}; for all pairs use gpucari.pairwise"
        ) from None


def device_of(stacks: Axes) -> int | None:
    """Return the GPU that holds any of `stacks`, or None if all are on the host."""
    return common_device({stack.device for stack in stacks})


class DaskStack(Stack):
    """Partitions in a Dask array. The engine maps over its blocks; any other use computes it."""

    def __init__(self, name: str, array: Any) -> None:
        if math.isnan(array.size):
            raise ValueError(f"{name} has chunks of unknown size; call compute_chunk_sizes()")
        _check_dtype(array, name)
        super().__init__(name, array.shape, None)
        self.array = array

    @functools.cached_property
    def _computed(self) -> Stack:
        return ArrayStack(self.name, to_host(self.array.compute()))

    def labels(self, which: Rows, backend: Backend) -> Array:
        return self._computed.labels(which, backend)


def _check_dtype(array: Array, name: str) -> None:
    if array.dtype.kind in "cV":
        raise TypeError(f"{name} has dtype {array.dtype}; labels are integers, strings or the like")
