"""Making several files agree on their items."""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpucari._inputs.arguments import as_stack
from gpucari.io._cells.grid import Grid
from gpucari.io._detect.labels import Reading
from gpucari.io._detect.sources import Source, understand
from gpucari.io._errors import ambiguity, quoted
from gpucari.io._label_file import LabelFile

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
    files = _with_row_numbers_as_ids(sources, readings)
    described: dict[str, list[Path]] = {}
    for source, file in zip(sources, files, strict=True):
        described.setdefault(file.description, []).append(source.path)
    for description in filter(None, described):
        remark(f"{_first_of(described[description])}: {description}")
    named = [i for i, file in enumerate(files) if file.ids is not None]
    if len(named) > 1:
        ordered = _in_one_order([sources[i].title for i in named], [files[i] for i in named], gaps)
        moved = []
        for i, file in zip(named, ordered, strict=True):
            moved += [sources[i].title] * (file is not files[i])
            files[i] = file
        if moved:
            remark(f"{_first_of(moved)}: items reordered by id")
    ids = files[named[0]].ids if named else None
    if ids is not None and len(named) < len(files):
        for source in (x for x, own in zip(sources, readings, strict=True) if not own.ordered):
            raise ValueError(f"{source.title} lists members by name, but another file has no ids")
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


def _with_row_numbers_as_ids(
    sources: Sequence[Source], readings: Sequence[Reading]
) -> list[LabelFile]:
    """Take a frame's index as its ids if another file has them, and ask about other row numbers."""
    files = [reading.file for reading in readings]
    ids = next((file.ids for file in files if file.ids is not None), None)
    for i, (file, numbers, is_index, _) in enumerate(readings):
        if ids is None or numbers is None:
            continue
        own, others = set(texts := numbers.astype(str)), set(ids)
        if is_index and (own <= others or others <= own):
            files[i] = dataclasses.replace(file, ids=texts)
        elif own == others and not np.array_equal(ids, texts):
            question = "another file has its row numbers in another order; are they ids?"
            raise ambiguity(sources[i].path, question, "ids", "yes")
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


def _in_one_order(titles: Sequence[str], files: Sequence[LabelFile], gaps: bool) -> list[LabelFile]:
    """Put the items of files with ids in the first one's order.

    With `gaps`, the ids that it lacks follow, and each file is masked where it lacks an id.
    """
    first: Any = files[0].ids
    place_of: dict[str, int] = {}
    places: list[Any] = []
    for title, file in zip(titles, files, strict=True):
        assert file.ids is not None
        if places and np.array_equal(first, file.ids):
            places.append(places[0])
            continue
        ids = file.ids.tolist()
        own = np.fromiter((place_of.setdefault(x, len(place_of)) for x in ids), np.intp, len(ids))
        if (counts := np.bincount(own, minlength=len(first))).max() > 1:
            raise ValueError(f"{title} repeats the id {quoted(list(place_of)[counts.argmax()])}")
        if places and not counts[: len(first)].any():
            raise ValueError(
                f"{titles[0]} and {title} share no id: the first has {quoted(str(first[0]))}, and "
                f"the second {quoted(ids[0])}. Ids are compared as they are written"
            )
        for owner, other, lacking in (
            (titles[0], title, first[counts[: len(first)] == 0]),
            (title, titles[0], file.ids[own >= len(first)]),
        ):
            if len(lacking) and not gaps:
                raise ValueError(
                    f"{other} lacks {len(lacking):,} id(s) of {owner}, "
                    f"such as {quoted(min(lacking.tolist()))}; "
                    "--drop-missing (in Python, drop_missing=True) leaves them out"
                )
        places.append(own)
    every = first if len(place_of) == len(first) else np.array(list(place_of))
    return [_placed(file, own, every) for file, own in zip(files, places, strict=True)]


def _placed(file: LabelFile, places: np.ndarray, ids: np.ndarray) -> LabelFile:
    if np.array_equal(places, np.arange(len(ids))):
        return file
    order = np.full(len(ids), -1)
    order[places] = np.arange(len(places))
    labels = file.labels[..., order]
    if len(places) < len(ids):
        labels = np.ma.array(labels, mask=np.ma.getmaskarray(labels) | (order < 0))
    return dataclasses.replace(file, labels=labels, ids=ids)


def match_ids(reference: LabelFile, other: LabelFile, *, drop_missing: bool = False) -> LabelFile:
    """Put the items of one file in the order of another's, by their ids.

    Parameters
    ----------
    reference, other : LabelFile
        With the same ids, each once. Anything else is a ``ValueError``.
    drop_missing : bool, default False
        Mask the items that `other` lacks, and leave out those that `reference` lacks.

    Returns
    -------
    LabelFile
        `other`, reordered.

    Examples
    --------
    >>> truth = gpucari.io.LabelFile(numpy.array([0, 0, 1]), ids=numpy.array(["a", "b", "c"]))
    >>> run = gpucari.io.LabelFile(numpy.array([7, 4, 4]), ids=numpy.array(["c", "a", "b"]))
    >>> gpucari.io.match_ids(truth, run).labels
    array([4, 4, 7])
    """
    if reference.ids is None or other.ids is None:
        raise ValueError("both files must have ids")
    _, matched = _in_one_order(("reference", "other"), (reference, other), drop_missing)
    return dataclasses.replace(
        other, labels=matched.labels[..., : len(reference.ids)], ids=reference.ids
    )
