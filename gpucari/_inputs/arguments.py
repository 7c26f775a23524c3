"""Deciding what kind of object an argument is, and wrapping it in the stack that can read it.

`as_stack` decides for a partition or a batch, and `as_axes` splits a co-partition in two first.
`comparable_axes` does this for both arguments of a comparison, and checks that they fit.
"""

import contextlib
import operator
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpucari._inputs.dropping import start_dropping
from gpucari._inputs.encoding import KEEP_ALL, Droppings
from gpucari._inputs.estimators import LABEL_ATTRIBUTES, is_estimator, is_fitted, refuse_wrapper
from gpucari._inputs.indicators import warn_of_other_forms
from gpucari._inputs.keys import check_indexes, fitted_indexes, indexes_of
from gpucari._inputs.lazy import LazyLabels, LazyStack
from gpucari._inputs.separate import (
    FrameColumn,
    ListStack,
    RowStack,
    as_table,
    columns_of,
    stack_of_table,
)
from gpucari._inputs.stacks import (
    ArrayStack,
    Axes,
    DaskStack,
    Stack,
    array_device,
    as_array,
    common_device,
)
from gpucari._support.arrays import is_instance

_FORM = operator.attrgetter("dtype", "shape", "strides")
_FEW_COLUMNS = 64  # a wider frame is not searched for indicators


class Named:
    """Labels with a name of their own for messages, such as that of their file."""

    def __init__(self, labels: Any, name: str, shape: tuple[int, ...]) -> None:
        self.labels = labels
        self.name = name
        self.shape = shape


def as_stack(value: Any, name: str) -> Stack:
    """Check the shape of one partition or a batch of them."""
    if not isinstance(value, np.ndarray):
        if isinstance(value, Named):
            return as_stack(value.labels, value.name)
        value = _unwrapped(value, name)
        if isinstance(value, list | tuple) and value and is_nested(value[0]):
            stack = stack_of(value, name)
            if stack.n == 1:
                _refuse_column_vector((*stack.batch, 1), name)
            _warn_of_small_list(value, stack, name)
            return stack
        if isinstance(value, list | tuple) and value and is_estimator(value[0]):
            as_stack(value[0], f"{name}[0]")  # which raises, so that it is not taken for a label
        if isinstance(value, LazyLabels):
            _refuse_column_vector(value.shape, name)
            return LazyStack(name, value)
        if is_instance(value, "dask.array", "Array") and value.ndim:
            _refuse_column_vector(value.shape, name)
            return DaskStack(name, value)
        if (table := as_table(value)) is not None:
            stack = stack_of_table(table, name)
            stack.indexes = indexes_of(value)
            # A frame of a few columns may be the result of `get_dummies`.
            if stack.dtype is not None and stack.batch and stack.size <= _FEW_COLUMNS:
                warn_of_other_forms(table.to_numpy().T, f"{name}.T")
            return stack
    array = as_array(value, name)
    _refuse_column_vector(array.shape, name)
    stack = ArrayStack(name, array)
    warn_of_other_forms(array, name)
    return stack


def _warn_of_small_list(value: Any, stack: Stack, name: str) -> None:
    """Warn if a list of lists looks like one partition in another form.

    Its first rows usually rule that out, and the whole list is then never converted.
    """
    if (
        len(stack.batch) == 1
        and stack.device is None
        and isinstance(value[0], Sequence | np.ndarray)
    ):
        with contextlib.suppress(TypeError, ValueError):  # any fault is reported when it is read
            labels = set(value[0][:64])
            if labels <= {0, 1} or len(labels) == min(stack.n, 64):
                binary = labels <= {0, 1} and all(set(row[:64]) <= {0, 1} for row in value[:8])
                if binary or labels.isdisjoint(value[-1][:64]):
                    warn_of_other_forms(np.array(value), name)


def stack_of(partitions: Sequence[Any], name: str) -> Stack:
    """Check the shapes in a list of partitions, or of batches."""
    if _are_rows(partitions):
        return RowStack(name, list(partitions))
    members: list[Any] = []
    indexes: list[Any] = []

    def gather(value: Any, where: str) -> tuple[int, ...]:
        if not is_nested(value):
            return ()
        value = _unwrapped(value, where)
        if not isinstance(value, Sequence):
            if (table := as_table(value)) is not None:
                indexes.extend(indexes_of(value))
                members.extend(columns_of(table))
                return tuple(table.shape[::-1])
            array = as_array(value, where)
            members.extend([array] if array.ndim == 1 else array.reshape(-1, array.shape[-1]))
            return tuple(array.shape)
        if not (value and is_nested(value[0])):
            members.append(value)
            return (len(value),)
        shapes = [gather(member, f"{where}[{i}]") for i, member in enumerate(value)]
        for i, shape in enumerate(shapes):
            if shape != shapes[0]:
                raise ValueError(
                    f"{name} is ragged: {where}[{i}] has shape {shape}, "
                    f"and {where}[0] has shape {shapes[0]}; for lists of each cluster's "
                    "members, use gpucari.from_members"
                )
        return (len(value), *shapes[0])

    shape = gather(partitions, name) if partitions else (0, 0)
    if len(shape) < 2:
        raise TypeError(f"{name} must hold arrays of labels, not {type(partitions[0]).__name__}")
    held = (member for member in members if not isinstance(member, Sequence))
    devices = {x.device if isinstance(x, FrameColumn) else array_device(x) for x in held}
    stack: Stack = ListStack(name, shape[:-1], members, shape[-1], common_device(devices))
    stack.indexes = indexes
    return stack


