"""Which labels mean that an item is to be left out."""

import math
import numbers
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gpucari._backends.protocol import Marks


class Dropping(NamedTuple):
    """What one side drops: whatever is `missing`, and the `ignored` labels."""

    missing: bool = False
    ignored: tuple[Any, ...] = ()

    def marks(self, dtype: np.dtype) -> Marks:
        """Return the same for numbers of this dtype, which many labels cannot be."""
        numeric: list[Any] = [x for x in self.ignored if isinstance(x, numbers.Real | np.bool_)]
        whole = [int(x) for x in numeric if abs(x) != math.inf and x == int(x)]
        if dtype.kind == "f":
            whole = [
                x for x in whole if abs(x) <= float(np.finfo(dtype).max) and int(dtype.type(x)) == x
            ]
        else:
            whole = [x for x in whole if np.iinfo(dtype).min <= x <= np.iinfo(dtype).max]
        return Marks(self.missing, tuple(whole))


Droppings = tuple[Dropping, Dropping]  # of the two sides
KEEP_ALL: Droppings = (Dropping(), Dropping())


def as_droppings(drop_missing: Any, ignore: Any, first: str = "a") -> Droppings:
    """Check the two keywords. The `first` side may have another name than a."""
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
    labels = [x.item() if isinstance(x, np.ndarray) and not x.ndim else x for x in labels]
    for label in labels:
        if not isinstance(label, Hashable):
            raise TypeError(f"ignore takes a label or a list of labels, not {label!r}")
    return Dropping(
        missing or any(map(is_missing, labels)), tuple(x for x in labels if not is_missing(x))
    )


def is_missing(label: Any) -> bool:
    """Tell whether a single label is None, NaN, NaT, ``pandas.NA`` or masked."""
    same = label == label  # NaN and NaT differ from themselves, and the others give no bool
    return label is None or not isinstance(same, bool | np.bool_) or not same
