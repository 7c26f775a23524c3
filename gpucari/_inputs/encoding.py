"""Turning labels of any type into integer codes, with the code 0 for the items to drop."""

import math
import numbers
import re
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from gpucari._backends.protocol import Backend, DroppedLabels
from gpucari._support.arrays import Array, is_instance, label_dtype, on_device, range_dtype, to_host
from gpucari._support.codes import factorized, subtract_origin
from gpucari._support.limits import require_room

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


def is_missing(label: Any) -> bool:
    """Tell whether a single label is None, NaN, NaT, ``pandas.NA`` or masked."""
    same = label == label  # NaN and NaT differ from themselves, and the others give no bool
    return label is None or not isinstance(same, bool | np.bool_) or not same


# Turns a row and an item of the block into words such as "b[3, 17]".
Locate = Callable[[int, int], str]

MISSING_HINT = "give the item a label, or pass drop_missing=True to leave it out"
SETS_HINT = "for the sets of each cluster's members, use gpucari.from_members"
_FRACTION_HINT = "for membership probabilities, pass their argmax"
# Fewer labels than this are not worth converting to small codes.
_WORTH_CONVERTING = 4096


def encode(
    block: Array, locate: Locate, backend: Backend, dropping: Dropping | None = None
) -> Array:
    """Check a 2-D block of labels and return native integers, as a view where possible.

    With `dropping`, they are 0 for the items that it drops, and positive for the others.
    """
    if is_instance(block, "numpy.ma", "MaskedArray"):
        return _from_masked(block, locate, backend, dropping)
    kind = block.dtype.kind
    if not block.strides[-1]:  # a broadcast view may stand for more labels than memory holds
        require_room("a copy of the labels", block.shape, block.itemsize + 2, "score fewer items")
    if kind not in "biuf":
        return _from_names(block, locate, dropping)
    if kind == "b" or not block.dtype.isnative:
        block = block.astype(np.uint8 if kind == "b" else block.dtype.newbyteorder("="))
    if kind != "f" and dropping is None and block.flags.c_contiguous:
        return block
    dropped_labels = dropping and dropping.for_dtype(block.dtype)
    worth = not isinstance(block, np.ndarray) or math.prod(block.shape) >= _WORTH_CONVERTING
    usual = kind != "f" or block.itemsize in (4, 8)
    is_in_reach = not (backend.ON_HOST and on_device(block))
    if worth and usual and is_in_reach:
        codes = backend.small_codes(block, dropped_labels)
        if codes is not None:
            return codes
    return _from_numbers(block, locate, dropped_labels)


def _from_numbers(block: Array, locate: Locate, dropped_labels: DroppedLabels | None) -> Array:
    dropped: Any = None
    if dropped_labels:
        dropped = (block != block) & dropped_labels.nan
        for label in dropped_labels.labels:
            dropped = dropped | (block == block.dtype.type(label))
        block = np.where(dropped, block.dtype.type(0), block)
    if block.dtype.kind == "f":
        _refuse(~np.isfinite(block) | (np.floor(block) != block), block, locate)
        if max(float(block.max()), -float(block.min())) < 2.0**63:
            block = block.astype(np.int64)
        else:
            block = np.searchsorted(np.unique(block), block)
    if dropped is None:
        return block
    low, high = int(block.min()), int(block.max())
    if high - low >= 2**62:
        block = np.searchsorted(np.unique(block), block)
        low, high = 0, math.prod(block.shape)
    return subtract_origin(block, low - 1, range_dtype(0, high - low + 1)) * ~dropped


def _from_masked(block: Any, locate: Locate, backend: Backend, dropping: Dropping | None) -> Array:
    mask = np.ma.getmaskarray(block)
    if not (dropping and dropping.missing) and mask.any():
        row, item = np.argwhere(mask)[0].tolist()
        raise ValueError(f"{locate(row, item)} is missing (masked); {MISSING_HINT}")
    # Any value may lie under the mask. Unless the labels are integers, it is replaced by a valid
    # one.
    filled = (
        block.data
        if block.dtype.kind in "biu"
        else np.where(mask, np.zeros((), block.dtype), block.data)
    )
    codes = encode(filled, locate, backend, dropping)
    return to_host(codes) * ~mask if dropping else codes


def _from_names(block: np.ndarray, locate: Locate, dropping: Dropping | None) -> np.ndarray:
    if block.dtype.kind in "mM" and dropping is None:
        _refuse(np.isnat(block), block, locate)
        return block.astype(np.int64)
    if block.dtype.kind in "SUmM":
        distinct, places = np.unique(block, return_inverse=True)
        names = list(distinct)
    else:
        labels = block.astype(object, copy=False).ravel().tolist()
        try:
            names, places = factorized(labels)
        # Some value cannot be hashed. It is NumPy's masked constant, or else no label at all.
        except TypeError:
            labels = [None if label is np.ma.masked else label for label in labels]
            unhashable = [not isinstance(label, Hashable) for label in labels]
            _refuse(np.reshape(unhashable, block.shape), block, locate)
            names, places = factorized(labels)
        if len(names) == len(labels) > 1 and _are_member_sets(names):
            raise ValueError(f"{locate(0, 0)} is a frozenset, not a label; {SETS_HINT}")
    places = places.reshape(block.shape)
    dropped = [bool(dropping and _is_dropped(name, dropping)) for name in names]
    if block.dtype.kind not in "SU":
        faulty = [not gone and bool(fault(name)) for name, gone in zip(names, dropped, strict=True)]
        if any(faulty):
            _refuse(np.array(faulty)[places], block, locate)
    if dropping is None:
        return places
    kept = ~np.array(dropped)
    return (kept.cumsum() * kept).astype(label_dtype(len(names) + 1))[places]


def _are_member_sets(names: list[Any]) -> bool:
    """Tell whether frozen sets are disjoint lists of members, as NetworkX's are, and not labels."""
    if not all(isinstance(name, frozenset) for name in names):
        return False
    return len(names) < sum(map(len, names)) == len(frozenset().union(*names))


def _is_dropped(name: Any, dropping: Dropping) -> bool:
    if is_missing(name):
        return dropping.missing
    return any(np.array_equal(name == label, True) for label in dropping.labels())


def fault(label: Any) -> str | None:
    """Say what keeps `label` from naming a cluster, if anything."""
    if isinstance(label, str | bytes | int | np.integer) and not isinstance(label, np.timedelta64):
        return None
    if is_instance(label, "numpy.ma.core", "MaskedConstant"):
        return f"is missing (masked); {MISSING_HINT}"
    if not isinstance(label, Hashable):
        hint = SETS_HINT if isinstance(label, set) else "is the batch ragged?"
        return f"is a {type(label).__name__}, not a label; {hint}"
    if is_missing(label):
        return f"is missing ({label}); {MISSING_HINT}"
    if isinstance(label, float | np.floating) and not label.is_integer():
        return f"is {label}, not a whole number; {_FRACTION_HINT}"
    return None


def _refuse(faulty: Array, block: Array, locate: Locate) -> None:
    if faulty.any():
        row, item = (int(i) for i in np.argwhere(to_host(faulty))[0])
        raise ValueError(f"{locate(row, item)} {fault(to_host(block[row])[item])}")
