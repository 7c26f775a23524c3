"""Putting the items of files in one order, by their ids."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpucari.io._errors import quoted
from gpucari.io._label_file import LabelFile


def in_one_order(
    titles: Sequence[str], files: Sequence[LabelFile], may_lack_ids: bool
) -> list[LabelFile]:
    """Put the items of files with ids in the first one's order.

    If files may lack ids, those that the first lacks follow, and each is masked where it lacks one.
    """
    first: Any = files[0].ids
    place_of: dict[str, int] = {}
    all_places: list[np.ndarray] = []
    for title, file in zip(titles, files, strict=True):
        assert file.ids is not None
        if all_places and np.array_equal(first, file.ids):
            all_places.append(all_places[0])
            continue
        ids = file.ids.tolist()
        numbered = (place_of.setdefault(name, len(place_of)) for name in ids)
        places = np.fromiter(numbered, np.intp, len(ids))
        counts = np.bincount(places, minlength=len(first))
        if counts.max() > 1:
            raise ValueError(f"{title} repeats the id {quoted(list(place_of)[counts.argmax()])}")
        is_shared = counts[: len(first)] > 0
        if all_places and not is_shared.any():
            raise ValueError(
                f"{titles[0]} and {title} share no id: the first has {quoted(str(first[0]))}, and "
                f"the second {quoted(ids[0])}. Ids are compared as they are written"
            )
        if not may_lack_ids:
            _refuse_lacking(title, first[~is_shared], titles[0])
            _refuse_lacking(titles[0], file.ids[places >= len(first)], title)
        all_places.append(places)
    all_ids = first if len(place_of) == len(first) else np.array(list(place_of))
    return [_placed(file, places, all_ids) for file, places in zip(files, all_places, strict=True)]


def _refuse_lacking(title: str, lacking: np.ndarray, owner: str) -> None:
    if len(lacking):
        raise ValueError(
            f"{title} lacks {len(lacking):,} id(s) of {owner}, "
            f"such as {quoted(min(lacking.tolist()))}; "
            "--drop-missing (in Python, drop_missing=True) leaves them out"
        )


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
    _, matched = in_one_order(("reference", "other"), (reference, other), drop_missing)
    return dataclasses.replace(
        other, labels=matched.labels[..., : len(reference.ids)], ids=reference.ids
    )
