"""Reading labels as a plan says."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpucari._support.arrays import range_dtype
from gpucari.io._cells.grid import Planned
from gpucari.io._cells.table import Table, text_array
from gpucari.io._hints import Hints
from gpucari.io._label_file import CodedFile, LabelFile
from gpucari.io._plan import ReadPlan

_MISSING_LABEL = (
    "the label is missing; --drop-missing (in Python, drop_missing=True) leaves the item "
    "out, and --missing says if it is a name"
)


class Reading(NamedTuple):
    """A file's labels, with what else it says about which item is which."""

    file: LabelFile
    row_numbers: np.ndarray | None = None
    numbers_are_index: bool = False  # whether the format itself says that they name the rows
    ordered: bool = True  # whether the items may be paired by their positions
    planned: Planned | None = None  # unless the file is NumPy's


class _Part(NamedTuple):
    """Some partitions that are converted together."""

    codes: np.ndarray  # with a row for each partition
    used: np.ndarray  # the distinct codes
    labels: list[Any]  # for each of those, or None if it is missing


def read_planned(planned: Planned, hints: Hints) -> Reading:
    """Return the labels of a file, with their names and ids."""
    plan = planned.plan
    roles = plan.roles
    table = planned.table()
    ids = None
    row_numbers = None
    if roles.ids:
        ids = table.ids_in(roles.ids)
        for position in roles.ids:
            part = ids if len(roles.ids) == 1 else table.column(position).texts()
            table.refuse(part == "", position, "the id is missing")
    elif roles.row_numbers is not None:
        row_numbers = table.column(roles.row_numbers).texts()
    elif table.first_number is not None:
        row_numbers = np.arange(table.rows) + table.first_number

    parts = list(_parts(table, plan, hints))
    labels, code_of = _joined(parts, hints.coded)
    if len(labels) == 1:
        labels = labels[0]
    names = [plan.names[j] for j in roles.values] if plan.names else None
    description = plan.describe_labels(table.rows, any(map(_is_mixed, parts)))
    file = LabelFile(labels, names, ids, description)
    if hints.coded:
        weighed = None if roles.weights is None else (ids, _weights(table, roles.weights))
        file = CodedFile(labels, names, ids, description, code_of, weighed)
    return Reading(file, row_numbers, roles.row_numbers is None, table.ordered, planned)


def _weights(table: Table, position: int) -> np.ndarray:
    weights = table.column(position).numbers()
    table.refuse(~(weights >= 0), position, "{} is no weight, which is at least 0")
    return weights


def _parts(table: Table, plan: ReadPlan, hints: Hints) -> Iterator[_Part]:
    """Check the partitions. Neighbours that share a vocabulary and a kind come as one part."""
    columns = plan.roles.values
    hint = "; if this is no partition, --select those that are" if len(columns) > 1 else ""

    def kind_of(position: int) -> tuple[int, bool]:
        return id(table.column(position).vocabulary), position in plan.text_columns

    for (_, is_text), group in itertools.groupby(columns, kind_of):
        positions = list(group)
        vocabulary = table.column(positions[0]).vocabulary
        codes = np.array([table.column(j).codes for j in positions])
        used = vocabulary.used(codes)
        numbers = vocabulary.numbers[used]
        is_missing = vocabulary.missing[used]
        if is_missing.any():
            for j, gaps in zip(positions, vocabulary.missing[codes], strict=True):
                table.refuse(gaps & (not hints.allow_missing), j, _MISSING_LABEL + hint)
                table.refuse(gaps & gaps.all(), j, f"every label is missing{hint}")
        if not is_text and (numbers % 1 > 0).any():
            reason = f"the label is not a whole number; for memberships, save their argmax{hint}"
            for j in positions:
                table.refuse(table.column(j).numbers() % 1 > 0, j, reason)
        is_word = np.isnan(numbers) | is_text
        cells = vocabulary.texts(used), numbers.tolist(), is_word.tolist(), is_missing.tolist()
        yield _Part(codes, used, list(map(_label, *cells)))


def _label(text: str, number: float, is_word: bool, is_missing: bool) -> str | int | None:
    if is_missing:
        return None
    return text.replace("\xa0", " ") if is_word else int(number)


def _joined(parts: list[_Part], may_code: bool) -> tuple[np.ndarray, dict[str, int]]:
    """Return the labels, with a row for each partition, as small integers or as text.

    If text may be coded, numbers stand for it, and the second result says which.
    """
    distinct = {label for part in parts for label in part.labels}
    has_gaps = None in distinct
    distinct.discard(None)
    words = sorted(label for label in distinct if isinstance(label, str))
    numbers = distinct.difference(words) or {0}
    shape = sum(len(part.codes) for part in parts), parts[0].codes.shape[1]
    code_of = {}
    if may_code or not words:
        code_of = dict(zip(words, itertools.count(max(numbers) + 1)))
        dtype = range_dtype(min(numbers), max(numbers) + len(words))
    else:
        dtype = text_array(list(map(str, distinct)), shape[0] * shape[1]).dtype

    labels = np.empty(shape, dtype)
    gaps = np.zeros(shape, bool) if has_gaps else None
    top = 0
    for part in parts:
        rows = slice(top, top + len(part.codes))
        top = rows.stop
        place_of_code = np.zeros(int(part.used[-1]) + 1, range_dtype(0, len(part.used)))
        place_of_code[part.used] = range(len(part.used))
        places = place_of_code[part.codes]
        filler = next(label for label in part.labels if label is not None)  # under the mask
        filled = (filler if label is None else label for label in part.labels)
        values = np.array([code_of.get(label, label) for label in filled], dtype)
        values.take(places, out=labels[rows], mode="clip")
        if gaps is not None:
            gaps[rows] = np.array([label is None for label in part.labels])[places]
    return labels if gaps is None else np.ma.array(labels, mask=gaps), code_of


def _is_mixed(part: _Part) -> bool:
    """Tell whether some partition has both numbers and text."""
    kinds = [[isinstance(label, kind) for label in part.labels] for kind in (str, int)]
    if not all(map(any, kinds)):
        return False
    has_words, has_numbers = (np.isin(part.codes, part.used[x]).any(axis=1) for x in kinds)
    return bool((has_words & has_numbers).any())
