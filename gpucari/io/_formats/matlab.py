"""MATLAB's files, in the versions from 5 to 7."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpucari._inputs.table_forms import is_sparse
from gpucari.io._cells.table import table_of, table_of_matrix
from gpucari.io._errors import reading
from gpucari.io._formats.decoding import check_text_size, read_bytes
from gpucari.io._formats.variables import Variable, checked_sparse

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _LAST_NUMERIC = 1, 2, 3, 4, 5, 15
_COMPLEX = 0x800
_LONGEST_BLANK = 2**12


def read_matlab(path: Path) -> list[Variable]:
    """Return the variables, and the fields of single structures. Objects are not read."""
    from scipy.io import loadmat

    content = read_bytes(path)
    if content.startswith(b"MATLAB 7.3"):
        raise ValueError(f"{path} is in MATLAB's version 7.3; save it again with save(..., '-v7')")
    variables = []
    with reading(path, "a MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        order = {b"IM": "<", b"MI": ">"}[content[_HEADER - 2 : _HEADER]]
        for matrix in _matrices(path, memoryview(content)[_HEADER:], order):
            for name, parts in _named_arrays(matrix, order):
                # SciPy skips an array without a name, and a field has none of its own.
                parts[2] = 1, memoryview(b"x")
                body = b"".join(_packed(*part, order) for part in parts)
                value = loadmat(io.BytesIO(content[:_HEADER] + _packed(_MATRIX, body, order)))["x"]
                variables.append(Variable(name, _converted(path, name, value), nested="." in name))
    return variables


def _packed(kind: int, data: bytes | memoryview, order: str) -> bytes:
    return b"".join([struct.pack(f"{order}II", kind, len(data)), data, bytes(-len(data) % 8)])


def _named_arrays(
    matrix: memoryview, order: str, name: str = ""
) -> Iterator[tuple[str, list[tuple[int, memoryview]]]]:
    """Yield a plain variable's name and parts, or those of a structure's fields."""
    if not (parts := list(_elements(matrix, order))):
        return
    name = name or bytes(parts[2][1]).decode("latin-1")
    if struct.unpack_from(f"{order}I", parts[0][1])[0] & 0xFF == _STRUCT:
        (length,) = struct.unpack(f"{order}i", parts[3][1])
        fields = np.frombuffer(parts[4][1], f"S{length}") if len(parts) > 5 else ()
        if len(fields) == len(parts[5:]):  # An array of structures has each field several times.
            for field, (_, value) in zip(fields, parts[5:], strict=True):
                yield from _named_arrays(value, order, f"{name}.{field.decode('latin-1')}")
    elif name and _is_plain(matrix, order):  # MATLAB keeps its objects' data without a name.
        yield name, parts


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # a small element lies inside its tag
            yield kind & 0xFFFF, data[at + 4 : at + 4 + min(kind >> 16, 4)]
            size = 0
        elif at + 8 + size > len(data):
            raise ValueError("it is cut short")
        else:
            yield kind, data[at + 8 : at + 8 + size]
        padding = 0 if kind == _COMPRESSED else -size % 8
        at += 8 + size + padding


def _matrices(path: Path, data: memoryview, order: str) -> Iterator[memoryview]:
    for kind, element in _elements(data, order):
        if kind == _COMPRESSED:
            size = 8 + struct.unpack(f"{order}II", zlib.decompressobj().decompress(element, 8))[1]
            check_text_size(path, size)
            inner = memoryview(zlib.decompressobj().decompress(element, size))
            yield from (x for its_kind, x in _elements(inner, order) if its_kind == _MATRIX)
        elif kind == _MATRIX:
            yield element
        else:
            raise ValueError(f"an element has the type {kind}")


def _is_plain(matrix: memoryview, order: str) -> bool:
    """Tell whether a variable holds only numbers, text or cells of those.

    Its parts are checked against its header here, because SciPy can crash if they disagree.
    """
    if not len(matrix):
        return True
    parts = list(_elements(matrix, order))
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    kind = flags & 0xFF
    if kind in (_STRUCT, _OBJECT) or kind > _LAST_NUMERIC or flags & _COMPLEX:
        return False
    shape = np.frombuffer(parts[1][1], f"{order}i4").tolist()
    count = math.prod(shape) if kind == _CELL else 3 if kind == _SPARSE else 1
    types = {part_type for part_type, _ in parts[3:]}
    allowed = {_MATRIX} if kind == _CELL else _PLAIN_TYPES
    if (
        len(parts[0][1]) != 8
        or len(shape) < 2
        or min(shape) < 0
        or len(parts) != 3 + count
        or not types <= allowed
    ):
        raise ValueError("a variable does not match its header")
    # MATLAB may store no bytes for a blank text, which SciPy then fills with so many blanks.
    if kind == _CHAR and math.prod(shape) > (len(parts[3][1]) or _LONGEST_BLANK):
        raise ValueError("a text does not match its header")
    return kind != _CELL or all(_is_plain(cell, order) for _, cell in parts[3:])


def _converted(path: Path, name: str, value: Any) -> Any:
    if is_sparse(value):
        return checked_sparse(value)
    if value.dtype == object:  # cells, of which each should hold one text or number
        if not all(isinstance(cell, np.ndarray) and cell.size <= 1 for cell in value.flat):
            return None
        value = np.fromiter(
            (cell.item() if cell.size else None for cell in value.flat), object
        ).reshape(value.shape)
    if value.ndim > 2:
        return None
    if value.ndim == 1 or 1 in value.shape:
        # The rows of a matrix of characters are padded with blanks.
        vector = np.strings.rstrip(value) if value.dtype.kind == "U" else value
        return table_of(path, [name], [vector.ravel()])
    return table_of_matrix(path, value)
