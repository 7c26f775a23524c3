"""Stacks: batches of partitions that hand over a range of their rows as integer codes."""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from gpucari._backends.loading import NUMPY
from gpucari._backends.protocol import Backend
from gpucari._inputs.encoding import Dropping, encode
from gpucari._inputs.table_forms import is_annotated_data
from gpucari._record import MAX_ITEMS
from gpucari._support.arrays import (
    Array,
    as_cupy,
    is_instance,
    namespace,
    on_device,
    to_host,
    using,
)
from gpucari._support.codes import compact_codes

Positions = slice | np.ndarray  # flat positions in a batch
_CACHED_ITEMS = 2**14


class Stack:
    """Partitions of the same `n` items, in a batch of shape `batch`.

    Shapes are checked at once, and labels when `read` reaches them, so that no pass and no copy
    ever spans the batch. `device` is the number of the GPU that holds them, or None.
    """

    __slots__ = (
        "_lone",
        "batch",
        "device",
        "dropping",
        "dtype",
        "indexes",
        "n",
        "name",
        "size",
    )
    RENAMES = True  # whether `read` may give the clusters other numbers
    DRAWN = False  # whether the backend draws the labels

    def __init__(self, name: str, shape: tuple[int, ...], device: int | None) -> None:
        self.name = name
        self.device = device
        self.batch = shape[:-1]
        self.n = shape[-1]
        self.size = math.prod(self.batch)
        self.dtype: np.dtype | None = None  # that of all the labels as they were given, if known
        self.indexes: list[Any] = []  # the keys that any of the partitions carry
        self.dropping: Dropping | None = None  # if set, `read` gives 0 for the items to drop
        self._lone: Array = None
        if self.n == 0 and (self.size or len(shape) == 1):
            raise ValueError(f"{name} has no items")
        if self.n > MAX_ITEMS:
            raise ValueError(f"{name} has {self.n:,} items; the limit is {MAX_ITEMS:,}")

    def labels(self, which: Positions, backend: Backend) -> Array:
        """Return the partitions at these flat positions as they were given, in a 2-D array."""
        raise NotImplementedError

    def read(self, which: Positions, backend: Backend) -> Array:
        """Return the partitions at these positions as native integers.

        Each row may have its clusters renumbered in its own way.
        """
        return encode(
            self.labels(which, backend),
            functools.partial(self.locate, which),
            backend,
            self.dropping,
        )

    def values(self) -> np.ndarray:
        """Return all the labels as they were given, in a 2-D host array."""
        with using(self.device):
            return to_host(self.labels(slice(0, self.size), NUMPY))

    def read_broadcast(self, batch: tuple[int, ...], chunk: slice, backend: Backend) -> Array:
        """Read a chunk of the stack, broadcast to `batch`, into memory that suits the backend.

        A single partition stays one row.
        """
        which: Positions = chunk
        if self.size not in (1, math.prod(batch)):
            coordinates = np.unravel_index(np.arange(chunk.start, chunk.stop), batch)[
                -len(self.batch) :
            ]
            which = np.ravel_multi_index(coordinates, self.batch, mode="clip")
        codes = self.read(which, backend) if self.size != 1 else self._read_lone(batch, backend)
        return to_host(codes) if backend.ON_HOST else codes

    def to_count(self, batch: tuple[int, ...], chunk: slice, backend: Backend) -> Array:
        """Return a chunk for `backend.summarize`: its codes, or the recipe that draws them."""
        return self.read_broadcast(batch, chunk, backend)

    def _read_lone(self, batch: tuple[int, ...], backend: Backend) -> Array:
        # A single partition is converted once, and not again for every chunk.
        if self._lone is None:
            codes = self.read(slice(0, 1), backend)
            # A long one is also made smaller, because every pair reads it from memory.
            smaller = None
            if (
                self.RENAMES
                and self.n > _CACHED_ITEMS
                and math.prod(batch) > 2
                and codes.itemsize > 2
                and not self.dropping
            ):
                smaller = backend.small_codes(codes, None)
            self._lone = codes if smaller is None else smaller
        return self._lone

    def may_drop(self, dropping: Dropping) -> bool:
        """Tell whether any item could be one that `dropping` drops."""
        whole = self.dtype is not None and self.dtype.kind in "biuSU"
        return bool(dropping.ignored) or (dropping.missing and not whole)

    def read_compact(self, batch: tuple[int, ...], chunk: slice) -> tuple[np.ndarray, np.ndarray]:
        """Read a chunk as host codes without gaps, and return each row's number of clusters too."""
        return compact_codes(self.read_broadcast(batch, chunk, NUMPY), bool(self.dropping))

    def locate(self, which: Positions, row: int, item: int) -> str:
        """Name an item of the block that was read."""
        flat = which.start + row if isinstance(which, slice) else which[row]
        position = (*np.unravel_index(flat, self.batch), item) if self.batch else (item,)
        return f"{self.name}[{', '.join(map(str, position))}]"


