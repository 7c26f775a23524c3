"""Turning the files on the command line into labels to score, with names for the pairs."""

import argparse
import dataclasses
import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpucari import _door
from gpucari._cli import options
from gpucari._cli.hints import add_hints, hints_for
from gpucari._cli.paths import expanded, short_names
from gpucari.io._archives import holds_subsamples
from gpucari.io._detect.sources import Source, open_sources
from gpucari.io._label_file import CodedFile, LabelFile, ignoring, partitions_of
from gpucari.io._pairing.together import read_together
from gpucari.io._selection import matches


class Side(NamedTuple):
    """One side of a comparison: each axis's labels, the partitions' names and the items' ids."""

    axes: tuple[_door.Named, ...]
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


def _batch_shape(axes: Sequence[_door.Named]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*(axis.shape[:-1] for axis in axes))
    except ValueError:
        listed = ", ".join(f"{axis.name} {axis.shape[:-1]}" for axis in axes)
        raise ValueError(f"the batch shapes do not broadcast: {listed}") from None


def scoring_keywords(arguments: argparse.Namespace, side: Side) -> dict[str, Any]:
    """Return what the flags say to `score`, `pairwise` and `consensus`."""
    return {
        "average_method": arguments.average_method,
        "drop_missing": bool(side.item_metrics),  # the labels to ignore have been masked
        "backend": arguments.backend,
    }


def add_side_options(parser: argparse.ArgumentParser, files: int | str, metavar: Any) -> None:
    """Add the flags of the commands that compare files, of which --columns takes so many."""
    purpose = "the columns' labels, if the other files hold those of the rows"
    parser.add_argument("--columns", nargs=files, type=Path, metavar=metavar, help=purpose)
    parser.add_argument(
        "--drop-missing",
        action="store_true",
        help="leave out, pair by pair, the items without a label and the ids that a file lacks",
    )
    options.add_scoring_options(parser)
    add_hints(parser, labels=True)


def load_sides(
    groups: Sequence[Sequence[Path]],
    arguments: argparse.Namespace,
    reference: str | None = None,
    coded: bool = True,
) -> list[Side]:
    """Read a group of files for each side, and those of --columns.

    A `reference` is a partition of the first file. If there is no other group, the rest of that
    file is the second side. With `coded`, text labels may be replaced by numbers.
    """
    metrics = arguments.metrics if "metrics" in arguments else arguments.metric
    # A misspelt name should not wait for large files.
    asked = [] if metrics is None else list(_door.indices_named(metrics))
    rows = [expanded(x) for x in groups]
    columns = [expanded([x]) for x in arguments.columns or []]
    if columns and list(map(len, columns)) != list(map(len, rows)):
        raise ValueError(
            "--columns needs as many files as there are for the rows; put a pattern after it in "
            'quotes, as in --columns "columns_*.csv", so that the shell leaves it whole'
        )
    paths = list(itertools.chain(*rows, *columns))
    options.check_results_target(arguments.output)
    options.check_targets([arguments.output, getattr(arguments, "plot", None)], paths)
    hints = {
        path: dataclasses.replace(file_hints, allow_missing=arguments.drop_missing, coded=coded)
        for path, file_hints in hints_for(paths, arguments).items()
    }
    if reference is not None and len(rows[0]) > 1:
        raise ValueError("--reference names a partition of one file, not of several")

    def opened(side: int, position: int) -> list[Source]:
        sources: list[Source] = []
        for path in (group[side][position] for group in (rows, columns) if group):
            file_hints = hints[path]
            if reference is not None and side == 0:
                file_hints = dataclasses.replace(
                    file_hints,
                    reference=reference,
                    reference_only=len(rows) > 1,
                    select_is_shared=False,
                )
            if side == position == 0 and not sources:
                file_hints = dataclasses.replace(
                    file_hints, weights=getattr(arguments, "weights", None)
                )
            sources += open_sources(path, file_hints)
        if len(sources) > 2:
            raise ValueError("--columns does not go with an archive of rows and columns")
        return sources

    by_file = [opened(side, i) for side, group in enumerate(rows) for i in range(len(group))]
    prefix = ""
    if len({len(sources) for sources in by_file}) > 1:
        prefix = _axis_of_metrics(asked, by_file)
        by_file = [sources[:1] if prefix == "row_" else sources[-1:] for sources in by_file]
    axes = []
    for sources in zip(*by_file, strict=True):
        files = read_together(sources, arguments.drop_missing, options.remark, options.remark)
        axes.append(
            [
                (x.title, ignoring(x.title, file, hints[x.path]))
                for x, file in zip(sources, files, strict=True)
            ]
        )
    members = iter(zip(*axes, strict=True))
    parts = [[next(members) for _ in group] for group in rows]
    if reference is not None and len(rows) == 1:
        parts = _split(parts[0][0], reference)
        rows = rows * 2
    sides = [_side(part, group) for part, group in zip(parts, rows, strict=True)]
    counting: tuple[str, ...] = ()
    if arguments.drop_missing or arguments.ignore or any(map(holds_subsamples, paths)):
        counting = ("row_items", "column_items") if len(axes) == 2 else ("items",)
    return [side._replace(prefix=prefix, item_metrics=counting) for side in sides]


