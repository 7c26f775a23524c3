"""Turning the cells of columns that hold partitions into labels."""

import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpucari._support.arrays import range_dtype
from gpucari.io._cells.table import Table, Vocabulary, text_array
from gpucari.io._hints import Hints

# Programs do not write numbers in these ways, but people write codes so: 007, or the well 10E1.
_CODE = re.compile(r"[-+]?(0\d.*|\d\d+[eE].*|\d+E\d)")

# A part is three things: the codes of some columns, with a row for each; their distinct codes; and
# the label of each of those, or None if it is missing.
_Part = tuple[np.ndarray, np.ndarray, list[Any]]


def labels_of(
    table: Table, columns: list[int], hints: Hints
) -> tuple[np.ndarray, dict[str, int], bool]:
    """Return the labels of some columns, with a row for each, as small integers or as text.

    If the hints allow it, text is replaced by numbers, and the second result maps each text to its
    number. The third tells whether some partition has both numbers and text.
    """
    hint = "; if this is no partition, --select those that are" * (len(columns) > 1)
    groups = itertools.groupby(columns, lambda j: id(table.column(j).vocabulary))
    parts = [part for _, own in groups for part in _parts(table, list(own), hints, hint)]
    names = set(itertools.chain(*(own for _, _, own in parts))) - {None}
    words = sorted(name for name in names if isinstance(name, str))
    numbers, code_of = names.difference(words) or {0}, {}
    if hints.coded or not words:
        code_of = dict(zip(words, itertools.count(max(numbers) + 1)))
        dtype = range_dtype(min(numbers), max(numbers) + len(words))
    else:
        dtype = text_array(list(map(str, names)), table.rows * len(columns)).dtype
    labels, top = np.empty((len(columns), table.rows), dtype), 0
    gaps = np.zeros(labels.shape, bool) if any(None in own for _, _, own in parts) else None
    for codes, used, own in parts:
        filler, rows = next(x for x in own if x is not None), slice(top, top := top + len(codes))
        places = np.zeros(int(used[-1]) + 1, range_dtype(0, len(used)))
        places[used] = range(len(used))
        values = [code_of.get(x, x) for x in (filler if x is None else x for x in own)]
        np.array(values, dtype).take(codes := places[codes], out=labels[rows], mode="clip")
        if gaps is not None:
            gaps[rows] = np.array([x is None for x in own])[codes]
    mixed = bool(words) and any(_is_mixed(*part) for part in parts)
    return labels if gaps is None else np.ma.array(labels, mask=gaps), code_of, mixed


def _parts(table: Table, columns: list[int], hints: Hints, hint: str) -> Iterator[_Part]:
    """Convert columns that share a vocabulary together, unless one needs its own decision."""
    vocabulary = table.column(columns[0]).vocabulary
    codes = np.array([table.column(j).codes for j in columns])
    used = vocabulary.used(codes)
    numbers, missing = vocabulary.numbers[used], vocabulary.missing[used]
    if missing.any():
        reason = (
            "the label is missing; --drop-missing (in Python, drop_missing=True) leaves the item "
            "out, and --missing says if it is a name"
        )
        for j, gaps in zip(columns, vocabulary.missing[codes], strict=True):
            table.refuse(gaps & (not hints.allow_missing), j, reason + hint)
            table.refuse(gaps & gaps.all(), j, f"every label is missing{hint}")
    fractions = numbers % 1 > 0
    as_text = _must_stay_text(vocabulary, used, fractions, table.rows)
    if len(columns) > 1 and (as_text or fractions.any()):
        for j in columns:
            yield from _parts(table, [j], hints, hint)
        return
    if fractions.any() and not as_text:
        reason = f"the label is not a whole number; for memberships, save their argmax{hint}"
        table.refuse(vocabulary.numbers[codes[0]] % 1 > 0, columns[0], reason)
    cells = zip(vocabulary.texts(used), numbers.tolist(), missing.tolist(), strict=True)
    yield (
        codes,
        used,
        [
            None if gone else text.replace("\xa0", " ") if as_text or x != x else int(x)
            for text, x, gone in cells
        ],
    )


def _must_stay_text(
    vocabulary: Vocabulary, used: np.ndarray, fractions: np.ndarray, n: int
) -> bool:
    """Tell whether cells that read as numbers are really names, as "01" beside "1" is."""
    numbers = vocabulary.numbers[used]
    distinct, counts = np.unique(numbers, return_counts=True, equal_nan=False)
    merged = vocabulary.texts(used[np.isin(numbers, distinct[counts > 1])])
    if any(_CODE.fullmatch(text) for text in merged) or any(map(vocabulary.is_quoted, merged[:20])):
        return True
    repeating = fractions.any() and 2 * len(used) <= n + 2
    marked = map(vocabulary.is_quoted, vocabulary.texts(used[fractions][:20]))
    return bool(repeating and (vocabulary.words[used].any() or all(marked)))


def _is_mixed(codes: np.ndarray, used: np.ndarray, labels: list[Any]) -> bool:
    kinds = [[isinstance(label, kind) for label in labels] for kind in (str, int)]
    if not all(map(any, kinds)):
        return False
    words, numbers = (np.isin(codes, used[own]).any(axis=1) for own in kinds)
    return bool((words & numbers).any())