def positions(which: Positions) -> np.ndarray:
    """List flat positions."""
    return np.arange(which.start, which.stop) if isinstance(which, slice) else which


Axes = tuple[Stack, ...]  # one side of a comparison: a stack, or those of the rows and the columns


class ArrayStack(Stack):
    """Partitions in one array, on the host or a GPU."""

    __slots__ = ("_array",)

    def __init__(self, name: str, array: Array) -> None:
        super().__init__(name, array.shape, array_device(array))
        flat = array.ndim <= 2 or array.flags.c_contiguous
        self._array = array.reshape(self.size, self.n) if flat else array
        self.dtype = array.dtype

    def labels(self, which: Positions, backend: Backend) -> Array:
        if self._array.ndim == 2:
            return self._array[which]
        return self._array[np.unravel_index(positions(which), self.batch)]

    def may_drop(self, dropping: Dropping) -> bool:
        masked = is_instance(self._array, "numpy.ma", "MaskedArray")
        return super().may_drop(dropping) or (dropping.missing and masked)


def common_device(devices: set[int | None]) -> int | None:
    """Return the one GPU among `devices`, or None if all are the host."""
    gpus = sorted(device for device in devices if device is not None)
    if len(gpus) > 1:
        raise ValueError(f"the labels lie on different GPUs, {gpus}; move them to one")
    return gpus[0] if gpus else None


def array_device(array: Array) -> int | None:
    """Return the GPU that holds a NumPy or CuPy array, or None."""
    return None if isinstance(array, np.ndarray) else array.device.id


def as_array(value: Any, name: str) -> Array:
    """Return one partition or a batch as a NumPy, masked or CuPy array."""
    array: Array
    if type(value) is np.ndarray:
        array = value
    elif isinstance(value, list | tuple):
        array = _from_sequence(value)
    elif on_device(value):
        array = as_cupy(value)
    elif is_instance(value, "numpy.ma", "MaskedArray") and np.ma.is_masked(value):
        array = value
    elif is_annotated_data(value):
        raise TypeError(
            f"{name} ({type(value).__name__}) is not a partition; pass a column of its .obs"
        )
    else:
        array = np.asarray(value)
        inner = getattr(value, "labels", None) if array.ndim else None
        if is_instance(inner, "numpy.ma", "MaskedArray"):
            # This is a LabelFile with missing labels, whose mask `asarray` would lose.
            array = inner
    if array.ndim == 0:
        raise TypeError(
            f"{name} must be an array or list of labels, not {type(value).__name__}"
            f"{_instead(value, name)}"
        )
    _check_dtype(array, name)
    return array


def _instead(value: Any, name: str) -> str:
    if isinstance(value, Mapping):
        return (
            f"; for a label by item write [{name}[item] for item in items], with the same items on "
            f"both sides, and for a partition by name list({name}.values())"
        )
    if isinstance(value, Iterable) and not isinstance(
        value, str | bytes | set | frozenset | np.ndarray
    ):
        return f"; write list({name})"
    return "; has it been fitted?" if hasattr(value, "fit") else ""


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

    def labels(self, which: Positions, backend: Backend) -> Array:
        return self._computed.labels(which, backend)

    def may_drop(self, dropping: Dropping) -> bool:
        return dropping != Dropping()  # any block may be masked


def _check_dtype(array: Array, name: str) -> None:
    if array.dtype.kind in "cV":
        raise TypeError(f"{name} has dtype {array.dtype}; labels are integers, strings or the like")


def as_places(codes: Stack, k: int) -> Stack:
    """Return a stack of codes from 0 to `k` as one that is read without renaming them."""
    return PlacesStack(codes, np.arange(k + 1))


class PlacesStack(Stack):
    """The places of a stack's numeric labels among their sorted `names`."""

    __slots__ = ("_names", "_stack")
    RENAMES = False

    def __init__(self, stack: Stack, names: np.ndarray) -> None:
        super().__init__(stack.name, (*stack.batch, stack.n), stack.device)
        self._stack = stack
        self._names = names.astype(names.dtype.newbyteorder("="))

    def read(self, which: Positions, backend: Backend) -> Array:
        places = self.labels(which, backend)
        return places if places.dtype.isnative else places.astype(places.dtype.newbyteorder("="))

    def labels(self, which: Positions, backend: Backend) -> Array:
        block = self._stack.labels(which, backend)
        names = self._names
        if names.dtype.kind == "f" or int(names[-1]) - int(names[0]) >= len(names):
            return np.searchsorted(namespace(block).asarray(names), block)
        # The subtraction may wrap around in the labels' dtype, but is exact when it is read as
        # unsigned.
        return (block - names[0]).view(f"u{names.itemsize}") if names[0] else block
