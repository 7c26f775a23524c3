"""Reading the files of a comparison as its one or two sides, each a batch with names."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpucari._inputs.arguments import Named
from gpucari.io._archives import holds_subsamples
from gpucari.io._detect.sources import Source, open_sources
from gpucari.io._hints import Hints
from gpucari.io._label_file import CodedFile, LabelFile, ignoring, partitions_of
from gpucari.io._pairing.together import Listener, read_together
from gpucari.io._selection import matches
from gpucari.io._short_names import short_names

_Member = Sequence[tuple[str, LabelFile]]  # one file: a title and the labels, for each axis


class Comparison(NamedTuple):
    """The files to compare, and what the user has said about them."""

    rows: Sequence[Sequence[Path]]  # for each side; these may also hold both axes
    columns: Sequence[Sequence[Path]]  # as many again, or none
    hints: Mapping[Path, Hints]
    reference: str | None  # a partition of the first file. With one side, the rest is the second
    weights: str | None  # a column of the first file
    drop_missing: bool
    metrics: Sequence[str]  # which say with what axis of co-partitions partitions are compared


class Side(NamedTuple):
    """One side of a comparison: each axis's labels, the partitions' names and the items' ids."""

    axes: tuple[Named, ...]
    names: list[str] | None
    ids: tuple[np.ndarray | None, ...]
    # "row_" or "column_", if one axis of co-partitions is compared with plain partitions.
    prefix: str = ""
    weights: tuple[np.ndarray | None, ...] = ()  # for each axis, if a column of weights was named
    item_metrics: tuple[str, ...] = ()  # those that count the kept items, if any may be dropped

    @property
    def is_copartition(self) -> bool:
        """Whether it has rows and columns."""
        return len(self.axes) == 2

    @property
    def labels(self) -> Any:
        """What the public functions take."""
        return self.axes if self.is_copartition else self.axes[0]

    def partition_names(self) -> Sequence[Any]:
        """Return the partitions' names, or else their positions."""
        count = math.prod(_batch_shape(self.axes))
        return self.names if self.names and len(self.names) == count else range(count)


def _batch_shape(axes: Sequence[Named]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*(axis.shape[:-1] for axis in axes))
    except ValueError:
        listed = ", ".join(f"{axis.name} {axis.shape[:-1]}" for axis in axes)
        raise ValueError(f"the batch shapes do not broadcast: {listed}") from None


def read_sides(comparison: Comparison, remark: Listener) -> list[Side]:
    """Read all the files, with their items in one order, and join those of each side."""
    groups = list(comparison.rows)
    if comparison.reference is not None and len(groups[0]) > 1:
        raise ValueError("--reference names a partition of one file, not of several")
    by_file = [
        _opened(comparison, side, position)
        for side, paths in enumerate(groups)
        for position in range(len(paths))
    ]
    prefix = ""
    if len({len(sources) for sources in by_file}) > 1:
        prefix = _axis_of_metrics(comparison.metrics, by_file)
        by_file = [sources[:1] if prefix == "row_" else sources[-1:] for sources in by_file]
    axes = [_one_axis(sources, comparison, remark) for sources in zip(*by_file, strict=True)]
    members = iter(zip(*axes, strict=True))
    by_side: list[list[_Member]] = [[next(members) for _ in paths] for paths in groups]
    if comparison.reference is not None and len(groups) == 1:
        by_side = _split(by_side[0][0], comparison.reference)
        groups *= 2
    item_metrics: tuple[str, ...] = ()
    if _may_drop_items(comparison):
        item_metrics = ("row_items", "column_items") if len(axes) == 2 else ("items",)
    return [
        _side(of_side, paths)._replace(prefix=prefix, item_metrics=item_metrics)
        for of_side, paths in zip(by_side, groups, strict=True)
    ]


