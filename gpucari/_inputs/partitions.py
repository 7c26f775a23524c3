"""One argument -> a stack, with its shape checked."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpucari._inputs.lazy import LazyLabels, LazyStack
from gpucari._inputs.stacks import ArrayStack, DaskStack, ListStack, Stack, as_array
from gpucari._support.arrays import is_instance


def as_stack(value: Any, name: str) -> Stack:
    """Check the shape of one partition or a batch of them."""
    if not isinstance(value, np.ndarray):
        if isinstance(value, list | tuple) and value and is_nested(value[0]):
            stack = stack_of(value, name)
            if stack.n == 1:
                _refuse_column_vector((*stack.batch, 1), name)
            return stack
        if isinstance(value, LazyLabels):
            _refuse_column_vector(value.shape, name)
            return LazyStack(name, value)
        if is_instance(value, "pandas", "DataFrame"):
            return _from_frame(value, name)
        if is_instance(value, "dask.array", "Array") and value.ndim:
            _refuse_column_vector(value.shape, name)
            return DaskStack(name, value)
    array = as_array(value, name)
    _refuse_column_vector(array.shape, name)
    stack = ArrayStack(name, array)
    if is_instance(value, "pandas", "Series"):
        stack.indexes.append(value.index)
    return stack


def stack_of(partitions: Sequence[Any], name: str) -> Stack:
    """Check the shapes in a list of partitions, or of batches."""
    members: list[Any] = []
    indexes: list[Any] = []

    def gather(value: Any, where: str) -> tuple[int, ...]:
        if not is_nested(value):
            return ()
        if not isinstance(value, Sequence):
            if is_instance(value, "pandas", "Series") or is_instance(value, "pandas", "DataFrame"):
                indexes.append(value.index)
                value = value.T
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
                    f"and {where}[0] has shape {shapes[0]}"
                )
        return (len(value), *shapes[0])

    shape = gather(partitions, name) if partitions else (0, 0)
    if len(shape) < 2:
        raise TypeError(f"{name} must hold arrays of labels, not {type(partitions[0]).__name__}")
    stack = ListStack(name, shape[:-1], members, shape[-1])
    stack.indexes = indexes
    return stack


def is_nested(value: Any) -> bool:
    """Tell a collection of labels from one label."""
    return (
        isinstance(value, list | tuple | range)
        or len(getattr(value, "shape", ())) > 0
        or (hasattr(value, "__cuda_array_interface__") and not hasattr(value, "shape"))
    )


def _from_frame(frame: Any, name: str) -> Stack:
    dtypes = set(frame.dtypes)
    if len(dtypes) > 1 or not all(isinstance(dtype, np.dtype) for dtype in dtypes):
        stack = stack_of([column.to_numpy() for _, column in frame.items()], f"{name}.T")
    else:
        stack = ArrayStack(f"{name}.T", frame.to_numpy().T)
    stack.indexes.append(frame.index)
    return stack


def _refuse_column_vector(shape: tuple[int, ...], name: str) -> None:
    if len(shape) > 1 and shape[-1] == 1 and shape[-2] > 1:
        raise ValueError(
            f"{name} has shape {shape}, a column vector, but items go on the last axis; "
            f"pass numpy.ravel({name})"
        )