def _are_rows(partitions: Sequence[Any]) -> bool:
    """Tell whether the partitions are contiguous numeric arrays with one length and dtype."""
    count = len(partitions)
    if not count or operator.countOf(map(type, partitions), np.ndarray) < count:
        return False
    dtype, _, strides = first = _FORM(partitions[0])
    usual = (
        dtype.kind in "iuf" and dtype.isnative and dtype != "f2" and strides == (dtype.itemsize,)
    )
    return usual and operator.countOf(map(_FORM, partitions), first) == count


def is_nested(value: Any) -> bool:
    """Tell a collection of labels from one label."""
    return (
        isinstance(value, list | tuple | range)
        or len(getattr(value, "shape", ())) > 0
        or (not hasattr(value, "shape") and hasattr(value, "__cuda_array_interface__"))
        or any(hasattr(value, trait) for trait in (*LABEL_ATTRIBUTES, "to_pylist"))
    )


def _unwrapped(value: Any, name: str) -> Any:
    """Return the labels of a fitted clustering, and anything else as it is."""
    # A frame is left alone, because a column named "membership" would pass for that attribute.
    if isinstance(value, list | tuple) or hasattr(value, "shape"):
        return value
    for attribute in LABEL_ATTRIBUTES:
        if (labels := getattr(value, attribute, None)) is not None:
            if len(labels) and is_nested(labels[0]):
                raise ValueError(
                    f"{name}.{attribute} has several values for each item; give each one label"
                )
            return labels
    refuse_wrapper(value, name)
    if hasattr(value, "predict_proba") and is_fitted(value):
        raise TypeError(f"{name} ({type(value).__name__}) keeps no labels; pass {name}.predict(X)")
    return value


def _refuse_column_vector(shape: tuple[int, ...], name: str) -> None:
    if len(shape) > 1 and shape[-1] == 1 and shape[-2] > 1:
        raise ValueError(
            f"{name} has shape {shape}, a column vector, but items go on the last axis; "
            f"pass numpy.ravel({name})"
        )


class CoPartition(NamedTuple):
    """A partition of a matrix's rows and one of its columns, or a batch of those.

    Any tuple ``(rows, columns)`` is accepted in its place.

    Attributes
    ----------
    rows : array_like, shape (..., I)
        The cluster of each row.
    columns : array_like, shape (..., J)
        The cluster of each column. The leading axes of the two broadcast.

    Examples
    --------
    >>> gpucari.CoPartition([0, 0, 1], ["u", "v"]).columns
    ['u', 'v']
    """

    rows: Any
    columns: Any


def split_copartition(value: Any) -> tuple[Any, Any] | None:
    """Return the rows and columns of a co-partition, or None if `value` is not one."""
    if isinstance(value, tuple):
        pair = len(value) == 2 and is_nested(value[0]) and is_nested(value[1])
        return value if pair else None
    if hasattr(value, "row_labels_") and hasattr(value, "column_labels_"):
        return value.row_labels_, value.column_labels_
    return None


def is_copartition(value: Any) -> bool:
    """Tell whether `value` is written as a co-partition or a list of them."""
    first = value[0] if isinstance(value, list) and value else value
    return split_copartition(first) is not None


def default_metrics(*sides: Any) -> tuple[str, str]:
    """Return the indices to compute if none is named, of which the first is the main one."""
    empty = all(side is None or (isinstance(side, list) and not side) for side in sides)
    return ("cari", "enmi") if empty or any(map(is_copartition, sides)) else ("ari", "nmi")


def as_axes(value: Any, name: str, copartition: bool, caller: str) -> Axes:
    """Return the stack of a plain partition, or the row and column stacks of a co-partition."""
    if not copartition:
        if not isinstance(value, np.ndarray) and is_copartition(value):
            metric = caller[1:-1] if caller.startswith("'") else "ari"
            raise TypeError(
                f"{caller} takes plain partitions, but {name} is a co-partition; pass its rows or "
                f"its columns, or write gpucari.score(a, b, 'row_{metric}') or 'column_{metric}'. "
                "For two co-partitions use a metric such as 'cari' "
                "(write a batch of plain partitions as a list of lists or an array, not a tuple)"
            )
        return (as_stack(value, name),)
    if (axes := split_copartition(value)) is not None:
        stacks = as_stack(axes[0], f"{name}.rows"), as_stack(axes[1], f"{name}.columns")
        return _with_fitted_indexes(stacks, [value])
    if not isinstance(value, list):
        raise _not_a_copartition(value, name, caller)
    if set(map(type, value)) <= {tuple, CoPartition} and set(map(len, value)) == {2}:
        firsts, seconds = (list(map(operator.itemgetter(axis), value)) for axis in (0, 1))
        # The usual case is a list of (rows, columns) tuples of arrays, one from each run.
        if operator.countOf(map(type, firsts + seconds), np.ndarray) == 2 * len(value):
            return stack_of(firsts, f"{name}.rows"), stack_of(seconds, f"{name}.columns")
    rows, columns = [], []
    for i, member in enumerate(value):
        if (axes := split_copartition(member)) is None:
            if is_nested(member) or hasattr(member, "fit"):
                raise _not_a_copartition(member, f"{name}[{i}]", caller)
            raise _not_a_copartition(value, name, caller)
        rows.append(axes[0])
        columns.append(axes[1])
    stacks = stack_of(rows, f"{name}.rows"), stack_of(columns, f"{name}.columns")
    return _with_fitted_indexes(stacks, value)


