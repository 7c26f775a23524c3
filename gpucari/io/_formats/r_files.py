"""R's ``.rds`` and ``.RData`` files. Their objects are parsed, and none is evaluated."""

import functools
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpucari._support.arrays import is_instance
from gpucari._support.extras import import_extra
from gpucari._support.limits import require_room
from gpucari.io._faults import reading
from gpucari.io._formats.columns import Factor, Table, table_of_array
from gpucari.io._formats.variables import Variable, checked_sparse
from gpucari.io._text.decoding import read_bytes

_CODE = ("CLO", "ENV", "LANG", "BCODE", "PROM", "EXPR", "BUILTIN", "SPECIAL", "EXTPTR")


def read_r(path: Path) -> list[Variable]:
    """Return the variables, or the one object of an ``.rds`` file. A list gives its elements."""
    rdata = import_extra("rdata", "r", "reading R's files")
    content = read_bytes(path)
    compact = {name: _bounded(make) for name, make in rdata.parser.DEFAULT_ALTREP_MAP.items()}
    with reading(path, "one of R's files"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about classes that stay plain lists
        parsed = rdata.parser.parse_data(content, altrep_constructor_dict=compact)
        classes = {
            **rdata.conversion.DEFAULT_CLASS_MAP,
            "factor": _factor,
            "ordered": _factor,
            "data.frame": _frame,
        }
        value = _keeping_names(rdata)(classes, default_encoding="utf-8").convert(parsed)
        return list(_variables("", value))


def _bounded(make: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Guard the expansion of a compact vector, such as ``1:n``."""

    def expand(state: Any) -> Any:
        if isinstance(state.value, np.ndarray) and state.value.shape == (3,):
            require_room("a sequence", (int(state.value[0]),), 64, "is the file whole?")
        return make(state)

    return expand


class _Named(NamedTuple):
    """A vector or a factor, with the names of its items if it has any."""

    column: Any
    ids: Any


def _keeping_names(rdata: Any) -> Any:
    """Return a converter that passes over code, and keeps the names of a plain vector."""

    class Converter(rdata.conversion.SimpleConverter):  # type: ignore[misc]
        def _convert_next(self, data: Any) -> Any:
            if hasattr(data, "info") and data.info.type.name in _CODE:
                return None
            value = super()._convert_next(data)
            if (
                isinstance(value, np.ndarray)
                and value.ndim == 1
                and getattr(data, "attributes", None)
            ):
                names = rdata.conversion.convert_attrs(data, self._convert_next).get("names")
                return value if names is None else _Named(value, names)
            return value

    return Converter


def _factor(codes: Any, attributes: Any) -> _Named:
    places = np.nan_to_num(np.ma.filled(getattr(codes, "values", codes), 0)).astype(np.int64) - 1
    return _Named(
        Factor(places, np.ma.asarray(attributes["levels"]).tolist()), attributes.get("names")
    )


def _frame(columns: dict[str, Any], attributes: Any) -> Table:
    ids = attributes["row.names"]
    numbered = np.ma.is_masked(ids)  # as c(NA, -n)
    rows = abs(int(ids[1])) if numbered else len(ids)
    numbered = numbered or (ids.dtype.kind == "i" and np.array_equal(ids, np.arange(1, rows + 1)))

    def read(value: Any) -> Any:
        column = _vector(value)
        return np.full(rows, np.nan) if column is None else column.column

    readers = [functools.partial(read, value) for value in columns.values()]
    return Table(list(map(str, columns)), readers, rows, None if numbered else lambda: ids)


def _vector(value: Any) -> _Named | None:
    if is_instance(value, "xarray", "DataArray") and value.ndim == 1:
        return _Named(value.values, _line_names(value, 0))
    if isinstance(value, np.ndarray) and value.ndim == 1:
        return _Named(value, None)
    return value if isinstance(value, _Named) else None


def _line_names(array: Any, axis: int) -> Any:
    name = array.dims[axis]
    return array.coords[name].values if name in array.coords else None


def _variables(name: str, value: Any) -> Iterator[Variable]:
    if type(value) is list:
        value = {str(number): element for number, element in enumerate(value, 1)}
    if isinstance(value, dict):
        for key, element in value.items():
            yield from _variables(f"{name}${key}" if name else str(key), element)
    elif (vector := _vector(value)) is not None:
        column, ids = vector
        rows = len(column.codes if isinstance(column, Factor) else column)
        yield Variable(
            name,
            Table(
                [name] if name else None,
                [lambda: column],
                rows,
                None if ids is None else lambda: ids,
            ),
        )
    elif is_instance(value, "xarray", "DataArray") and value.ndim == 2:
        yield Variable(
            name, table_of_array(value.values, _line_names(value, 1), _line_names(value, 0))
        )
    elif isinstance(value, np.ndarray) and value.ndim == 2:
        yield Variable(name, table_of_array(value))
    elif "dgCMatrix" in np.ravel(getattr(value, "class", "")).tolist():
        from scipy.sparse import csc_array

        table = checked_sparse(csc_array((value.x, value.i, value.p), tuple(value.Dim)))
        down, along = (None if x is None else np.asarray(x, str) for x in _listed(value.Dimnames))
        yield Variable(name, table, (down, along))
    else:
        yield Variable(name, value if isinstance(value, Table) else None)


def _listed(elements: Any) -> list[Any]:
    return list(elements.values() if isinstance(elements, dict) else elements)
