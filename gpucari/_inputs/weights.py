"""The items' weights, as 64-bit integers, whose sums are the same in any order."""

from typing import Any

import numpy as np

from gpucari._backends.loading import NUMPY
from gpucari._backends.tables import IN_PARTS
from gpucari._inputs.counts import as_dense, first_entry, refuse_entries, stored
from gpucari._inputs.keys import check_same_keys, indexes_of
from gpucari._inputs.stacks import Axes, DaskStack, Stack
from gpucari._inputs.table_forms import plain_array
from gpucari._record import MAX_WEIGHT, Weights
from gpucari._support.arrays import to_host, using
from gpucari._support.limits import require_room

_FRACTION_BITS = 61  # fractions are scaled until their total has so many bits
_FLOAT_BITS = 53  # the precision of float64
_WORKING_BYTES = 24  # for each item, to round the weights and to count one pair with them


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
    fraction = first_entry(given, name, values != np.floor(values))
    return as_fractions(values, axes)._replace(fraction=fraction)


def as_fractions(values: np.ndarray, axes: tuple[int, ...] = (0,)) -> Weights:
    """Round numbers to a unit that is about 2**-61 of their total. None of them becomes 0."""
    totals = values.sum(axis=axes, dtype=float, keepdims=True)
    exponents = np.frexp(totals)[1] - _FRACTION_BITS
    counts = np.maximum(np.rint(np.ldexp(values.astype(float), -exponents)), values > 0)
    return Weights(counts.astype(np.int64), 2**_FRACTION_BITS, exponents, unrounded=values)


def too_coarse(kept_units: np.ndarray) -> np.ndarray:
    """Return the pairs whose weights must be rounded again, given the units that each has kept.

    If a pair drops nearly all the weight, the unit that suits the total is too large for the rest.
    """
    return np.flatnonzero((kept_units > 0) & (kept_units < 2**_FLOAT_BITS))


def of_kept_items(weights: Weights, a: np.ndarray, b: np.ndarray) -> Weights:
    """Round fractions for one pair of codes alone, where the code 0 drops an item."""
    is_kept = (a != 0) & (b != 0)
    return as_fractions(np.where(is_kept, weights.unrounded, 0))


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
        axis: _checked(of_axis, name, a[axis], b[axis])
        for axis, (name, of_axis) in given.items()
        if of_axis is not None
    }


def _checked(weights: Any, name: str, a: Stack, b: Stack) -> Weights:
    values = plain_array(weights, name)
    if values.shape != (a.n,):
        raise ValueError(
            f"{name} has shape {values.shape}, and needs one number for each of {a.n:,} items"
        )
    require_room(f"counting with {name}", values.shape, _WORKING_BYTES + values.itemsize, IN_PARTS)
    for stack in (a,) if a is b else (a, b):
        check_same_keys({name: indexes_of(weights), stack.name: stack.indexes})
    if values.dtype.kind in "biuf" and not values.any():
        raise ValueError(f"all {name} are 0, so no item is left")
    values = np.array(values)  # a copy is contiguous, and ours
    for stack in (a, b):
        values[_always_dropped(stack)] = 0
    values = as_dense(values, name, signed=True)
    refuse_entries(values, name, values < 0, "a weight cannot be negative")
    return in_units(values, name, (0,))


def _always_dropped(stack: Stack) -> np.ndarray:
    """Return the items that a single partition drops from every pair. Any weight suits those."""
    if stack.size != 1 or not stack.dropping or isinstance(stack, DaskStack):
        return np.empty(0, np.intp)
    with using(stack.device):
        return np.flatnonzero(to_host(stack.read(slice(0, 1), NUMPY))[0] == 0)
