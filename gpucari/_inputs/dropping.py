"""Which labels mean that an item is to be left out."""

import math
import numbers
import re
from collections.abc import Hashable, Mapping
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from gpucari._backends.protocol import DroppedLabels

_WHOLE = re.compile("0|-?[1-9][0-9]{0,19}")


class Dropping(NamedTuple):
    """What one side drops: whatever is `missing`, and the `ignored` labels."""

    missing: bool = False
    ignored: tuple[Any, ...] = ()

    def labels(self) -> list[Any]:
        """Return the ignored labels, with each whole number both as a number and as text."""
        whole = (
            x for x in self.ignored if isinstance(x, numbers.Integral) and not isinstance(x, bool)
        )
        written = (x for x in self.ignored if isinstance(x, str) and _WHOLE.fullmatch(x))
        return [*self.ignored, *map(str, whole), *map(int, written)]

    def for_dtype(self, dtype: np.dtype) -> DroppedLabels:
        """Return those of the ignored labels that an array of this numeric dtype can hold."""
        numeric: list[Any] = [x for x in self.labels() if isinstance(x, numbers.Real | np.bool_)]
        whole = [int(x) for x in numeric if abs(x) != math.inf and x == int(x)]
        if dtype.kind == "f":
            whole = [
                x for x in whole if abs(x) <= float(np.finfo(dtype).max) and int(dtype.type(x)) == x
            ]
        else:
            whole = [x for x in whole if np.iinfo(dtype).min <= x <= np.iinfo(dtype).max]
        return DroppedLabels(self.missing, tuple(whole))


Droppings = tuple[Dropping, Dropping]  # of the two sides
KEEP_ALL: Droppings = (Dropping(), Dropping())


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
    own = sides.get(first, sides.get("a"))
    return _dropping(bool(drop_missing), own), _dropping(bool(drop_missing), sides.get("b"))


def _dropping(missing: bool, ignore: Any) -> Dropping:
    several = np.iterable(ignore) and not isinstance(ignore, str | bytes)
    labels = [] if ignore is None else list(ignore) if several else [ignore]
    labels = list(map(_plain, labels))
    for label in labels:
        if not isinstance(label, Hashable):
            raise TypeError(f"ignore takes a label or a list of labels, not {label!r}")
    return Dropping(
        missing or any(map(is_missing, labels)), tuple(x for x in labels if not is_missing(x))
    )


def _plain(label: Any) -> Any:
    """Return a NumPy or Arrow scalar, or a whole float or Decimal, as a plain Python value."""
    label = label.item() if isinstance(label, np.ndarray) and not label.ndim else label
    label = label.as_py() if hasattr(label, "as_py") else label
    real = isinstance(label, Decimal | float | np.floating) and math.isfinite(label)
    return int(label) if real and label == int(label) else label


def is_missing(label: Any) -> bool:
    """Tell whether a single label is None, NaN, NaT, ``pandas.NA`` or masked."""
    same = label == label  # NaN and NaT differ from themselves, and the others give no bool
    return label is None or not isinstance(same, bool | np.bool_) or not same
