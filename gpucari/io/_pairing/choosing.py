"""Picking one plan for each of some files of the same items, so that their lengths agree."""

import itertools
import weakref
from collections.abc import Iterable, Sequence
from typing import TypeAlias

from gpucari.io._apply.labels import Reading, read_planned
from gpucari.io._detect.labels import Candidate
from gpucari.io._detect.sources import Source
from gpucari.io._errors import Ambiguous, quoted
from gpucari.io._label_file import LabelFile

# A way to read each of the files. That of NumPy's files is their labels.
_Choice: TypeAlias = tuple[Candidate | LabelFile, ...]

# A reference is paired with many files, and is read only once.
_readings = weakref.WeakKeyDictionary[Candidate, Reading]()


def read_alike(sources: Sequence[Source]) -> list[Reading]:
    """Read sources of the same items in the one way that fits. Ask if there are several."""
    usual = [source.candidates("columns") or source.candidates("lines") for source in sources]
    fitting = _of_one_length(usual)
    if not fitting or not any(map(_is_tall, fitting[0])):
        either = (source.candidates("columns") + source.candidates("lines") for source in sources)
        for choice in _of_one_length(either):
            if any(map(_is_tall, choice)) and _n_items(choice[0]) > 1:
                fitting.append(choice)
    if len(fitting) > 1:
        raise _question(fitting[0], fitting[1])
    # If nothing fits, the caller has more to say about the lengths.
    chosen = fitting[0] if fitting else tuple(of_source[0] for of_source in usual)
    return list(map(_read, chosen))


def _read(way: Candidate | LabelFile) -> Reading:
    if isinstance(way, LabelFile):
        return Reading(way)
    if way not in _readings:
        _readings[way] = read_planned(way.planned, way.hints)
    return _readings[way]


def _n_items(way: Candidate | LabelFile) -> int:
    return way.labels.shape[-1] if isinstance(way, LabelFile) else way.n_items


def _is_tall(way: Candidate | LabelFile) -> bool:
    return isinstance(way, LabelFile) or way.is_tall


def _of_one_length(ways: Iterable[list[Candidate | LabelFile]]) -> list[_Choice]:
    return [choice for choice in itertools.product(*ways) if len(set(map(_n_items, choice))) == 1]


def _question(one: _Choice, other: _Choice) -> Ambiguous:
    """Ask about the first difference between two choices: a layout, or else a header."""
    differing = []
    for a, b in zip(one, other, strict=True):
        if isinstance(a, Candidate) and isinstance(b, Candidate) and a is not b:
            differing.append(a)
            if a.is_by_line != b.is_by_line:
                question = "is each partition a column, or a line?"
                return Ambiguous(a.path, question, "layout", "columns", "lines")
    doubtful = differing[0]
    part, option = ("column", "ids") if doubtful.is_by_line else ("line", "header")
    question = f"is the first {part}, {quoted(doubtful.first_row())}, names or labels?"
    return Ambiguous(doubtful.path, question, option, "yes", "no")
