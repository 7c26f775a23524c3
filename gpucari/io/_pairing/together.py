"""Reading several files so that they have the same items in the same order."""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from gpucari._inputs.arguments import as_stack
from gpucari.io._apply.labels import Reading
from gpucari.io._cells.grid import Grid
from gpucari.io._detect.sources import Source
from gpucari.io._errors import Ambiguous
from gpucari.io._label_file import LabelFile
from gpucari.io._pairing.by_position import doubt_about_order
from gpucari.io._pairing.choosing import read_alike
from gpucari.io._pairing.matching import in_one_order

Listener = Callable[[str], None]


def read_together(
    sources: Sequence[Source], may_lack_ids: bool, remark: Listener, warn: Listener
) -> list[LabelFile]:
    """Read files that label the same items, put those in one order, and give all the same ids."""
    readings = _each_by_itself(sources) if may_lack_ids and len(sources) > 1 else None
    if readings is None:
        readings = read_alike(sources[:2])
        readings += [read_alike([sources[0], source])[1] for source in sources[2:]]
    files = _with_row_numbers_as_ids(sources, readings)
    _describe(sources, files, remark)

    with_ids = [i for i, file in enumerate(files) if file.ids is not None]
    titles = [sources[i].title for i in with_ids]
    if len(with_ids) > 1:
        ordered = in_one_order(titles, [files[i] for i in with_ids], may_lack_ids)
        moved = []
        for i, file in zip(with_ids, ordered, strict=True):
            if file is not files[i]:
                moved.append(sources[i].title)
            files[i] = file
        if moved:
            remark(f"{_first_of(moved)}: items reordered by id")
    if 0 < len(with_ids) < len(files):
        for source, reading in zip(sources, readings, strict=True):
            if not reading.ordered:
                raise ValueError(
                    f"{source.title} lists members by name, but another file has no ids"
                )
        warn(f"only {_first_of(titles)} has ids, so items are paired by position")
    for source, file in zip(sources, files, strict=True):
        _check_length(sources[0], files[0], source, file)
    if not with_ids and (doubt := _doubt_about_order(sources, readings)):
        warn(doubt)
    ids = files[with_ids[0]].ids if with_ids else _row_numbers_from_one(readings)
    return [dataclasses.replace(file, ids=ids) for file in files]


def _each_by_itself(sources: Sequence[Source]) -> list[Reading] | None:
    """Read each file on its own, and return the readings if all of them have ids.

    Files that may lack some ids can differ in length, so their lengths are no help in reading them.
    """
    try:
        readings = [read_alike([source])[0] for source in sources]
    except ValueError:  # Reading the files together may still settle what one leaves open.
        if len({reading.file.shape[-1] for reading in read_alike(sources[:2])}) > 1:
            raise
        return None
    return readings if all(reading.file.ids is not None for reading in readings) else None


def _with_row_numbers_as_ids(
    sources: Sequence[Source], readings: Sequence[Reading]
) -> list[LabelFile]:
    """Take a frame's index as its ids if another file has them, and ask about other row numbers."""
    files = [reading.file for reading in readings]
    ids = next((file.ids for file in files if file.ids is not None), None)
    for i, reading in enumerate(readings):
        if ids is None or reading.row_numbers is None:
            continue
        texts = reading.row_numbers.astype(str)
        numbers, others = set(texts), set(ids)
        if reading.numbers_are_index and (numbers <= others or others <= numbers):
            files[i] = dataclasses.replace(reading.file, ids=texts)
        elif numbers == others and not np.array_equal(ids, texts):
            question = "another file has its row numbers in another order; are they ids?"
            raise Ambiguous(sources[i].path, question, "ids", "yes")
    return files


def _describe(sources: Sequence[Source], files: Sequence[LabelFile], remark: Listener) -> None:
    """Say how the files were read, once for all that were read alike."""
    paths: dict[str, list[Path]] = {}
    for source, file in zip(sources, files, strict=True):
        paths.setdefault(file.description, []).append(source.path)
    for description in filter(None, paths):
        remark(f"{_first_of(paths[description])}: {description}")


def _first_of(files: Sequence[object]) -> str:
    return f"{files[0]} and {len(files) - 1} more" if len(files) > 1 else f"{files[0]}"


def _check_length(first_source: Source, first: LabelFile, source: Source, file: LabelFile) -> None:
    if file.shape[-1] == first.shape[-1]:
        return
    # If either file is a column vector, these two calls raise a more helpful error.
    as_stack(file.labels, source.title)
    as_stack(first.labels, first_source.title)
    is_any_text = any(isinstance(x.content, Grid) for x in (first_source, source))
    hint = " (see --header, --ids and --layout, or those keywords)" if is_any_text else ""
    raise ValueError(
        f"{first_source.title} has {first.shape[-1]} items and {source.title} has "
        f"{file.shape[-1]}; they must be the same{hint}"
    )


def _doubt_about_order(sources: Sequence[Source], readings: Sequence[Reading]) -> str | None:
    """Return a warning about the first file that seems to have its items in another order."""
    first = readings[0].planned
    for source, reading in zip(sources[1:], readings[1:], strict=True):
        titles = sources[0].title, source.title
        if (
            first
            and reading.planned
            and (doubt := doubt_about_order(titles, first, reading.planned))
        ):
            return doubt
    return None


def _row_numbers_from_one(readings: Sequence[Reading]) -> np.ndarray | None:
    """Return row numbers as the only names that there are, unless they are just the positions."""
    for reading in readings:
        if reading.row_numbers is not None and str(reading.row_numbers[0]) != "0":
            return reading.row_numbers.astype(str)
    return None
