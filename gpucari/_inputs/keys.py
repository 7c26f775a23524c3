"""The one rule for things that carry keys, such as a pandas index, and are paired by position.

The same keys in another order are refused. Names that are only partly shared get a warning.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from gpucari._support.arrays import is_instance
from gpucari._support.warning import warn

# The keys that one argument carries for some items: a pandas Index, an array or a range for each
# of its members that has any.
Indexes: TypeAlias = list[Any]


def indexes_of(value: Any, attribute: str = "index") -> Indexes:
    """Return a list with the index of a frame or series as a pandas Index, or an empty list."""
    index: Any = getattr(value, attribute, None)
    if not hasattr(index, "get_indexer"):
        return []
    return [index.to_pandas() if hasattr(index, "to_pandas") else index]


def table_indexes(table: Any) -> tuple[Indexes, Indexes]:
    """Return the keys of a table's rows, and those of its columns."""
    if isinstance(table, list | tuple):  # of rows, which may be series
        return [], [index for row in table for index in indexes_of(row)]
    names = getattr(table, "column_names", None) or getattr(table, "columns", None)
    if isinstance(names, list):  # as in polars and Arrow
        return [], [np.array(names, object)]
    return indexes_of(table), indexes_of(table, "columns")


def fitted_indexes(fit: Any) -> tuple[Indexes, Indexes]:
    """Return the `table_indexes` of the table that one of our estimators was fitted to."""
    return getattr(fit, "_table_indexes", ([], []))


def without_pandas(indexes: Indexes) -> Indexes:
    """Return the first index in a form whose pickle does not depend on a version of pandas."""
    if not indexes:
        return []
    first = indexes[0]
    if hasattr(first, "step"):
        return [range(first.start, first.stop, first.step)]
    return [np.array(first)]


def check_same_keys(arguments: Mapping[str, Indexes]) -> None:
    """Apply the rule to every two of some named arguments, which describe the same items."""
    for (first, indexes), (second, others) in itertools.combinations(arguments.items(), 2):
        if indexes and others:
            check_indexes([indexes[0], *others], f"{first} and {second}")


def check_indexes(indexes: Sequence[Any], owners: str) -> None:
    """Apply the rule to the first index and each of the others. `owners` names their arguments."""
    for other in indexes[1:]:
        if len(other) != len(indexes[0]):
            continue  # the caller refuses that, and has more to say about it
        is_reordered, is_shifted = _compared(indexes[0], other)
        if is_reordered:
            raise ValueError(
                f"the indexes in {owners} hold the same keys in different "
                "orders; align them with reindex, or pass to_numpy() to compare by position"
            )
        if is_shifted:
            warn(
                f"the indexes in {owners} share keys at different positions, and "
                "items are paired by position; to pair them by key, write "
                "a, b = a.align(b, join='inner', axis=0), or after a bootstrap a.loc[b.index]"
            )
            return


def _is_pandas(index: Any) -> bool:
    return is_instance(index, "pandas", "Index")


def _compared(first: Any, second: Any) -> tuple[bool, bool]:
    """Tell whether two indexes are reordered, and whether names that they share have shifted."""
    if not any(map(_is_pandas, (first, second))) and np.array_equal(first, second):
        return False, False  # without the time that it takes to import pandas
    try:
        import pandas
    except ImportError:  # then these are the columns' names in other libraries' frames
        return set(first) == set(second) and list(first) != list(second), False
    first, second = (x if _is_pandas(x) else pandas.Index(x) for x in (first, second))
    if first.equals(second):
        return False, False
    in_first = second.isin(first)
    in_second = first.isin(second)
    if in_first.all() and in_second.all():
        return True, False
    are_names = first.dtype.kind not in "iu" or second.dtype.kind not in "iu"
    # Repeated keys, as after a bootstrap, show that even integers are names and not positions.
    are_names |= not (first.is_unique and second.is_unique)
    if not are_names:
        return False, False
    shared = in_first | in_second
    return False, bool((first.to_numpy(object)[shared] != second.to_numpy(object)[shared]).any())
