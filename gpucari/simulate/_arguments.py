"""Checks of the simulators' arguments."""

from typing import Any

import numpy as np

from gpucari._inputs.counts import as_dense
from gpucari._inputs.scalars import as_count
from gpucari._record import MAX_ITEMS


def as_batch(size: Any) -> tuple[int, ...]:
    return tuple(as_count(n, "size", minimum=0) for n in (size if np.ndim(size) else [size]))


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
