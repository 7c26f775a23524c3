"""The items' weights, as 64-bit integers, whose sums are the same in any order."""

from typing import Any

import numpy as np

from gpucari._inputs.counts import as_dense, first_entry, refuse_entries, stored
from gpucari._inputs.keys import check_same_keys, indexes_of
from gpucari._inputs.stacks import Axes, Stack
from gpucari._record import MAX_WEIGHT, Weights

_FRACTION_BITS = 61  # fractions are scaled until their total has so many bits


def in_units(given: Any, name: str, axes: tuple[int, ...]) -> Weights:
    """Return the numbers that an array stores as integers. One partition's lie along the `axes`."""
    values = stored(given)
    with np.errstate(over="ignore"):
        totals = values.sum(axis=axes, dtype=float, keepdims=True)
    is_whole = values.dtype.kind != "f" or np.array_equal(values, np.floor(values))
    # The float total is rounded, so it only shows whether the exact one can be taken.
    if is_whole and (totals < 2 * MAX_WEIGHT).all():
        counts = values.astype(np.int64, copy=False)
        if (total := int(counts.sum(axis=axes).max(initial=0))) <= MAX_WEIGHT:
            return Weights(counts, total, None)
    if is_whole or not np.isfinite(totals).all():
        raise ValueError(f"the total of {name} is {totals.max():,.0f}, and the limit is 2**53")
    exponents = np.frexp(totals)[1] - _FRACTION_BITS
    counts = np.maximum(np.rint(np.ldexp(values.astype(float), -exponents)), values > 0)
    fraction = first_entry(given, name, values != np.floor(values))
    return Weights(counts.astype(np.int64), 2**_FRACTION_BITS, exponents, fraction)


def as_weights(weights: Any, a: Axes, b: Axes, read_axes: Any) -> dict[int, Weights]:
    """Return the weights of the axes that are read, for a comparison of `a` with `b`."""
    if len(a) == 1:
        given = {0: ("weights", weights)}
    elif isinstance(weights, tuple) and len(weights) == 2 and not any(map(np.isscalar, weights)):
        given = {axis: (f"weights[{axis}]", weights[axis]) for axis in read_axes}
    elif len(read_axes) == 1:
        given = dict.fromkeys(read_axes, ("weights", weights))
    else:
        raise TypeError(
            "for co-partitions, weights is the tuple (rows, columns); either may be None"
        )
    return {
        axis: _checked(own, name, a[axis], b[axis])
        for axis, (name, own) in given.items()
        if own is not None
    }


def _checked(weights: Any, name: str, a: Stack, b: Stack) -> Weights:
    n = a.n
    values = as_dense(weights, name, signed=True)
    if values.shape != (n,):
        raise ValueError(
            f"{name} has shape {values.shape}, and needs one number for each of {n:,} items"
        )
    for stack in (a,) if a is b else (a, b):
        check_same_keys({name: indexes_of(weights), stack.name: stack.indexes})
    refuse_entries(values, name, values < 0, "a weight cannot be negative")
    if not values.any():
        raise ValueError(f"all {name} are 0, so no item is left")
    return in_units(np.array(values), name, (0,))  # a copy is contiguous, and ours