def _axis_of_metrics(metrics: list[str], by_file: list[list[Source]]) -> str:
    """Return the prefix that says with which axis of co-partitions some partitions are compared."""
    for prefix in ("row_", "column_"):
        if metrics and all(name.startswith(prefix) for name in metrics):
            return prefix
    both, one = (next(x[0].path for x in by_file if len(x) == count) for count in (2, 1))
    raise ValueError(
        f"{both} holds rows and columns, but {one} holds plain partitions; to compare them with "
        "one axis, ask only for metrics such as row_ari, or only for such as column_ari"
    )


_Member = Sequence[tuple[str, LabelFile]]  # a title and the labels, for each axis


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
    named = tuple(_door.Named(rows, title, (len(rows), len(rows[0]))) for rows in axes)
    return each[0]._replace(axes=named, names=names)


def _side_of_file(member: _Member) -> Side:
    """Make a side of one file's axes. The partitions' names come from an axis that is a batch."""
    axes = tuple(_door.Named(file.labels, title, file.labels.shape) for title, file in member)
    rows, columns = member[0][1].names, member[-1][1].names
    if rows and columns and rows != columns and sorted(rows) == sorted(columns):
        raise ValueError(
            f"{axes[0].name} and {axes[1].name} name the same partitions in different orders"
        )
    names = max(rows, columns, key=lambda of_axis: len(of_axis or ()))
    weights = tuple(x.weights() if isinstance(x, CodedFile) else None for _, x in member)
    return Side(axes, names, tuple(file.ids for _, file in member), weights=weights)


def checked_metrics(given: Sequence[str], side: Side) -> list[str]:
    """Return the metrics to compute. Refuse those for another kind of input than the files hold."""
    metrics = [name.removeprefix(side.prefix) for name in given]
    name, index = next(iter(_door.indices_named(metrics).items()))
    if side.is_copartition and not index.copartition:
        raise ValueError(
            f"{name} is for plain partitions, and the files hold rows and columns; "
            f"ask for row_{name} or column_{name}"
        )
    if index.copartition and not side.is_copartition:
        raise ValueError(
            f"{name} is for co-partitions, and the files hold plain partitions; give the columns' "
            "labels with --columns, or ask for a metric such as ari or nmi"
        )
    return metrics


def default_metrics(side: Side) -> list[str]:
    """Return the metrics for when none is named. The first is the main one."""
    return ["cari", "enmi"] if side.is_copartition else ["ari", "nmi"]


def remark_on_dropped(side: Side, kept: dict[str, Any], weight: float | None = None) -> None:
    """Say how many items the pairs lost, or how much of the first axis's total `weight`."""
    for axis, name in zip(side.axes, side.item_metrics, strict=True):
        total: float = axis.shape[-1]
        unit = name.replace("_item", "")
        if weight is not None and axis is side.axes[0]:
            total = weight
            unit = "in weight"
        fewest = total - np.max(kept[name], initial=0)
        most = total - np.min(kept[name], initial=total)
        count = f"{most:,.15g}" if fewest >= most else f"{fewest:,.15g} to {most:,.15g}"
        options.remark(f"{count} of {total:,.15g} {unit} dropped from each pair")
