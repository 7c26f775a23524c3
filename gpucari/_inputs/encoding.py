"""Labels of any type -> integers that name the same clusters."""

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from gpucari._support.arrays import Array, is_instance, label_dtype, to_host

# Turns a row and an item of the block into words such as "b[3, 17]".
Locate = Callable[[int, int], str]

_FRACTION_HINT = "for membership probabilities, pass their argmax"
_MISSING_HINT = "drop the item from both partitions, or give it a label"


def as_integers(block: Array, locate: Locate) -> Array:
    """Check a 2-D block of labels and return it as native integers, as a view where possible."""
    kind = block.dtype.kind
    if kind in "iu":
        return block if block.dtype.isnative else block.astype(block.dtype.newbyteorder("="))
    if kind == "b":
        return block.astype(np.uint8)
    if kind == "f":
        return _from_floats(block, locate)
    if kind in "mM":
        _refuse(np.isnat(block), block, locate)
        return block.astype(np.int64)
    if kind in "SU":
        return np.unique(block, return_inverse=True)[1].reshape(block.shape)
    return _from_objects(block.astype(object, copy=False), locate)


def _from_floats(block: Array, locate: Locate) -> Array:
    _refuse(~np.isfinite(block) | (np.floor(block) != block), block, locate)
    if max(float(block.max()), -float(block.min())) < 2.0**63:
        return block.astype(np.int64)
    return np.unique(to_host(block), return_inverse=True)[1].reshape(block.shape)


def _from_objects(block: np.ndarray, locate: Locate) -> np.ndarray:
    labels = block.ravel().tolist()
    try:
        distinct = dict.fromkeys(labels)
    except TypeError:
        distinct = None
    if distinct is None or any(map(_fault, distinct)):
        faulty = np.array([bool(_fault(label)) for label in labels])
        _refuse(faulty.reshape(block.shape), block, locate)
    assert distinct is not None
    code_of = {label: code for code, label in enumerate(distinct)}
    codes = np.fromiter(map(code_of.__getitem__, labels), label_dtype(len(code_of)), len(labels))
    return codes.reshape(block.shape)


def _fault(label: Any) -> str | None:
    """Say what keeps `label` from naming a cluster, if anything."""
    if isinstance(label, str | bytes | numbers.Integral):
        return None
    if is_instance(label, "numpy.ma.core", "MaskedConstant"):
        return f"is masked; {_MISSING_HINT}"
    try:
        hash(label)
    except TypeError:
        return f"is a {type(label).__name__}, not a label; is the batch ragged?"
    # NaN and NaT differ from themselves, and pandas.NA compares to NA.
    same = label == label
    if label is None or not isinstance(same, bool | np.bool_) or not same:
        return f"is missing ({label}); {_MISSING_HINT}"
    if isinstance(label, float | np.floating) and not label.is_integer():
        return f"is {label}, not a whole number; {_FRACTION_HINT}"
    return None


def _refuse(faulty: Array, block: Array, locate: Locate) -> None:
    if faulty.any():
        row, item = (int(i) for i in np.argwhere(to_host(faulty))[0])
        raise ValueError(f"{locate(row, item)} {_fault(to_host(block[row])[item])}")
