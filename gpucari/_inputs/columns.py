"""A column of any data-frame library -> codes, by that library's own means."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpucari._backends.protocol import Backend
from gpucari._inputs.dropping import Dropping
from gpucari._inputs.encoding import MISSING_HINT, Locate, encode, fault
from gpucari._support.arrays import Array, as_cupy, cupy, to_host


class Column:
    """A series, wrapped by Narwhals. Its labels are converted each time that they are read."""

    def __init__(self, series: Any) -> None:
        self._series, self._library = series, series.implementation
        self.device: int | None = cupy().cuda.Device().id if self._library.is_cudf() else None
        self.shape = (len(series),)

    def numbers(self) -> Array | None:
        """Return numbers or booleans as an array, masked where they are null; and else None."""
        series, native = self._series, self._series.to_native()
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
        if self.device is None and (numbers := self.numbers()) is not None:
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
        codes, names = np.asarray(series.array.codes), series.array.categories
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

    if not pyarrow.types.is_dictionary(chunks.type):
        chunks = chunks.dictionary_encode()
    array = (
        chunks.chunk(0) if chunks.num_chunks == 1 else chunks.unify_dictionaries().combine_chunks()
    )
    values = array.dictionary
    if pyarrow.types.is_floating(values.type):
        numbers = values.to_numpy(zero_copy_only=False)
        if (numbers % 1 > 0).any():
            return None
        values = pyarrow.array(numbers, from_pandas=True)  # which takes NaN for null
    names = values.dictionary_encode()  # a dictionary may repeat a value, or hold null
    codes = (
        array.indices if len(names.dictionary) == len(names) else names.indices.take(array.indices)
    )
    codes = codes.cast("int64").fill_null(-1) if codes.null_count else codes
    return codes.to_numpy(), lambda: _numbered(names.dictionary.to_pylist())
