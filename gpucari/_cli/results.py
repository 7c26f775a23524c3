"""Writing results as they arrive: as CSV, as an archive, or as a short table on a terminal."""

import codecs
import contextlib
import csv
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpucari import _door
from gpucari._cli.options import printable
from gpucari.io._writing import as_text_cell, replacing, write_npz

_SHOWN_LINES = 10
_SHOWN_COLUMNS = 8
_CSV_VALUES = 2**16


class Chunk(NamedTuple):
    """Some consecutive rows of the results."""

    names: Sequence[Any]  # text, or a range of numbers
    values: np.ndarray  # (rows, columns)


def write_results(
    target: Path | None,
    key: str,
    columns: Sequence[str],
    chunks: Iterable[Chunk],
    metrics: Sequence[str],
    title: str = "",
) -> None:
    """Write a column `key` that names the lines, then the `columns`, to a file or to stdout.

    The values are scores of the `metrics`. A terminal gets a short table under the `title`.
    """
    indices = _door.indices_named(metrics)
    counts = [i for i, name in enumerate(columns) if key == "pair" and indices[name].is_count]
    if target is not None and is_archive(target):
        keys, values = (np.concatenate(parts) for parts in zip(*chunks, strict=True))
        write_npz(target, {key: keys, **dict(zip(columns, values.T, strict=True))})
    elif target is None and sys.stdout.isatty():
        if title:
            print(title, end="\n\n")
        _show(key, columns, chunks, counts)
        for name, index in indices.items():
            if index.scale:
                print(f"{name}: {index.scale}")
    else:
        with _csv_writer(target) as writer:
            writer.writerow([key, *map(_cell, columns)])
            lines_at_once = max(_CSV_VALUES // max(len(columns), 1), 1)
            for names, values in chunks:
                for first in range(0, len(values), lines_at_once):
                    part = slice(first, first + lines_at_once)
                    lines = zip(names[part], _as_lists(values[part], counts), strict=True)
                    writer.writerows([_cell(name), *line] for name, line in lines)


def _as_lists(values: np.ndarray, counts: list[int]) -> list[list[Any]]:
    """Return rows in which the columns of `counts` are integers, unless they add up fractions."""
    whole = [i for i in counts if not (values[:, i] % 1).any()]
    if not whole:
        return values.tolist()
    cells = values.astype(object)
    cells[:, whole] = values[:, whole].astype(np.int64)
    return cells.tolist()


def write_rows(target: Path | None, rows: Iterable[Sequence[Any]]) -> None:
    """Write rows of text and numbers as CSV, to a file or to stdout."""
    with _csv_writer(target) as writer:
        shown = printable if target is None and sys.stdout.isatty() else str
        writer.writerows(
            [_cell(shown(x)) if isinstance(x, str) else x for x in row] for row in rows
        )


def write_short_table(header: Sequence[str], lines: Sequence[Sequence[Any]]) -> None:
    """Write a few lines to stdout: in aligned columns for a terminal, and otherwise as CSV."""
    if not sys.stdout.isatty():
        write_rows(None, [header, *lines])
        return
    texts = ([f"{x:.3f}" if isinstance(x, float) else str(x) for x in line] for line in lines)
    _print_aligned([list(header), *texts])


def _print_aligned(table: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for name, *rest in table:
        print(name.ljust(widths[0]), *map(str.rjust, rest, widths[1:]), sep="  ")


def label_lines(
    labels: Sequence[np.ndarray], ids: Sequence[Any], **more: Sequence[np.ndarray]
) -> Iterator[tuple[Any, ...]]:
    """Yield a header, and a line for each item of each axis, with `more` columns by their names."""
    yield ("axis", "id", "cluster", *more)
    for axis, clusters, names, *rest in zip(
        ("row", "column"), labels, ids, *more.values(), strict=False
    ):
        cells = (
            x.tolist()
            for x in (np.arange(len(clusters)) if names is None else names, clusters, *rest)
        )
        yield from ((axis, *line) for line in zip(*cells, strict=True))


def is_archive(target: Path | None) -> bool:
    """Tell whether results go to a ``.npz`` file."""
    return target is not None and target.suffix.lower() == ".npz"


@contextlib.contextmanager
def _csv_writer(target: Path | None) -> Iterator[Any]:
    if target is None:
        yield csv.writer(sys.stdout, lineterminator="\n")
        return
    with replacing(target) as file:
        yield csv.writer(codecs.getwriter("utf-8")(file), lineterminator="\n")


def _cell(name: Any) -> Any:
    # The csv module leaves a lone carriage return unquoted, where it would start a new line.
    return as_text_cell(name.replace("\r", " ")) if isinstance(name, str) else name


def _show(key: str, columns: Sequence[str], chunks: Iterable[Chunk], counts: list[int]) -> None:
    shown = list(columns[:_SHOWN_COLUMNS])
    lines: list[tuple[Any, np.ndarray]] = []
    count = 0
    total = np.zeros(len(shown))
    low, high = np.full(len(shown), np.inf), np.full(len(shown), -np.inf)
    for names, all_values in chunks:
        values = all_values[:, : len(shown)]
        room = _SHOWN_LINES - len(lines)
        lines += zip(names[:room], values[:room], strict=True)
        count = count + len(values)
        total = total + values.sum(axis=0)
        low = np.minimum(low, values.min(axis=0, initial=np.inf))
        high = np.maximum(high, values.max(axis=0, initial=-np.inf))

    def cells(name: Any, line: np.ndarray) -> list[str]:
        return [
            printable(str(name)),
            *(f"{x:.{0 if i in counts else 6}f}" for i, x in enumerate(line)),
        ]

    table = [[key, *map(printable, shown)], *(cells(*line) for line in lines)]
    if count > len(lines):
        table.append(["...", *[""] * len(shown)])
    if count > 1:
        table += [cells("mean", total / count), cells("min", low), cells("max", high)]
    _print_aligned(table)
    if count > len(lines) or len(columns) > len(shown):
        print(f"{count:,} lines of {len(columns):,} values; for all, use --output or a pipe")