def _opened(comparison: Comparison, side: int, position: int) -> list[Source]:
    """Open one file of a side, and the file with its columns if there is one."""
    paths = [groups[side][position] for groups in (comparison.rows, comparison.columns) if groups]
    sources: list[Source] = []
    for path in paths:
        hints = comparison.hints[path]
        if side == 0 and comparison.reference is not None:
            hints = dataclasses.replace(
                hints,
                reference=comparison.reference,
                reference_only=len(comparison.rows) > 1,
                select_is_shared=False,
            )
        if side == position == 0 and not sources:
            hints = dataclasses.replace(hints, weights=comparison.weights)
        sources += open_sources(path, hints)
    if len(sources) > 2:
        raise ValueError("--columns does not go with an archive of rows and columns")
    return sources


def _one_axis(sources: Sequence[Source], comparison: Comparison, remark: Listener) -> _Member:
    files = read_together(sources, comparison.drop_missing, remark, remark)
    return [
        (source.title, ignoring(source.title, file, comparison.hints[source.path]))
        for source, file in zip(sources, files, strict=True)
    ]


def _may_drop_items(comparison: Comparison) -> bool:
    if comparison.drop_missing or any(hints.ignore for hints in comparison.hints.values()):
        return True
    return any(map(holds_subsamples, comparison.hints))


def _axis_of_metrics(metrics: Sequence[str], by_file: list[list[Source]]) -> str:
    """Return the prefix that says with which axis of co-partitions some partitions are compared."""
    for prefix in ("row_", "column_"):
        if metrics and all(name.startswith(prefix) for name in metrics):
            return prefix
    both, one = (next(x[0].path for x in by_file if len(x) == count) for count in (2, 1))
    raise ValueError(
        f"{both} holds rows and columns, but {one} holds plain partitions; to compare them with "
        "one axis, ask only for metrics such as row_ari, or only for such as column_ari"
    )


def _split(member: _Member, reference: str) -> list[list[_Member]]:
    """Separate the reference, which is a file's first selected partition, from the others."""
    title = member[0][0]
    names = max((file.names or [] for _, file in member), key=len)
    if len(matches(reference, names)) != 1:
        raise ValueError(f"--reference {reference} must name exactly one partition of {title}")
    if len(names) == 1:
        raise ValueError(f"{title} has no partition to compare with {reference}")
    parts = [0], list(range(1, len(names)))
    return [[[(title, partitions_of(file, part)) for title, file in member]] for part in parts]


def _side(members: Sequence[_Member], paths: Sequence[Path]) -> Side:
    """Join the files of a side into one batch."""
    each = [_side_of_file(member) for member in members]
    if len(each) == 1:
        return each[0]
    names: list[str] = []
    axes: list[list[np.ndarray]] = [[] for _ in members[0]]
    for short, side, member in zip(short_names(paths), each, members, strict=True):
        file_names = side.partition_names()
        batch = _batch_shape(side.axes)
        names += [short] if len(file_names) == 1 else [f"{short}:{name}" for name in file_names]
        for rows, (_, file) in zip(axes, member, strict=True):
            rows += [
                file.labels[place[len(place) + 1 - file.labels.ndim :]]
                for place in np.ndindex(batch)
            ]
    title = f"the files from {paths[0]} on"
    named = tuple(Named(rows, title, (len(rows), len(rows[0]))) for rows in axes)
    return each[0]._replace(axes=named, names=names)


def _side_of_file(member: _Member) -> Side:
    """Make a side of one file's axes. The partitions' names come from an axis that is a batch."""
    axes = tuple(Named(file.labels, title, file.labels.shape) for title, file in member)
    rows, columns = member[0][1].names, member[-1][1].names
    if rows and columns and rows != columns and sorted(rows) == sorted(columns):
        raise ValueError(
            f"{axes[0].name} and {axes[1].name} name the same partitions in different orders"
        )
    names = max(rows, columns, key=lambda of_axis: len(of_axis or ()))
    weights = tuple(x.weights() if isinstance(x, CodedFile) else None for _, x in member)
    return Side(axes, names, tuple(file.ids for _, file in member), weights=weights)
