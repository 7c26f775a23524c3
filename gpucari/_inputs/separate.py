"""Stacks whose partitions are separate objects: the arrays of a list, or the columns of a frame.

Each data-frame library turns its own columns into codes, because it does so far faster than a
conversion to Python objects would.
"""

import functools
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpucari._backends.protocol import Backend
from gpucari._inputs.encoding import MISSING_HINT, Dropping, Locate, encode, fault
from gpucari._inputs.stacks import ArrayStack, Positions, Stack, as_array, positions
from gpucari._support.arrays import Array, as_cupy, cupy, is_instance, to_host
from gpucari._support.codes import arrow_factors


class FrameColumn:
    """A series, wrapped by Narwhals. Its labels are converted each time that they are read."""

    def __init__(self, series: Any) -> None:
        self._series = series
        self._library = series.implementation
        self.device: int | None = cupy().cuda.Device().id if self._library.is_cudf() else None
        self.shape = (len(series),)

    def numbers(self) -> Array | None:
        """Return numbers or booleans as an array, masked where they are null; and else None."""
        series = self._series
        native = self._series.to_native()
        if self._library.is_pandas() and native.dtype.kind not in "biuf":
            return None
        if self._library.is_pandas() and isinstance(native.dtype, np.dtype):
            return native.to_numpy()
        boolean = type(series.dtype).__name__ == "Boolean"
        if not (series.dtype.is_integer() or series.dtype.is_float() or boolean):
            return None
        if self.device is not None:
            return None if series.null_count() else as_cupy(native.values)
        if series.dtype.is_float() or not series.null_count():
            return series.to_numpy()
        filled = series.fill_null(False if boolean else 0)
        return np.ma.array(filled.to_numpy(), mask=series.is_null().to_numpy())

    def labels(self, items: np.ndarray | None = None) -> np.ndarray:
        """Return the labels on the host as they were given, or those of some `items`."""
        numbers = self.numbers() if self.device is None else None
        if numbers is not None:
            return numbers if items is None else numbers[items]
        if self._library.is_pandas_like():
            native = self._series.to_native()
            native = native.to_pandas() if self.device is not None else native
            native = native if items is None else native.iloc[items]
            # With a gap, pandas would turn integer categories into floats, and merge large ones.
            gaps = native.dtype.name == "category" and native.hasnans
            return (native.astype(object) if gaps else native).to_numpy()
        series = self._series if items is None else self._series[items]
        if series.dtype.is_temporal():
            return series.to_numpy()
        return np.fromiter(series.to_list(), object, len(series))

    def codes(self, locate: Locate, backend: Backend, dropping: Dropping | None) -> Array:
        """Return what `encode` would for the labels, as one row."""
        if (numbers := self.numbers()) is not None:
            return encode(numbers[None], locate, backend, dropping)
        if (factors := self._factors()) is None:
            return encode(self.labels()[None], locate, backend, dropping)
        codes, names = factors
        nulls = codes.dtype.kind == "i" and int(codes.min()) < 0
        if nulls and not (dropping and dropping.missing):
            raise ValueError(
                f"{locate(0, int(to_host(codes).argmin()))} is missing; {MISSING_HINT}"
            )
        if dropping:
            code_of = names() if dropping.ignored else {}
            ignored = (code_of[label] for label in dropping.labels() if label in code_of)
            dropping = Dropping(False, (*[-1] * nulls, *ignored))
        return encode(codes[None], locate, backend, dropping)

    def _factors(self) -> tuple[Array, Callable[[], dict[Any, int]]] | None:
        """Return the codes, with -1 for null, and a function that maps each label to its code.

        Return None if the library cannot factorise the column, or if its labels need checking.
        """
        native = self._series.to_native()
        if self._library.is_pandas_like():
            return _pandas_factors(native, self.device is not None)
        if type(self._series.dtype).__name__ not in ("String", "Categorical", "Enum"):
            return None
        return _polars_factors(native) if self._library.is_polars() else _arrow_factors(native)


def _numbered(names: Any) -> dict[Any, int]:
    return {name: code for code, name in enumerate(names)}


def _pandas_factors(series: Any, resident: bool) -> Any:
    if resident:
        codes, names = series.factorize()
        return codes, lambda: _numbered(names.to_pandas())
    if series.dtype.name == "category":
        codes = np.asarray(series.array.codes)
        names = series.array.categories
    else:
        try:
            codes, names = series.factorize()
        except (TypeError, NotImplementedError):  # some label is a list, say
            return None
    if names.dtype.kind in "fO" and names.inferred_type != "string" and any(map(fault, names)):
        return None
    return codes, lambda: _numbered(names)


def _polars_factors(series: Any) -> Any:
    import polars

    if series.dtype == polars.String:
        series = series.cast(polars.Enum(series.unique().drop_nulls()))

    def names() -> dict[Any, int]:
        distinct = series.unique().drop_nulls()
        return dict(zip(distinct, distinct.to_physical(), strict=True))

    codes = series.to_physical()
    return (
        codes.cast(polars.Int64).fill_null(-1) if codes.null_count() else codes
    ).to_numpy(), names


