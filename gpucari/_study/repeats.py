"""Noticing a design that draws the same table again, which makes every interval too narrow."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpucari._inputs.arguments import split_copartition
from gpucari._inputs.counts import stored_size
from gpucari._study.identity import content_digest
from gpucari._support.warning import warn

_MOST_BY_CHANCE = 64  # with so few cells, a design that uses its generator may well repeat a table


class Repeats:
    """Counts the tables of one design that equal an earlier one."""

    def __init__(self) -> None:
        self.n_drawn = 0
        self.count = 0
        self._seen = set[int]()
        self._previous: Any = None

    def note(self, table: Any, truth: Any, used_generator: bool) -> None:
        """Look at a table as the design has returned it."""
        self.n_drawn += 1
        is_fixed = _is_same_memory(table, self._previous)
        self._previous = table
        if is_fixed or (used_generator and stored_size(table) <= _MOST_BY_CHANCE):
            return
        axes: Any = split_copartition(truth) if used_generator else ()
        digest = hash(tuple(map(content_digest, (table, *axes))))
        self.count += digest in self._seen
        self._seen.add(digest)

    def forget_tables(self) -> None:
        """Keep only the counts, once the design is done."""
        self._seen.clear()
        self._previous = None


def _is_same_memory(table: Any, other: Any) -> bool:
    """Tell a table that the design keeps, and so evidently means to be fixed, or refills."""
    are_arrays = isinstance(table, np.ndarray) and isinstance(other, np.ndarray)
    return table is other or (are_arrays and np.may_share_memory(table, other))


def warn_of_repeats(by_design: Mapping[Any, Repeats]) -> None:
    """Give one warning for all the designs."""
    total = sum(x.count for x in by_design.values())
    if not total:
        return
    worst = max(by_design, key=lambda key: by_design[key].count)
    warn(
        f"{total} of the tables that were drawn repeat an earlier one, most of all in design "
        f"{worst!r} ({by_design[worst].count} of {by_design[worst].n_drawn}), so intervals will be "
        "too narrow. Draw from the rng that a design is given; or if its table is meant to be "
        "fixed, make it once and return that same object each time"
    )
