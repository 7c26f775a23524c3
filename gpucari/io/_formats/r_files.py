"""R's ``.rds`` and ``.RData`` files. Their objects are parsed, and none is evaluated."""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpucari._support.extras import import_extra
from gpucari._support.limits import require_room
from gpucari.io._cells.table import Factor, Table, table_of, table_of_matrix
from gpucari.io._errors import reading
from gpucari.io._formats.decoding import read_bytes
from gpucari.io._formats.variables import Variable, checked_sparse


def read_r(path: Path) -> list[Variable]:
    """Return the variables, or the one object of an ``.rds`` file. A list gives its elements."""
    rdata = import_extra("rdata", "r", "reading R's files")
    content = read_bytes(path)
    compact = {name: _bounded(make) for name, make in rdata.parser.DEFAULT_ALTREP_MAP.items()}
    with reading(path, "one of R's files"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about encodings
        parsed = rdata.parser.parse_data(content, altrep_constructor_dict=compact)
        return list(_variables(path, "", parsed.object))


def _bounded(make: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Guard the expansion of a compact vector, such as ``1:n`` or ``as.character(x)``."""

    def expand(state: Any) -> Any:
        if isinstance(state.value, np.ndarray) and state.value.shape == (3,):
            require_room("a sequence", (int(state.value[0]),), 64, "is the file whole?")
        info, value = make(state)
        if make.__name__.startswith("deferred_string"):  # rdata spells an NA in it as "nan"
            for position in np.flatnonzero(
                np.ma.getmaskarray(np.ma.masked_invalid(state.value[0].value))
            ):
                value[position].value = None
        return info, value

    return expand


# rdata's own conversion loses the names and dimensions of text, repeated names and NA in text. So
# the functions below read its parsed objects, each of which has a type, a value and attributes.


def _resolved(node: Any) -> Any:
    return _resolved(node.referenced_object) if node.info.type.name == "REF" else node


def _text(node: Any) -> str | bytes | None:
    from rdata.conversion import convert_char

    node = _resolved(node)
    characters = node.value if node.info.type.name == "SYM" else node
    return convert_char(characters, default_encoding="utf-8")


def _pairs(node: Any) -> dict[Any, Any]:
    """Return a list of tagged values, as R stores attributes and the variables of a workspace."""
    pairs = {}
    while node is not None and (node := _resolved(node)).info.type.name == "LIST":
        value, rest = node.value
        pairs[node.tag and _text(node.tag)] = _resolved(value)
        node = rest
    return pairs


def _values(node: Any) -> Any:
    """Return the elements of a vector, with a factor's levels for its codes; or else None."""
    if not node:
        return None
    node = _resolved(node)
    kind = node.info.type.name
    if kind == "STR":
        return np.fromiter(map(_text, node.value), object, len(node.value))
    if kind not in ("LGL", "INT", "REAL"):
        return None
    if (levels := _values(_pairs(node.attributes).get("levels"))) is None:
        return node.value
    return Factor(np.nan_to_num(np.ma.filled(node.value, 0)).astype(np.int64) - 1, levels.tolist())


def _variables(path: Path, name: str, node: Any) -> Iterator[Variable]:
    node = _resolved(node)
    kind = node.info.type.name
    attributes = _pairs(node.attributes)
    names, classes = (_values(attributes.get(key)) for key in ("names", "class"))
    classes = [] if classes is None else classes.tolist()
    if kind == "VEC" and "data.frame" in classes:
        yield Variable(name, _frame(path, node.value, names, _values(attributes["row.names"])))
    elif kind in ("VEC", "LIST"):
        elements = _pairs(node).items() if kind == "LIST" else enumerate(node.value, 1)
        for i, (key, element) in enumerate(elements):
            inner = key if names is None or not names[i] else names[i]
            yield from _variables(path, f"{name}${inner}" if name else str(inner), element)
    elif kind == "S4" and "dgCMatrix" in classes:
        from scipy.sparse import csc_array

        cells, rows, starts, shape = (
            np.asarray(_values(attributes[key])) for key in ("x", "i", "p", "Dim")
        )
        dimnames = map(_values, attributes["Dimnames"].value)
        texts = [None if ids is None else ids.astype(str) for ids in dimnames]
        yield Variable(
            name,
            checked_sparse(csc_array((cells, rows, starts), tuple(shape))),
            (texts[0], texts[1]),
        )
    else:
        yield Variable(name, _array(path, name, _values(node), names, attributes))


def _array(
    path: Path, name: str, values: Any, ids: Any, attributes: dict[Any, Any]
) -> Table | None:
    shape = _values(attributes.get("dim"))
    dimnames = (
        [*map(_values, attributes["dimnames"].value)] if "dimnames" in attributes else [ids, None]
    )
    if values is None or (shape is not None and len(shape) > 2):
        return None
    if shape is None or len(shape) == 1:
        return table_of(path, [name] if name else None, [values], dimnames[0])
    if isinstance(values, Factor):
        values = np.array([*values.levels, None], object)[values.codes]
    return table_of_matrix(path, values.reshape(shape, order="F"), dimnames[1], dimnames[0])


def _frame(path: Path, columns: list[Any], names: Any, ids: Any) -> Table:
    # R stores the row names 1 to n compactly, as c(NA, -n).
    counted = np.ma.is_masked(ids)
    rows = abs(int(ids[1])) if counted else len(ids)

    def read(position: int) -> Any:
        values = _values(columns[position])
        cells = values.codes if isinstance(values, Factor) else values
        # A list or a matrix in a column counts as missing.
        return values if cells is not None and len(cells) == rows else np.full(rows, np.nan)

    table = Table(path, [] if names is None else list(map(str, names)), read, rows, len(columns))
    if counted or (ids.dtype.kind == "i" and np.array_equal(ids, np.arange(1, rows + 1))):
        table.first_number = 1
    else:
        table.ids = lambda: ids
    return table
