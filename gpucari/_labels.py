"""One user argument -> a checked stack of partitions, read a chunk at a time."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpucari._arrays import Array, as_cupy, is_instance, on_device, to_host, using
from gpucari._encoding import as_integers, compact_codes
from gpucari._summary import MAX_ITEMS


class Stack:
    """Partitions of the same `n` items, in a batch of shape `batch`.

    Shapes are checked at once, and labels when `read` reaches them, so that no pass and no copy
    ever spans the batch. `device` is the number of the GPU that holds them, or None.
    """

    __slots__ = ("batch", "device", "indexes", "n", "name", "size")

    def __init__(self, name: str, shape: tuple[int, ...], device: int | None) -> None:
        self.name, self.device = name, device
        self.batch, self.n = shape[:-1], shape[-1]
        self.size = math.prod(self.batch)
        self.indexes: list[Any] = []  # those of the pandas objects among the partitions
        if self.n == 0 and (self.size or len(shape) == 1):
            raise ValueError(f"{name} has no items")
        if self.n > MAX_ITEMS:
            raise ValueError(f"{name} has {self.n:,} items; the limit is {MAX_ITEMS:,}")

    def read(self, which: slice | np.ndarray) -> Array:
        """Return the partitions at these flat positions as a 2-D array of native integers."""
        raise NotImplementedError

    def values(self) -> np.ndarray:
        """Return all the labels as they were given, in a 2-D host array."""
        raise NotImplementedError

    def read_broadcast(self, batch: tuple[int, ...], chunk: slice) -> Array:
        """Read a flat range of the stack broadcast to `batch`. A lone partition stays one row."""
        if self.size == 1:
            return self.read(slice(0, 1))
        if self.size == math.prod(batch):
            return self.read(chunk)
        own = np.unravel_index(np.arange(chunk.start, chunk.stop), batch)[-len(self.batch) :]
        return self.read(np.ravel_multi_index(own, self.batch, mode="clip"))

    def read_compact(self, batch: tuple[int, ...], chunk: slice) -> tuple[np.ndarray, np.ndarray]:
        """Do the same, to the host and as gapless codes, with each row's cluster count."""
        return compact_codes(to_host(self.read_broadcast(batch, chunk)))

    def _locate(self, which: slice | np.ndarray, row: int, item: int) -> str:
        flat = which.start + row if isinstance(which, slice) else which[row]
        position = (*np.unravel_index(flat, self.batch), item) if self.batch else (item,)
        return f"{self.name}[{', '.join(map(str, position))}]"


class _ArrayStack(Stack):
    __slots__ = ("_array", "_lone")

    def __init__(self, name: str, array: Array) -> None:
        super().__init__(name, array.shape, _device_of(array))
        flat = array.ndim <= 2 or array.flags.c_contiguous
        self._array = array.reshape(self.size, self.n) if flat else array
        self._lone = None
        if self.size == 1:  # every chunk would convert it again
            with using(self.device):
                self._lone = self.read(slice(0, 1))

    def read(self, which: slice | np.ndarray) -> Array:
        if self._lone is not None:
            return self._lone
        if self._array.ndim == 2:
            block = self._array[which]
        else:
            flat = np.arange(which.start, which.stop) if isinstance(which, slice) else which
            block = self._array[np.unravel_index(flat, self.batch)]
        return as_integers(block, lambda row, item: self._locate(which, row, item))

    def values(self) -> np.ndarray:
        return to_host(self._array).reshape(self.size, self.n)


class _ListStack(Stack):
    """Separate partitions. Each keeps its own dtype: a common one could merge two labels."""

    __slots__ = ("_members",)

    def __init__(self, name: str, batch: tuple[int, ...], members: list[Any], n: int) -> None:
        devices = {_device_of(member) for member in members if not isinstance(member, Sequence)}
        super().__init__(name, (*batch, n), common_device(devices))
        self._members = members

    def read(self, which: slice | np.ndarray) -> Array:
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
        array = _as_array(self._members[position], self.name)
        return as_integers(array[None], lambda row, item: self._locate(which, row, item))

    def values(self) -> np.ndarray:
        rows = [to_host(_as_array(member, self.name)) for member in self._members]
        alike = len({row.dtype.kind for row in rows}) == 1
        return np.array(rows, dtype=None if alike else object).reshape(self.size, self.n)


