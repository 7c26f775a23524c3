"""Aliases for what the public functions take and return.

A type checker sees neither shapes nor devices. So the aliases for input admit every form that can
be right, and those for results can be used as anything that they may turn out to be.
"""

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Protocol, TypeAlias

import numpy as np

__all__ = [
    "AverageMethod",
    "BackendName",
    "CoPartitionLike",
    "FilePath",
    "FloatArray",
    "Ignored",
    "Metrics",
    "PartitionLike",
    "Scores",
    "Seed",
    "Shape",
    "TableLike",
]


class _HostArray(Protocol):
    def __array__(self) -> Any: ...


class _Shaped(Protocol):
    @property
    def shape(self) -> Any: ...


class _DeviceArray(Protocol):
    @property
    def __cuda_array_interface__(self) -> Any: ...


class _Tensor(Protocol):
    def __dlpack_device__(self) -> Any: ...


class _Fitted(Protocol):
    @property
    def labels_(self) -> Any: ...


class _Communities(Protocol):
    @property
    def membership(self) -> Any: ...


class _CoClustering(Protocol):
    @property
    def row_labels_(self) -> Any: ...
    @property
    def column_labels_(self) -> Any: ...


AverageMethod: TypeAlias = Literal["arithmetic", "geometric", "min", "max"]
"""The mean of two entropies."""

BackendName: TypeAlias = Literal["cuda", "numba", "numpy"]
"""What ``backend=`` takes, and `get_backend` returns."""

Metrics: TypeAlias = str | Iterable[str]
"""One name or several. They are checked when the program runs."""

TableLike: TypeAlias = Sequence[Any] | _HostArray | _Shaped | _DeviceArray | _Tensor
"""A table of counts: nested lists, an array, a frame or a sparse array."""

PartitionLike: TypeAlias = TableLike | _Fitted | _Communities
"""One partition, a fitted clustering, or a batch."""

Ignored: TypeAlias = Hashable | Iterable[Hashable] | Mapping[str, Any]
"""What ``ignore=`` takes: a label, several, or those of each side by its name."""

CoPartitionLike: TypeAlias = Sequence[Any] | _CoClustering
"""A tuple ``(rows, columns)``, a fitted biclustering estimator, or a list of those."""

# This is text, so that `import gpucari` does not load numpy.random. Text is looked up in the module
# that uses it, so it names nothing but NumPy and the built-in types.
Seed: TypeAlias = (
    "int | np.integer | list[int] | tuple[int, ...] | range | np.ndarray | np.random.SeedSequence"
    " | np.random.BitGenerator | np.random.Generator | np.random.RandomState | None"
)
"""What ``rng=`` takes."""

Shape: TypeAlias = int | np.integer[Any] | Sequence[Any] | np.ndarray[Any, Any]
"""A number of items, or one for each axis."""

FilePath: TypeAlias = str | os.PathLike[str]
"""The name of a file."""

if TYPE_CHECKING:

    class FloatArray(np.ndarray[Any, np.dtype[np.float64]]):
        """A float64 array: NumPy's or, for their input, CuPy's or Dask's."""

        def __getattr__(self, name: str) -> Any: ...

    class Scores(FloatArray, float):  # type: ignore[misc]
        """A float for one pair, and a `FloatArray` for a batch."""

        # NumPy's own annotations would say that the outcome is no float, and no bool.
        __add__: Any
        __radd__: Any
        __sub__: Any
        __rsub__: Any
        __mul__: Any
        __rmul__: Any
        __truediv__: Any
        __rtruediv__: Any
        __pow__: Any
        __neg__: Any
        __abs__: Any
        __lt__: Any
        __le__: Any
        __gt__: Any
        __ge__: Any
        __hash__: ClassVar[Any]

else:
    FloatArray = np.ndarray
    Scores = float | np.ndarray
