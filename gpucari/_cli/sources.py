"""The files named on the command line -> stacks to score, and names for the pairs."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpucari._indices import PLAIN_INDICES
from gpucari._labels import Stack, as_stack
from gpucari._request import Request
from gpucari.io._labels import LabelFile, read_binary


class Source(NamedTuple):
    """One side of a comparison: a stack for each axis, and the partitions' names if known."""

    stacks: tuple[Stack, ...]
    names: list[str] | None

    @property
    def batch(self) -> tuple[int, ...]:
        """The shape of the batch."""
        return np.broadcast_shapes(*(stack.batch for stack in self.stacks))

    def line_names(self) -> Sequence[Any]:
        """Return the partitions' names, or else their positions."""
        count = math.prod(self.batch)
        return self.names if self.names and len(self.names) == count else range(count)


def load_sources(paths: Sequence[Path], column_paths: Sequence[Path] | None) -> list[Source]:
    """Read one file a side, or two if the columns' labels are in files of their own."""
    if column_paths and len(column_paths) != len(paths):
        raise ValueError(f"--columns needs as many files as there are for the rows, {len(paths)}")
    sides = [_axes(path) for path in paths]
    if column_paths:
        for side, path in zip(sides, column_paths, strict=True):
            side.extend(_axes(path))
            if len(side) > 2:
                raise ValueError("--columns does not go with an archive of rows and columns")
    if len({len(side) for side in sides}) > 1:
        both, one = paths if len(sides[0]) == 2 else paths[::-1]
        raise ValueError(f"{both} holds rows and columns, but {one} holds plain partitions")
    return [
        Source(tuple(as_stack(file.labels, title) for title, file in side), side[0][1].names)
        for side in sides
    ]


def _axes(path: Path) -> list[tuple[str, LabelFile]]:
    files = read_binary(path)
    titles = [f"{path}:rows", f"{path}:columns"] if len(files) == 2 else [str(path)]
    return list(zip(titles, files, strict=True))


def check_kind(request: Request, source: Source) -> None:
    """Refuse metrics that are for another kind of input than the files hold."""
    name = next(iter(request.indices))
    if len(source.stacks) == 2 and name in PLAIN_INDICES:
        raise ValueError(
            f"{name} is for plain partitions, and the files hold rows and columns; "
            f"ask for row_{name} or column_{name}"
        )
    if len(source.stacks) == 1 and request.copartition:
        raise ValueError(
            f"{name} is for co-partitions, and the files hold plain partitions; give the columns' "
            "labels with --columns, or ask for a metric such as ari or nmi"
        )