def _with_fitted_indexes(stacks: Axes, copartitions: list[Any]) -> Axes:
    """Give the stacks the keys of the tables that any of the co-partitions were fitted to."""
    for copartition in copartitions:
        for stack, indexes in zip(stacks, fitted_indexes(copartition), strict=True):
            stack.indexes.extend(indexes)
    return stacks


def _not_a_copartition(value: Any, name: str, caller: str) -> TypeError:
    refuse_wrapper(value, name)
    if hasattr(value, "fit") and not is_fitted(value):
        return TypeError(f"{name} ({type(value).__name__}) has no row_labels_; has it been fitted?")
    if isinstance(value, Iterator):
        return TypeError(f"{name} is a {type(value).__name__}; write list({name})")
    # Only a metric, whose name comes in quotes, has a counterpart for plain partitions.
    other = ""
    if caller.startswith("'"):
        other = (
            ". For plain partitions use a metric such as 'ari' or 'nmi', and for one against a "
            "co-partition, metrics of a single axis, as in gpucari.score(a, b, 'row_ari')"
        )
    return TypeError(
        f"{caller} takes co-partitions, but {name} ({type(value).__name__}) is not one; write the "
        f"tuple (rows, columns), or pass a fitted biclustering estimator, or a list of those{other}"
    )


def check_same_items(a: Stack, b: Stack) -> None:
    """Refuse stacks that do not label the same items in the same order."""
    if a.n != b.n and a.n and b.n:  # an empty list fits any item count
        hint = ""
        for x in (x for x, y in ((a, b), (b, a)) if x.batch[-1:] == (y.n,)):
            hint = (
                f". If {x.name} has probabilities or indicators for each item, pass "
                f"{x.name}.argmax(axis=-1); if it has a partition in each column, pass {x.name}.T"
            )
        raise ValueError(
            f"{a.name} has {a.n} items and {b.name} has {b.n}; they must be the same{hint}"
        )
    check_indexes(a.indexes + b.indexes, f"{a.name} and {b.name}")


def _is_plain(value: Any) -> bool:
    """Tell whether `value` is written as a plain partition or a batch of them."""
    if isinstance(value, list) and (
        not value or (hasattr(value[0], "fit") and not is_nested(value[0]))
    ):
        return False
    return is_nested(value) and not is_copartition(value)


def _on_one_axis(value: Any, name: str, axis: int, other: Axes) -> Axes:
    """Make co-partitions of plain partitions. The axis that no metric reads gets one cluster."""
    stack = as_stack(value, name)
    unread = ArrayStack(name, np.zeros(other[1 - axis].n, np.uint8))
    return (stack, unread) if axis == 0 else (unread, stack)


def comparable_axes(
    a: Any,
    b: Any,
    copartition: bool,
    caller: str,
    droppings: Droppings = KEEP_ALL,
    read_axes: Collection[int] = (0, 1),
) -> tuple[Axes, Axes]:
    """Return the stacks of the two arguments of a comparison, checked against each other.

    If the metrics read only one axis of co-partitions, one argument may be plain partitions.
    """
    one_axis = copartition and len(read_axes) == 1
    if one_axis:
        refuse_wrapper(b, "b")  # or else the plain partition in a would get the blame
    if one_axis and _is_plain(a) and is_copartition(b):
        second = as_axes(b, "b", True, caller)
        first = _on_one_axis(a, "a", min(read_axes), second)
    elif one_axis and _is_plain(b) and is_copartition(a):
        first = as_axes(a, "a", True, caller)
        second = _on_one_axis(b, "b", min(read_axes), first)
    else:
        first = as_axes(a, "a", copartition, caller)
        second = as_axes(b, "b", copartition, caller)
    for both in zip(first, second, strict=True):
        check_same_items(*both)
    start_dropping(first, second, droppings)
    return first, second


def self_comparable_axes(
    value: Any, name: str, copartition: bool, caller: str, droppings: Droppings
) -> Axes:
    """Return the stacks of one argument whose members are compared with each other."""
    stacks = as_axes(value, name, copartition, caller)
    for stack in stacks:
        check_same_items(stack, stack)
    start_dropping(stacks, stacks, droppings)
    return stacks