def as_stack(value: Any, name: str) -> Stack:
    """Check the shape of one partition or a batch of them."""
    if not isinstance(value, np.ndarray):
        if isinstance(value, list | tuple) and value and is_nested(value[0]):
            stack = stack_of(value, name)
            if stack.n == 1:
                _refuse_column_vector((*stack.batch, 1), name)
            return stack
        if is_instance(value, "pandas", "DataFrame"):
            return _from_frame(value, name)
    array = _as_array(value, name)
    _refuse_column_vector(array.shape, name)
    stack = _ArrayStack(name, array)
    if is_instance(value, "pandas", "Series"):
        stack.indexes.append(value.index)
    return stack


def stack_of(partitions: Sequence[Any], name: str) -> Stack:
    """Check the shapes in a list of partitions, or of batches."""
    members: list[Any] = []
    indexes: list[Any] = []

    def gather(value: Any, where: str) -> tuple[int, ...]:
        if not is_nested(value):
            return ()
        if not isinstance(value, Sequence):
            if is_instance(value, "pandas", "Series") or is_instance(value, "pandas", "DataFrame"):
                indexes.append(value.index)
                value = value.T
            array = _as_array(value, where)
            members.extend([array] if array.ndim == 1 else array.reshape(-1, array.shape[-1]))
            return tuple(array.shape)
        if not (value and is_nested(value[0])):
            members.append(value)
            return (len(value),)
        shapes = [gather(member, f"{where}[{i}]") for i, member in enumerate(value)]
        for i, shape in enumerate(shapes):
            if shape != shapes[0]:
                raise ValueError(
                    f"{name} is ragged: {where}[{i}] has shape {shape}, "
                    f"and {where}[0] has shape {shapes[0]}"
                )
        return (len(value), *shapes[0])

    shape = gather(partitions, name) if partitions else (0, 0)
    if len(shape) < 2:
        raise TypeError(f"{name} must hold arrays of labels, not {type(partitions[0]).__name__}")
    stack = _ListStack(name, shape[:-1], members, shape[-1])
    stack.indexes = indexes
    return stack


def is_nested(value: Any) -> bool:
    """Tell a collection of labels from one label."""
    return (
        isinstance(value, list | tuple | range)
        or len(getattr(value, "shape", ())) > 0
        or (hasattr(value, "__cuda_array_interface__") and not hasattr(value, "shape"))
    )


def common_device(devices: set[int | None]) -> int | None:
    """Return the one GPU among `devices`, or None if all are the host."""
    gpus = sorted(device for device in devices if device is not None)
    if len(gpus) > 1:
        raise ValueError(f"the labels lie on different GPUs, {gpus}; move them to one")
    return gpus[0] if gpus else None


def _device_of(array: Array) -> int | None:
    return None if isinstance(array, np.ndarray) else array.device.id


def _from_frame(frame: Any, name: str) -> Stack:
    dtypes = set(frame.dtypes)
    if len(dtypes) > 1 or not all(isinstance(dtype, np.dtype) for dtype in dtypes):
        stack = stack_of([column.to_numpy() for _, column in frame.items()], f"{name}.T")
    else:
        stack = _ArrayStack(f"{name}.T", frame.to_numpy().T)
    stack.indexes.append(frame.index)
    return stack


def _as_array(value: Any, name: str) -> Array:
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
    if array.dtype.kind in "cV":
        raise TypeError(f"{name} has dtype {array.dtype}; labels are integers, strings or the like")
    return array


def _from_sequence(labels: Sequence[Any]) -> np.ndarray:
    # Left to itself, NumPy would round big integers beside floats and turn NaN into "nan".
    if all(issubclass(kind, int | np.integer | np.bool_) for kind in set(map(type, labels))):
        array = np.asarray(labels)
        if array.dtype.kind in "biu":
            return array
    return np.fromiter(labels, object, len(labels))


def _refuse_column_vector(shape: tuple[int, ...], name: str) -> None:
    if len(shape) > 1 and shape[-1] == 1 and shape[-2] > 1:
        raise ValueError(
            f"{name} has shape {shape}, a column vector, but items go on the last axis; "
            f"pass numpy.ravel({name})"
        )
