"""The files named on the command line -> stacks to score, and names for the pairs."""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpucari._cli.hints import hints_for
from gpucari._cli.options import remark
from gpucari._indices.catalogue import PLAIN_INDICES
from gpucari._indices.requests import Request
from gpucari._inputs.copartitions import check_same_items
from gpucari._inputs.partitions import as_stack
from gpucari._inputs.stacks import Axes, Stack, batch_shape
from gpucari.io._faults import ambiguity
from gpucari.io._label_files.ids import order_by_ids
from gpucari.io._label_files.label_file import LabelFile
from gpucari.io._label_files.sources import Source, open_sources, understand
from gpucari.io._text.grid import Grid


class Side(NamedTuple):
    """One side of a comparison: a stack for each axis, and the partitions' names if known."""

    stacks: Axes
    names: list[str] | None

    def line_names(self) -> Sequence[Any]:
        """Return the partitions' names, or else their positions."""
        count = math.prod(batch_shape(self.stacks))
        return self.names if self.names and len(self.names) == count else range(count)


def load_sides(paths: Sequence[Path], arguments: argparse.Namespace) -> list[Side]:
    """Read one file a side, or two if the columns' labels are in files of their own."""
    column_paths = arguments.columns or []
    if column_paths and len(column_paths) != len(paths):
        raise ValueError(f"--columns needs as many files as there are for the rows, {len(paths)}")
    hints = hints_for([*paths, *column_paths], arguments)
    sides = [open_sources(path, hints[path]) for path in paths]
    for side, path in zip(sides, column_paths, strict=False):
        side.extend(open_sources(path, hints[path]))
        if len(side) > 2:
            raise ValueError("--columns does not go with an archive of rows and columns")
    if len({len(side) for side in sides}) > 1:
        both, one = paths if len(sides[0]) == 2 else paths[::-1]
        raise ValueError(f"{both} holds rows and columns, but {one} holds plain partitions")
    axes = [_read_axis(sources) for sources in zip(*sides, strict=True)]
    return [_side(*zip(*parts, strict=True)) for parts in zip(*axes, strict=True)]


def _read_axis(sources: Sequence[Source]) -> list[tuple[Stack, list[str] | None]]:
    files, row_numbers = zip(*understand(sources), strict=True)
    for source, file in zip(sources, files, strict=True):
        if file.description:
            remark(f"{source.path}: {file.description}")
    labels = [file.labels for file in files]
    if len(files) == 2:
        labels[1] = _in_the_same_order(sources, files, row_numbers)
    stacks = [as_stack(x, source.title) for x, source in zip(labels, sources, strict=True)]
    try:
        check_same_items(stacks[0], stacks[-1])
    except ValueError as error:
        texts = any(isinstance(source.content, Grid) for source in sources)
        hint = " (--header, --ids and --layout correct how a file is read)" * texts
        raise ValueError(f"{error}{hint}") from None
    return [(stack, file.names) for stack, file in zip(stacks, files, strict=True)]


def _in_the_same_order(
    sources: Sequence[Source], files: Sequence[LabelFile], row_numbers: Sequence[Any]
) -> np.ndarray:
    """Return the second file's labels, with its items in the order of the first's."""
    first, second = files
    if first.ids is not None and second.ids is not None:
        order = order_by_ids([source.title for source in sources], first.ids, second.ids)
        if (np.diff(order) != 1).any():
            remark(f"{sources[1].title}: items reordered by id")
            return second.labels[..., order]
        return second.labels
    for own, other in ((0, 1), (1, 0)):
        if (ids := files[own].ids) is None:
            continue
        if row_numbers[other] is not None:  # a sorted or shuffled DataFrame keeps its index
            numbers = row_numbers[other].astype(np.int64).astype(str)
            if set(ids) == set(numbers) and not np.array_equal(ids, numbers):
                question = (
                    f"{sources[own].path} has its row numbers in another order; are they ids?"
                )
                raise ambiguity(sources[other].path, question, "ids", "yes")
        remark(f"only {sources[own].title} has ids, so items are paired by position")
    return second.labels


def _side(stacks: Axes, names: tuple[list[str] | None, ...]) -> Side:
    """Join the axes of a side. Its names are those of an axis that varies."""
    rows, columns = names[0], names[-1]
    if rows and columns and rows != columns and sorted(rows) == sorted(columns):
        raise ValueError(
            f"{stacks[0].name} and {stacks[1].name} name the same partitions in different orders"
        )
    return Side(stacks, max(rows, columns, key=lambda own: len(own or ())))


def check_kind(request: Request, side: Side) -> None:
    """Refuse metrics that are for another kind of input than the files hold."""
    name = next(iter(request.indices))
    if len(side.stacks) == 2 and name in PLAIN_INDICES:
        raise ValueError(
            f"{name} is for plain partitions, and the files hold rows and columns; "
            f"ask for row_{name} or column_{name}"
        )
    if len(side.stacks) == 1 and request.copartition:
        raise ValueError(
            f"{name} is for co-partitions, and the files hold plain partitions; give the columns' "
            "labels with --columns, or ask for a metric such as ari or nmi"
        )
