"""Labels with their names kept, for the functions that return labels or order by them."""

from typing import Any

import numpy as np

from gpucari._inputs.copartitions import as_axes
from gpucari._inputs.stacks import ArrayStack, Stack
from gpucari._support.arrays import range_dtype, using


def sorted_codes(stack: Stack) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct labels of a whole stack in order, and each label's place among them."""
    if stack.size == 0:
        return np.empty(0, np.int64), np.empty((0, stack.n), np.intp)
    with using(stack.device):
        stack.read(slice(0, stack.size))  # refuses what is no label
    values = stack.values()
    if values.dtype.kind in "iu" and values.min() >= 0 and values.max() < values.size:
        used = np.zeros(int(values.max()) + 1, bool)  # a look-up in place of a sort
        used[values] = True
        return np.flatnonzero(used).astype(values.dtype), (used.cumsum() - 1)[values]
    if values.dtype != object:
        names, codes = np.unique(values, return_inverse=True)
        return names, codes.reshape(values.shape)
    labels = values.ravel().tolist()
    try:
        ordered = sorted(set(labels))
    except TypeError:  # numbers beside strings, say
        ordered = sorted(set(labels), key=lambda label: (type(label).__name__, str(label)))
    code_of = {label: code for code, label in enumerate(ordered)}
    codes = np.fromiter(map(code_of.__getitem__, labels), np.intp, len(labels))
    names = np.fromiter(ordered, object, len(ordered))
    if {type(label) for label in ordered} in ({str}, {float}):
        names = np.array(ordered)
    return names, codes.reshape(values.shape)


def one_copartition(value: Any, name: str, asker: str) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the sorted labels and the codes of each axis of a single co-partition."""
    stacks = as_axes(value, name, True, asker)
    for stack in stacks:
        if stack.batch:
            raise ValueError(
                f"{asker} takes one co-partition, but {stack.name} is a batch of {stack.batch}"
            )
    return [(names, codes[0]) for names, codes in map(sorted_codes, stacks)]


def narrowed(names: np.ndarray) -> np.ndarray:
    """Return sorted integer labels in the smallest dtype that holds them, and others unchanged."""
    if names.dtype.kind not in "iu":
        return names
    return names.astype(range_dtype(int(names[0]), int(names[-1])))


def sorted_stack(stack: Stack) -> tuple[np.ndarray, Stack]:
    """Return the distinct labels of a stack in order, and the stack of their places among them."""
    names, codes = sorted_codes(stack)
    return names, ArrayStack(stack.name, codes.reshape(*stack.batch, stack.n))
