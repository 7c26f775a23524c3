"""Checks of the simulators' arguments."""

import math
from typing import Any

import numpy as np

from gpucari._inputs.arguments import CoPartition, is_copartition
from gpucari._inputs.counts import as_dense
from gpucari._inputs.names import in_smallest_dtype, one_copartition
from gpucari._inputs.scalars import as_count
from gpucari._record import MAX_ITEMS
from gpucari._support.arrays import label_dtype

_MOST_MEMBERS = 10**18  # the numbers of their random words fit 63 bits


def as_starts(start: Any, caller: str) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the sorted labels and the codes of each axis of one partition or co-partition."""
    plain = not (is_copartition(start) or (hasattr(start, "fit") and not hasattr(start, "labels_")))
    coded = one_copartition(start, "start", caller, plain)
    return [
        (in_smallest_dtype(names), codes.astype(label_dtype(len(names)))) for names, codes in coded
    ]


def like_start(axes: list[Any]) -> Any:
    """Return the one axis of a partition, or the two of a co-partition."""
    return CoPartition(*axes) if len(axes) == 2 else axes[0]


def as_batch(size: Any) -> tuple[int, ...]:
    batch = tuple(as_count(n, "size", minimum=0) for n in (size if np.ndim(size) else [size]))
    if math.prod(batch) > _MOST_MEMBERS:
        raise ValueError(f"a batch has at most {_MOST_MEMBERS:,} members, not {math.prod(batch):,}")
    return batch


def as_weights(values: Any, count: int, name: str) -> np.ndarray:
    weights = as_dense(values, name).astype(float)
    if weights.shape != (count,) or not weights.any():
        raise ValueError(f"{name} must be {count} numbers, not all 0; its shape is {weights.shape}")
    return weights


def as_item_count(value: Any, name: str) -> int:
    n = as_count(value, name)
    if n > MAX_ITEMS:
        raise ValueError(f"{name} asks for {n:,} items on an axis; the limit is {MAX_ITEMS:,}")
    return n
