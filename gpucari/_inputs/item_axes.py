"""Bringing items that lie along any axes, such as the pixels of images, onto the last axis."""

import math
import operator
from typing import Any

import numpy as np

from gpucari._inputs.arguments import is_copartition, is_nested
from gpucari._inputs.lazy import LazyLabels
from gpucari._inputs.separate import as_table
from gpucari._inputs.stacks import array_device, as_array, common_device
from gpucari._inputs.table_forms import plain_array
from gpucari._support.arrays import Array, is_instance, placed, using


def is_default(axis: Any) -> bool:
    """Tell whether `axis` is plain -1, which leaves input of every kind as it is."""
    return type(axis) is int and axis == -1


def with_items_last(sides: dict[str, Any], axis: Any, weights: Any = None) -> list[Any]:
    """Return the named sides, and then the weights, each with its items on one last axis.

    The result is a view wherever the layout allows one.
    """
    given = _as_integers(axis)
    arrays = {name: _as_any_array(value, name) for name, value in sides.items()}
    axes = _from_the_end(given, arrays)
    item_shapes = {}
    flattened = []
    for name, array in arrays.items():
        item_axes = _item_axes(array, name, axes, given)
        item_shapes[name] = tuple(array.shape[i] for i in item_axes)
        flattened.append(_flattened(array, item_axes))
    item_shape, *others = set(item_shapes.values())
    if others:
        listed = " and ".join(f"{shape} in {name}" for name, shape in item_shapes.items())
        raise ValueError(f"the items have the shape {listed}; they must be the same")
    return [*flattened, _flat_weights(weights, item_shape)]


def _as_integers(axis: Any) -> list[int]:
    members = list(axis) if isinstance(axis, tuple | list) else [axis]
    are_integers = [hasattr(x, "__index__") and not isinstance(x, bool | np.bool_) for x in members]
    if not members or not all(are_integers):
        raise TypeError(f"axis must be an integer or a tuple of integers, not {axis!r}")
    return [operator.index(member) for member in members]


def _as_any_array(value: Any, name: str) -> Array:
    """Return labels as an array of some library. Those that have only one axis stay as they are."""
    if is_copartition(value):
        raise TypeError(f"axis is for plain partitions, but {name} is a co-partition")
    table = as_table(value)
    if table is not None and len(table.shape) > 1:
        raise TypeError(
            f"axis is for arrays, but {name} is a data frame, which has a partition in each "
            f"column; leave axis out, or pass {name}.to_numpy()"
        )
    if isinstance(value, LazyLabels) or is_instance(value, "dask.array", "Array"):
        return value
    if table is not None and hasattr(value, "shape"):
        return value  # a series keeps its keys and its missing values
    if isinstance(value, list | tuple) and value and is_nested(value[0]):
        return _stacked([_as_any_array(x, f"{name}[{i}]") for i, x in enumerate(value)], name)
    return as_array(getattr(value, "labels_", value), name)


def _stacked(members: list[Array], name: str) -> Array:
    members = [as_array(member, name) for member in members]
    for i, member in enumerate(members):
        if member.shape != members[0].shape:
            raise ValueError(
                f"{name} is ragged: {name}[{i}] has shape {member.shape}, "
                f"and {name}[0] has shape {members[0].shape}"
            )
    device = common_device({array_device(member) for member in members})
    if device is not None:
        with using(device):
            return np.concatenate([placed(member, device)[None] for member in members])
    if len({member.dtype for member in members}) > 1:  # a common dtype could merge some labels
        members = [member.astype(object) for member in members]
    is_masked = any(is_instance(member, "numpy.ma", "MaskedArray") for member in members)
    return np.ma.stack(members) if is_masked else np.stack(members)


def _from_the_end(given: list[int], arrays: dict[str, Array]) -> list[int]:
    """Return the axes as negative numbers, which broadcasting does not change, in order."""
    most = max(len(array.shape) for array in arrays.values())
    for axis in given:
        if not -most <= axis < most:
            raise np.exceptions.AxisError(axis, most)
    axes = sorted(axis - most if axis >= 0 else axis for axis in given)
    if len(set(axes)) < len(axes):
        raise ValueError(f"axis names one axis twice: {tuple(given)}")
    for name, array in arrays.items():
        # The numbers could count this array's own axes, or those that it has once it is broadcast.
        if len(given) < len(array.shape) < most and 0 <= max(given) < len(array.shape):
            raise ValueError(
                f"{name} has fewer axes than the other side, so axis={tuple(given)} can be read in "
                "two ways; count from the end, with negative numbers"
            )
    return axes


def _item_axes(array: Array, name: str, axes: list[int], given: list[int]) -> list[int]:
    """Return the axes of one array that hold its items. A single partition has no others."""
    ndim = len(array.shape)
    if ndim == len(axes):
        return list(range(ndim))
    if axes[0] < -ndim:
        raise ValueError(f"{name} has shape {tuple(array.shape)}, too few axes for {tuple(given)}")
    return [ndim + axis for axis in axes]


def _flattened(array: Array, item_axes: list[int]) -> Array:
    ndim = len(array.shape)
    if item_axes == [ndim - 1]:
        return array
    if isinstance(array, LazyLabels):
        array = np.asarray(array)
    batch_axes = [axis for axis in range(ndim) if axis not in item_axes]
    batch = [array.shape[axis] for axis in batch_axes]
    n_items = math.prod(array.shape[axis] for axis in item_axes)
    device = None if is_instance(array, "dask.array", "Array") else array_device(array)
    with using(device):
        return array.transpose(*batch_axes, *item_axes).reshape(*batch, n_items)


def _flat_weights(weights: Any, item_shape: tuple[int, ...]) -> Any:
    if weights is None or len(item_shape) == 1:
        return weights
    values = plain_array(weights, "weights")
    if values.shape not in (item_shape, (math.prod(item_shape),)):
        raise ValueError(f"weights has shape {values.shape}, and the items have {item_shape}")
    return values.ravel()
