"""One argument -> a stack, with its shape checked."""

import contextlib
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpucari._inputs.columns import Column
from gpucari._inputs.frames import as_table, columns_of, indexes_of, stack_of_table
from gpucari._inputs.indicators import warn_of_other_forms
from gpucari._inputs.lazy import LazyLabels, LazyStack
from gpucari._inputs.lists import ListStack, RowStack
from gpucari._inputs.stacks import (
    ArrayStack,
    DaskStack,
    Stack,
    array_device,
    as_array,
    common_device,
)
from gpucari._support.arrays import is_instance

_FORM = operator.attrgetter("dtype", "shape", "strides")
_FEW_COLUMNS = 64
_LABEL_ATTRIBUTES = ("labels_", "membership")  # of scikit-learn and of igraph


def as_stack(value: Any, name: str) -> Stack:
    """Check the shape of one partition or a batch of them."""
    if not isinstance(value, np.ndarray):
        value = _unwrapped(value, name)
        if isinstance(value, list | tuple) and value and is_nested(value[0]):
            stack = stack_of(value, name)
            if stack.n == 1:
                _refuse_column_vector((*stack.batch, 1), name)
            _warn_of_small_list(value, stack, name)
            return stack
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
    stack.doubted = warn_of_other_forms(array, name)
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
        if not isinstance(value := _unwrapped(value, where), Sequence):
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
    devices = {x.device if isinstance(x, Column) else array_device(x) for x in held}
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
        or any(hasattr(value, trait) for trait in (*_LABEL_ATTRIBUTES, "to_pylist"))
    )


def _unwrapped(value: Any, name: str) -> Any:
    """Return the labels of a fitted clustering, and anything else as it is."""
    # A frame is left alone, because a column named "membership" would pass for that attribute.
    if isinstance(value, list | tuple) or hasattr(value, "shape"):
        return value
    for attribute in _LABEL_ATTRIBUTES:
        if (labels := getattr(value, attribute, None)) is not None:
            if len(labels) and is_nested(labels[0]):
                raise ValueError(
                    f"{name}.{attribute} has several values for each item; give each one label"
                )
            return labels
    if hasattr(value, "predict_proba"):
        raise TypeError(f"{name} ({type(value).__name__}) keeps no labels; pass {name}.predict(X)")
    return value


def _refuse_column_vector(shape: tuple[int, ...], name: str) -> None:
    if len(shape) > 1 and shape[-1] == 1 and shape[-2] > 1:
        raise ValueError(
            f"{name} has shape {shape}, a column vector, but items go on the last axis; "
            f"pass numpy.ravel({name})"
        )
