"""Checking the arguments `drop_missing` and `ignore`, which either take effect or are refused."""

import inspect
import math
import numbers
from collections.abc import Hashable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from gpucari._inputs.encoding import KEEP_ALL, Dropping, Droppings, is_missing
from gpucari._inputs.stacks import Axes
from gpucari._support.arrays import is_instance, on_host

_TAKES = "ignore takes a label or a list of labels"


def as_droppings(drop_missing: Any, ignore: Any, first: str = "a") -> Droppings:
    """Check `drop_missing` and `ignore`. `first` is the caller's name for side a."""
    if drop_missing is False and ignore is None:
        return KEEP_ALL
    if not isinstance(drop_missing, bool | np.bool_):
        raise TypeError(
            f"drop_missing must be True or False; to drop a label, write ignore={drop_missing!r}"
        )
    sides = ignore if isinstance(ignore, Mapping) else {"a": ignore, "b": ignore}
    if unknown := [key for key in sides if key not in ("a", first, "b")]:
        raise ValueError(f"the keys of ignore are {first!r} and 'b', not {unknown[0]!r}")
    of_first = sides.get(first, sides.get("a"))
    return _dropping(bool(drop_missing), of_first), _dropping(bool(drop_missing), sides.get("b"))


def _dropping(missing: bool, ignore: Any) -> Dropping:
    if ignore is None:
        return Dropping(missing)
    ignore = _unpacked(ignore)
    is_one = isinstance(ignore, str | bytes) or not np.iterable(ignore)
    labels = [_label(ignore)] if is_one else [_label(_unpacked(x)) for x in ignore]
    if len(labels) > 2 and all(isinstance(x, bool | np.bool_) for x in labels):
        raise TypeError(
            f"{_TAKES}, not a mask of the items; select the items yourself, or pass a masked "
            "array with drop_missing=True"
        )
    present = tuple(x for x in labels if x is not None)
    return Dropping(missing or len(present) < len(labels), present)


def _unpacked(value: Any) -> Any:
    """Return any library's scalar as a NumPy or Python one, and its vector as a host iterable."""
    if inspect.isroutine(value):
        raise TypeError(f"{_TAKES}, not the function {value.__name__}; call it")
    if isinstance(value, type | np.generic):
        return value
    if is_instance(value, "torch", "Tensor") and value.ndim < 2:
        return value.tolist()  # which needs no CuPy, and takes the types that NumPy lacks
    value = on_host(value)
    is_vector = np.iterable(value) and getattr(value, "shape", None) != ()
    if not is_vector and any(hasattr(value, x) for x in ("__array__", "__array_interface__")):
        value = np.asanyarray(value)[()]
    if len(getattr(value, "shape", ())) > 1:
        raise TypeError(f"{_TAKES}, not a table of shape {tuple(value.shape)}")
    return value


def _label(value: Any) -> Any:
    """Return one label to ignore: None if it stands for a missing one, and int if it is whole."""
    if hasattr(value, "as_py"):  # an Arrow scalar
        value = value.as_py()
    same = value == value  # for pandas.NA and NumPy's masked constant, it is that constant
    if same is value and not isinstance(value, bool | np.bool_):
        return None
    if not isinstance(value, Hashable) or not isinstance(same, bool | np.bool_):
        raise TypeError(f"{_TAKES}, not {value!r}")
    if is_missing(value):
        return None
    if isinstance(value, Decimal | Fraction | float | np.floating) and math.isfinite(value):
        return int(value) if value == int(value) else value
    return value


def start_dropping(a: Axes, b: Axes, droppings: Droppings) -> None:
    """Have both sides mark their dropped items, on each axis where either may have any."""
    if droppings is KEEP_ALL:
        return
    if all(stack.dtype is not None and stack.dtype.kind in "biufSU" for stack in a + b):
        for label in droppings[0].ignored + droppings[1].ignored:
            _require_number_or_text(label)
    for x, y in zip(a, b, strict=True):
        if x.may_drop(droppings[0]) or y.may_drop(droppings[1]):
            x.dropping, y.dropping = droppings


def _require_number_or_text(label: Any) -> None:
    """Refuse what only an array of objects could hold as a label, and so would have no effect."""
    if not isinstance(label, numbers.Integral | np.bool_ | str | bytes):
        raise TypeError(f"{_TAKES}, and here those are whole numbers or text, unlike {label!r}")
