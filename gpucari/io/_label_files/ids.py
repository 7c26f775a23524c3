"""Pairing the items of two files by their ids."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from gpucari.io._faults import quoted
from gpucari.io._label_files.label_file import LabelFile


def order_by_ids(titles: Sequence[str], wanted: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Return where each id of the first file is in the second."""
    for title, ids in zip(titles, (wanted, found), strict=True):
        distinct, counts = np.unique(ids, return_counts=True)
        if len(distinct) < len(ids):
            raise ValueError(f"{title} repeats the id {quoted(str(distinct[counts.argmax()]))}")
    for (owner, other), lacking in (
        (titles, np.setdiff1d(wanted, found, assume_unique=True)),
        (titles[::-1], np.setdiff1d(found, wanted, assume_unique=True)),
    ):
        if len(lacking):
            raise ValueError(
                f"{other} lacks {len(lacking):,} id(s) of {owner}, "
                f"such as {quoted(str(lacking[0]))}"
            )
    order = found.argsort()
    return order[np.searchsorted(found, wanted, sorter=order)]


def match_ids(reference: LabelFile, other: LabelFile) -> LabelFile:
    """Put the items of one file in the order of another's, by their ids.

    Parameters
    ----------
    reference, other : LabelFile
        With the same ids, each once. Anything else is a ``ValueError``.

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
    order = order_by_ids(("reference", "other"), reference.ids, other.ids)
    return dataclasses.replace(other, labels=other.labels[..., order], ids=reference.ids)
