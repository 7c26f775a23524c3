"""The table of a file that lists each cluster's members."""

import collections
import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gpucari.io._cells.table import Table, table_of
from gpucari.io._errors import Ambiguous, quoted


def members_question(path: Path) -> Ambiguous:
    """Return the error for a file in which no cell repeats, and which so holds no labels."""
    question = (
        "no value in it repeats. Does it list one cluster's members after another, a line each?"
    )
    return Ambiguous(path, question, "layout", "members")


def table_of_members(path: Path, clusters: Sequence[Sequence[str]]) -> Table:
    """Return a table with the members as ids, and their clusters' numbers as labels."""
    members = list(itertools.chain(*clusters))
    for member, count in collections.Counter(members).most_common(1):
        if count > 1:
            raise ValueError(
                f"{path} lists {quoted(member)} {count} times; a member has one cluster"
            )
    labels = np.arange(len(clusters)).repeat(list(map(len, clusters)))
    # Members that count from 0 or 1 are positions, and so can be paired with a file without ids.
    numberings = (set(map(str, range(first, first + len(members)))) for first in (0, 1))
    are_positions = set(members) in numberings
    order = np.argsort(np.array(members, int)) if are_positions else np.arange(len(members))
    table = table_of(path, None, [labels[order]], [members[i] for i in order.tolist()])
    table.origin.append(f"the members of {len(clusters):,} clusters")
    table.ordered = are_positions
    return table
