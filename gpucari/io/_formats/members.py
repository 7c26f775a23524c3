"""Files that list each cluster's members."""

import collections
import itertools
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gpucari.io._cells.table import Table, table_of
from gpucari.io._errors import ambiguity, quoted

_CLUSTER_NAME = re.compile(r".*:|(cluster|group|class|module|community)[ _]?\d+", re.I)
_FRACTION = re.compile(r"[-+]?\d*\.\d+(e[-+]?\d+)?|\d+e-\d+", re.I)


def members_question(path: Path) -> ValueError:
    """Return the error for a file in which no cell repeats, and which so holds no labels."""
    question = (
        "no value in it repeats. Does it list one cluster's members after another, a line each?"
    )
    return ambiguity(path, question, "layout", "members")


def table_of_members(path: Path, clusters: Sequence[Sequence[str]], named: bool | None) -> Table:
    """Return a table with the members as ids, and their clusters' numbers as labels.

    If the clusters are `named`, each list begins with a name, which is not a member.
    """
    if named is None:
        columns = zip(*(x for x in clusters if not x[0].startswith("#")), strict=False)
        measured = [all(map(_FRACTION.fullmatch, column)) for column in columns]
        if len(clusters) > 2 and any(measured) and not all(measured):
            raise ValueError(
                f"{path} does not list members: column {measured.index(True) + 1} holds "
                "measurements. Save it as CSV, with an id and a label on each line"
            )
        firsts, others = [x[0] for x in clusters], [y for x in clusters for y in x[1:]]
        numbered = others and all(map(str.isdigit, firsts)) and not any(map(str.isdigit, others))
        named = bool(numbered) or all(map(_CLUSTER_NAME.fullmatch, firsts))
    clusters = [cluster[named:] for cluster in clusters]
    members = list(itertools.chain(*clusters))
    for member, count in collections.Counter(members).most_common(1):
        if count > 1:
            raise ValueError(
                f"{path} lists {quoted(member)} {count} times; a member has one cluster"
            )
    labels = np.arange(len(clusters)).repeat(list(map(len, clusters)))
    # Members that count from 0 or 1 are positions, and so can be paired with a file without ids.
    ordered = any(set(members) == set(map(str, range(i, i + len(members)))) for i in (0, 1))
    order = np.argsort(np.array(members, int)) if ordered else np.arange(len(members))
    table = table_of(path, None, [labels[order]], [members[i] for i in order.tolist()])
    table.notes, table.ordered = [f"the members of {len(clusters):,} clusters"], ordered
    return table
