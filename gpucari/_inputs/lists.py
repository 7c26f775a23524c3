"""The stack of separate partitions: arrays, lists, or the columns of frames."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpucari._backends.protocol import Backend
from gpucari._inputs.columns import Column
from gpucari._inputs.encoding import encode
from gpucari._inputs.stacks import Rows, Stack, as_array, positions
from gpucari._support.arrays import Array, is_instance, to_host


class ListStack(Stack):
    """Separate partitions. Each keeps its own dtype: a common one could merge two labels."""

    __slots__ = ("members",)

    def __init__(
        self, name: str, batch: tuple[int, ...], members: Sequence[Any], n: int, device: int | None
    ) -> None:
        super().__init__(name, (*batch, n), device)
        self.members = members

    def read(self, which: Rows, backend: Backend) -> Array:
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
        member, locate = (
            self.members[position],
            functools.partial(self.locate, slice(position, None)),
        )
        if isinstance(member, Column):
            return member.codes(locate, backend, self.dropping)
        return encode(as_array(member, self.name)[None], locate, backend, self.dropping)

    def member_labels(self, position: int, items: np.ndarray) -> np.ndarray:
        """Return the labels of some items of one partition as they were given, on the host."""
        if isinstance(member := self.members[position], Column):
            return member.labels(items)
        return to_host(as_array(member, self.name))[items]

    def labels(self, which: Rows, backend: Backend) -> Array:
        return joined(
            [self.member_labels(i, np.arange(self.n)) for i in positions(which).tolist()]
        ).reshape(-1, self.n)


class RowStack(Stack):
    """Contiguous host arrays of one length and numeric dtype, joined a chunk at a time."""

    __slots__ = ("_rows",)

    def __init__(self, name: str, rows: list[np.ndarray]) -> None:
        super().__init__(name, (len(rows), len(rows[0])), None)
        self._rows, self.dtype = rows, rows[0].dtype

    def _chosen(self, which: Rows) -> list[np.ndarray]:
        return self._rows[which] if isinstance(which, slice) else [self._rows[i] for i in which]

    def labels(self, which: Rows, backend: Backend) -> Array:
        # Joining the bytes holds the GIL once. NumPy would release it for each row, and then wait
        # for it.
        return np.frombuffer(b"".join(self._chosen(which)), self.dtype).reshape(-1, self.n)  # type: ignore[arg-type]


def joined(parts: list[np.ndarray]) -> np.ndarray:
    """Concatenate labels, as objects if their kinds differ, and with any masks."""
    alike = len({part.dtype.kind for part in parts}) == 1
    parts = parts if alike else [part.astype(object) for part in parts]
    masked = any(is_instance(part, "numpy.ma", "MaskedArray") for part in parts)
    return (np.ma.concatenate if masked else np.concatenate)(parts)
