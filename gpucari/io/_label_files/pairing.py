"""Making several files agree on their items."""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from gpucari._inputs.arguments import as_stack
from gpucari.io._faults import ambiguity
from gpucari.io._label_files.ids import in_one_order
from gpucari.io._label_files.interpretations import Reading
from gpucari.io._label_files.label_file import LabelFile
from gpucari.io._label_files.sources import Source, understand
from gpucari.io._text.grid import Grid

_Listener = Callable[[str], None]


def read_together(
    sources: Sequence[Source], gaps: bool, remark: _Listener, warn: _Listener
) -> list[LabelFile]:
    """Read files that label the same items, put those in one order, and give all the same ids.

    With `gaps`, a file may lack some of the ids.
    """
    readings = _by_their_ids(sources) if gaps and len(sources) > 1 else None
    if readings is None:
        readings = understand(sources[:2])
        readings += [understand([sources[0], source])[1] for source in sources[2:]]
    files = _with_indexes_as_ids(readings)
    described: dict[str, list[Path]] = {}
    for source, file in zip(sources, files, strict=True):
        described.setdefault(file.description, []).append(source.path)
    for description, paths in described.items():
        if description:
            remark(f"{_first_of(paths)}: {description}")
    named = [i for i, file in enumerate(files) if file.ids is not None]
    if len(named) > 1:
        ordered = in_one_order([sources[i].title for i in named], [files[i] for i in named], gaps)
        moved = [
            sources[i].title for i, file in zip(named, ordered, strict=True) if file is not files[i]
        ]
        if moved:
            remark(f"{_first_of(moved)}: items reordered by id")
        for i, file in zip(named, ordered, strict=True):
            files[i] = file
    ids = files[named[0]].ids if named else None
    if ids is not None and len(named) < len(files):
        for source, file, own in zip(sources, files, readings, strict=True):
            if not own.ordered:
                raise ValueError(
                    f"{source.title} lists members by name, but another file has no ids"
                )
            # A data frame that was sorted or shuffled keeps its index, which is then its ids.
            numbers = ids[:0] if own.row_numbers is None else own.row_numbers.astype(str)
            if file.ids is None and set(ids) == set(numbers) and (ids != numbers).any():
                question = f"{sources[named[0]].path} has its row numbers in another order;"
                raise ambiguity(source.path, f"{question} are they ids?", "ids", "yes")
        having = _first_of([sources[i].title for i in named])
        warn(f"only {having} has ids, so items are paired by position")
    for source, file in zip(sources, files, strict=True):
        if file.shape[-1] != files[0].shape[-1]:
            # If either file is a column vector, these two calls raise a more helpful error.
            as_stack(file.labels, source.title)
            as_stack(files[0].labels, sources[0].title)
            texts = any(isinstance(x.content, Grid) for x in (sources[0], source))
            hint = " (see --header, --ids and --layout, or those keywords)" * texts
            raise ValueError(
                f"{sources[0].title} has {files[0].shape[-1]} items and {source.title} has "
                f"{file.shape[-1]}; they must be the same{hint}"
            )
    if ids is None:  # Row numbers are the only names, and are kept unless they are the positions.
        counted = (x.row_numbers.astype(str) for x in readings if x.row_numbers is not None)
        ids = next((own for own in counted if own[0] != "0"), None)
    return [dataclasses.replace(file, ids=ids) for file in files]


def _with_indexes_as_ids(readings: Sequence[Reading]) -> list[LabelFile]:
    """Take a frame's default index as its ids, if another file has the same numbers as ids."""
    files = [reading.file for reading in readings]
    ids = next((file.ids for file in files if file.ids is not None), None)
    for i, (file, numbers, is_index, _) in enumerate(readings):
        if ids is not None and numbers is not None and is_index:
            texts = np.array(list(map(str, numbers.tolist())))
            if np.isin(ids, texts).all() or np.isin(texts, ids).all():
                files[i] = dataclasses.replace(file, ids=texts)
    return files


def _first_of(files: Sequence[object]) -> str:
    return f"{files[0]}" + f" and {len(files) - 1} more" * (len(files) > 1)


def _by_their_ids(sources: Sequence[Source]) -> list[Reading] | None:
    """Read each file on its own, and return the readings if all of them have ids.

    Files that may lack some ids can differ in length, so their lengths are no help in reading them.
    """
    try:
        readings = [understand([source])[0] for source in sources]
    # One file is ambiguous on its own. Reading the files together may still settle it.
    except ValueError:
        if len({x.file.shape[-1] for x in understand(sources[:2])}) > 1:
            raise
        return None
    return readings if all(x.file.ids is not None for x in readings) else None
