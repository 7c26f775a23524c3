"""Reading the numeric body of a long text at the speed of NumPy's parser."""

import io
import re
import warnings
from typing import Any, NamedTuple

import numpy as np

from gpucari.io._hints import Hints
from gpucari.io._numbers import NUMBER
from gpucari.io._splitting import first_lines

EXACT = 2.0**53  # whole numbers below this are exact in float64
_WORTH_IT, _HEAD_LINES = 2**14, 30


class Bulk(NamedTuple):
    """The lines of a text from `start` on, which are all numbers but perhaps for their names."""

    start: int
    numbers: np.ndarray
    names: list[str] | None  # the first column, if it is not plain numbers


def read_bulk(text: str, delimiter: str, hints: Hints) -> Bulk | None:
    """Parse what follows a text's header, or return None if that needs more care."""
    if len(text) < _WORTH_IT or hints.missing is not None or hints.decimal is not None:
        return None
    for start, end in first_lines(text, _HEAD_LINES):
        line = text[start : min(end, start + 200)]
        cells = line.split(delimiter.strip(" ") or None)[:3] if delimiter else [line]
        if (
            cells
            and cells[0].strip('" ')
            and all(NUMBER.fullmatch(c.strip()) for c in cells[len(cells) > 1 :])
        ):
            break
    else:
        return None
    body, named = (
        text[start:].rstrip("\n"),
        not re.fullmatch(r"\s*-?(0|[1-9]\d*)(\.\S*)?\s*", cells[0]),
    )
    if "#" in body or (delimiter == ";" and "." in body):
        return None
    names: list[str] = []

    def keep_name(name: str) -> int:
        names.append(name.strip())
        return 0

    whole = "." not in body and body.isascii()  # the integer parser takes some letters for digits
    options: dict[str, Any] = {"comments": None, "ndmin": 2}
    if delimiter:
        options |= {"delimiter": delimiter.strip(" ") or None, "quotechar": '"'}
        options |= {"converters": {0: keep_name}} if named else {}
        source: Any = io.StringIO(body)
    else:  # NumPy takes a stream a line at a time, which is slow for one number a line
        source, options["delimiter"] = [body.replace("\n", "\0")], "\0"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # older NumPy only warns as it truncates 1.5 to 1
            numbers = np.loadtxt(source, "i8" if whole else "f8", **options)
    except (ValueError, OverflowError, Warning):
        return None
    numbers = numbers if delimiter else numbers.T
    if len(numbers) != body.count("\n") + 1 or not -EXACT < numbers.min() <= numbers.max() < EXACT:
        return None
    return Bulk(start, numbers, names or None)