def _arrow_factors(chunks: Any) -> Any:
    import pyarrow

    values, places = arrow_factors(chunks)
    if pyarrow.types.is_floating(values.type):
        numbers = values.to_numpy(zero_copy_only=False)
        if (numbers % 1 > 0).any():
            return None
        values = pyarrow.array(numbers, from_pandas=True)  # which takes NaN for null
    names = values.dictionary_encode()  # a dictionary may repeat a value, or hold null
    codes = places if len(names.dictionary) == len(names) else names.indices.take(places)
    codes = codes.cast("int64").fill_null(-1) if codes.null_count else codes
    return codes.to_numpy(), lambda: _numbered(names.dictionary.to_pylist())


class ListStack(Stack):
    """Separate partitions. Each keeps its own dtype: a common one could merge two labels."""

    __slots__ = ("members",)

    def __init__(
        self, name: str, batch: tuple[int, ...], members: Sequence[Any], n: int, device: int | None
    ) -> None:
        super().__init__(name, (*batch, n), device)
        self.members = members

    def read(self, which: Positions, backend: Backend) -> Array:
        rows = [self.read_member(position, backend) for position in positions(which).tolist()]
        if len(rows) == 1:
            return rows[0]
        if len({type(row) for row in rows}) > 1:
            rows = [to_host(row) for row in rows]
        if np.result_type(*{row.dtype for row in rows}).kind == "f":
            # NumPy would join int64 and uint64 as floats. Casting to int64 may wrap, but keeps
            # labels distinct.
            rows = [row.astype(np.int64, copy=False) for row in rows]
        return np.concatenate(rows)

    def read_member(self, position: int, backend: Backend) -> Array:
        """Read one partition, as a row."""
        member = self.members[position]
        locate = functools.partial(self.locate, slice(position, None))
        if isinstance(member, FrameColumn):
            return member.codes(locate, backend, self.dropping)
        return encode(as_array(member, self.name)[None], locate, backend, self.dropping)

    def member_labels(self, position: int, items: np.ndarray) -> np.ndarray:
        """Return the labels of some items of one partition as they were given, on the host."""
        member = self.members[position]
        if isinstance(member, FrameColumn):
            return member.labels(items)
        return to_host(as_array(member, self.name))[items]

    def labels(self, which: Positions, backend: Backend) -> Array:
        return joined(
            [self.member_labels(i, np.arange(self.n)) for i in positions(which).tolist()]
        ).reshape(-1, self.n)


class RowStack(Stack):
    """Contiguous host arrays of one length and numeric dtype, joined a chunk at a time."""

    __slots__ = ("_rows",)

    def __init__(self, name: str, rows: list[np.ndarray]) -> None:
        super().__init__(name, (len(rows), len(rows[0])), None)
        self._rows = rows
        self.dtype = rows[0].dtype

    def _chosen(self, which: Positions) -> list[np.ndarray]:
        return self._rows[which] if isinstance(which, slice) else [self._rows[i] for i in which]

    def labels(self, which: Positions, backend: Backend) -> Array:
        # Joining the bytes holds the GIL once. NumPy would release it for each row, and then wait
        # for it.
        return np.frombuffer(b"".join(self._chosen(which)), self.dtype).reshape(-1, self.n)  # type: ignore[arg-type]


def joined(parts: list[np.ndarray]) -> np.ndarray:
    """Concatenate labels, as objects if their kinds differ, and with any masks."""
    alike = len({part.dtype.kind for part in parts}) == 1
    parts = parts if alike else [part.astype(object) for part in parts]
    masked = any(is_instance(part, "numpy.ma", "MaskedArray") for part in parts)
    return (np.ma.concatenate if masked else np.concatenate)(parts)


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


def columns_of(table: Any) -> Sequence[FrameColumn]:
    """Return the columns of a wrapped frame, or a wrapped series as the only one."""
    return _Columns(table) if len(table.shape) == 2 else [FrameColumn(table)]


def stack_of_table(table: Any, name: str) -> Stack:
    """Return the stack of a wrapped frame or series."""
    if len(table.shape) == 2:
        return _FrameStack(f"{name}.T", table)
    if (numbers := (column := FrameColumn(table)).numbers()) is not None:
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


class _Columns(Sequence[FrameColumn]):
    def __init__(self, frame: Any) -> None:
        self._frame = frame
        self._names = frame.columns

    def __len__(self) -> int:
        return len(self._names)

    def __getitem__(self, position: Any) -> Any:
        return FrameColumn(self._frame.get_column(self._names[position]))


class _FrameStack(ListStack):
    """A frame's columns. If they are numbers of one dtype, a range of them is read as a block."""

    __slots__ = ("_frame",)

    def __init__(self, name: str, frame: Any) -> None:
        columns = _Columns(frame)
        self._frame = frame
        first = columns[0] if columns else None
        super().__init__(name, (len(columns),), columns, len(frame), first and first.device)
        numbers = first.numbers() if first and first.device is None else None
        if type(numbers) is np.ndarray:
            self.dtype = numbers.dtype if _is_one_block(frame) else None

    def read(self, which: Positions, backend: Backend) -> Array:
        return (ListStack if self.dtype is None else Stack).read(self, which, backend)

    def labels(self, which: Positions, backend: Backend) -> Array:
        if self.dtype is None:
            return super().labels(which, backend)
        if self._frame.implementation.is_pandas_like():
            return self._frame.to_native().iloc[:, which].to_numpy().T
        if self._frame.implementation.is_polars():
            return self._frame.to_native()[:, which].to_numpy().T
        columns = self._frame.to_native().select(positions(which).tolist()).columns
        return np.array([column.to_numpy() for column in columns])
