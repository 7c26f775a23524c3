"""Frames and series of any library -> stacks. A frame holds a partition in each column."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpucari._backends.protocol import Backend
from gpucari._inputs.columns import Column
from gpucari._inputs.lists import ListStack
from gpucari._inputs.stacks import ArrayStack, Rows, Stack, positions
from gpucari._support.arrays import Array, is_instance

_TRAITS = ("to_numpy", "to_pandas", "collect_schema", "columns")


def as_table(value: Any) -> Any:
    """Return a frame or a series wrapped by Narwhals, or None for anything else."""
    if not any(hasattr(type(value), trait) for trait in _TRAITS):
        return None
    import narwhals.stable.v2 as narwhals

    if is_instance(value, "pyarrow", "Array"):
        value = sys.modules["pyarrow"].chunked_array([value])
    elif is_instance(value, "pyarrow", "RecordBatch"):
        value = sys.modules["pyarrow"].Table.from_batches([value])
    elif is_instance(value, "pandas.api.extensions", "ExtensionArray") or (
        is_instance(value, "pandas", "Index") and value.nlevels == 1
    ):
        value = sys.modules["pandas"].Series(value, copy=False)
    # A pandas frame may repeat its column names, which Narwhals refuses. They are not needed.
    elif is_instance(value, "pandas", "DataFrame"):
        value = value.copy(deep=False)
        value.columns = range(value.shape[1])
    table = narwhals.from_native(value, allow_series=True, pass_through=True)
    if isinstance(table, narwhals.LazyFrame):
        return table.collect()
    return table if isinstance(table, narwhals.DataFrame | narwhals.Series) else None


def indexes_of(value: Any) -> list[Any]:
    """Return a list with the index of a frame or series as a pandas Index, or an empty list."""
    index: Any = getattr(value, "index", None)
    if not hasattr(index, "get_indexer"):
        return []
    return [index.to_pandas() if hasattr(index, "to_pandas") else index]


def columns_of(table: Any) -> Sequence[Column]:
    """Return the columns of a wrapped frame, or a wrapped series as the only one."""
    return _Columns(table) if len(table.shape) == 2 else [Column(table)]


def stack_of_table(table: Any, name: str) -> Stack:
    """Return the stack of a wrapped frame or series."""
    if len(table.shape) == 2:
        return _FrameStack(f"{name}.T", table)
    if (numbers := (column := Column(table)).numbers()) is not None:
        return ArrayStack(name, numbers)
    return ListStack(name, (), [column], len(table), column.device)


def _is_one_block(frame: Any) -> bool:
    """Tell whether all columns have one plain dtype, and no nulls."""
    native = frame.to_native()
    if frame.implementation.is_pandas_like():
        dtypes = native.dtypes.to_numpy().tolist()
        return isinstance(dtypes[0], np.dtype) and dtypes.count(dtypes[0]) == len(dtypes)
    if frame.implementation.is_polars():
        return len(set(native.dtypes)) == 1 and not any(native.null_count().row(0))
    return len(set(native.schema.types)) == 1 and not any(x.null_count for x in native.columns)


class _Columns(Sequence[Column]):
    def __init__(self, frame: Any) -> None:
        self._frame, self._names = frame, frame.columns

    def __len__(self) -> int:
        return len(self._names)

    def __getitem__(self, position: Any) -> Any:
        return Column(self._frame.get_column(self._names[position]))


class _FrameStack(ListStack):
    """A frame's columns. If they are numbers of one dtype, a range of them is read as a block."""

    __slots__ = ("_frame",)

    def __init__(self, name: str, frame: Any) -> None:
        columns, self._frame = _Columns(frame), frame
        first = columns[0] if columns else None
        super().__init__(name, (len(columns),), columns, len(frame), first and first.device)
        if first and first.device is None and type(numbers := first.numbers()) is np.ndarray:
            self.dtype = numbers.dtype if _is_one_block(frame) else None

    def read(self, which: Rows, backend: Backend) -> Array:
        return (ListStack if self.dtype is None else Stack).read(self, which, backend)

    def labels(self, which: Rows, backend: Backend) -> Array:
        if self.dtype is None:
            return super().labels(which, backend)
        if self._frame.implementation.is_pandas_like():
            return self._frame.to_native().iloc[:, which].to_numpy().T
        if self._frame.implementation.is_polars():
            return self._frame.to_native()[:, which].to_numpy().T
        columns = self._frame.to_native().select(positions(which).tolist()).columns
        return np.array([column.to_numpy() for column in columns])
