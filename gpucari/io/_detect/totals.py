"""Warning of the rows and columns of totals that a table still has, whatever their names."""

import glob
import re
from pathlib import Path
from typing import Any

import numpy as np

from gpucari._inputs.counts import stored
from gpucari._support.warning import warn
from gpucari.io._count_file import Numbered
from gpucari.io._detect.sums import sum_rows
from gpucari.io._errors import list_advice, listed
from gpucari.io._hints import Hints

_LIKE_A_TOTAL = re.compile(r"total|gesamt|\b(all|sum|summe|ensemble|margin)\b", re.I)
_MOST_NAMES_READ = 10_000  # in a larger table the arithmetic needs no help from them
_FEWEST_ITEMS = 3  # a total, and two parts


def warn_of_totals(path: Path, numbered: Numbered, hints: Hints) -> None:
    """Name the totals, and the flags that drop them."""
    file = numbered.file
    values = stored(file.counts)
    if values.dtype.kind not in "iuf" or not values.size:
        return
    phrases = []
    flags = {}
    for kind, keyword, table, ids, numbers in (
        ("row", "exclude_rows", file.counts, file.row_ids, numbered.row_numbers),
        ("column", "exclude", file.counts.T, file.column_ids, numbered.column_numbers),
    ):
        found = _totals(table, ids)
        if found:
            words = [_word_for(position, found, ids, numbers) for position in found]
            shown = list(dict.fromkeys(words if ids is None else ids[found].tolist()))
            phrases.append(f"{kind}{'s' if len(shown) > 1 else ''} {listed(shown)}")
            flags[keyword] = [*(getattr(hints, keyword) or ()), *words]
    if phrases:
        warn(
            f"{path} seems to hold totals, which are read as counts: the sums of others stand in "
            f"{' and '.join(phrases)}. To leave those out, say {list_advice(**flags)}"
        )


def _totals(table: Any, ids: np.ndarray | None) -> list[int]:
    n_rows = table.shape[0]
    if n_rows < _FEWEST_ITEMS:
        return []
    is_named_so = np.zeros(n_rows, bool)
    if ids is not None and n_rows <= _MOST_NAMES_READ:
        is_named_so[:] = [bool(_LIKE_A_TOTAL.search(name)) for name in ids.tolist()]
    # Infinite and huge values are refused when they are fitted. Here they simply match nothing.
    with np.errstate(all="ignore"):
        if isinstance(table, np.ndarray):
            return sum_rows(table, is_named_so).tolist()
        # A size that a file states may be far larger than what it lists.
        rows, of_entries = _in_use(table.coords[0], n_rows)
        _, across = _in_use(table.coords[1], table.shape[1])
        listed_part = type(table)((table.data.astype(float), (of_entries, across))).tocsr()
        return rows[sum_rows(listed_part, is_named_so[rows])].tolist()


def _in_use(positions: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct ones among some positions, and the place of each among those."""
    is_used = np.zeros(count, bool)
    is_used[positions] = True
    return np.flatnonzero(is_used), (is_used.cumsum() - 1)[positions]


def _word_for(position: int, found: list[int], ids: np.ndarray | None, numbers: np.ndarray) -> str:
    """Return the name of a total, or its number if the name would also drop others."""
    number = str(numbers[position])
    if ids is None:
        return number
    name = str(ids[position])
    is_shared = not set(np.flatnonzero(ids == name).tolist()) <= set(found)
    if (is_shared or not name) and number not in ids:
        return number
    # A flag's list is parted by commas, so a pattern stands for a name that has one.
    return glob.escape(name).replace(",", "?") if "," in name else name
