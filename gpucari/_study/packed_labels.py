"""A co-partition as short text, for a checkpoint. `docs/studies.md` describes the format."""

import base64
from typing import Any

import numpy as np

from gpucari._inputs.arguments import as_stack, split_copartition
from gpucari._inputs.names import sorted_codes

_AXES = ("rows", "columns")


def packed(copartition: Any) -> dict[str, str]:
    """Return the text of each axis of one co-partition, whose labels have been checked."""
    axes: Any = split_copartition(copartition)
    return {name: _text_of(_codes(labels)) for name, labels in zip(_AXES, axes, strict=True)}


def unpacked(texts: dict[str, str]) -> tuple[np.ndarray, np.ndarray]:
    """Return the labels of the rows and of the columns. Damaged text raises a ValueError."""
    rows, columns = (_labels_in(texts[name]) for name in _AXES)
    return rows, columns


def _codes(labels: Any) -> np.ndarray:
    """Return labels from 0. Those that are small whole numbers stay as they are."""
    is_whole = type(labels) is np.ndarray and labels.dtype.kind in "iu"
    if is_whole and labels.min() >= 0 and labels.max() < len(labels):
        return labels
    return sorted_codes(as_stack(labels, "labels"))[1][0]


def _text_of(codes: np.ndarray) -> str:
    n_bits = max(int(codes.max()).bit_length(), 1)
    bits = codes[:, None] >> np.arange(n_bits, dtype=codes.dtype) & 1
    data = np.packbits(bits, bitorder="little").tobytes()
    return f"{len(codes)}:{n_bits}:{base64.b64encode(data).decode()}"


def _labels_in(text: str) -> np.ndarray:
    count, width, data = text.split(":")
    n_items = int(count)
    n_bits = int(width)
    bits = np.unpackbits(np.frombuffer(base64.b64decode(data), np.uint8), bitorder="little")
    if not 0 <= len(bits) - n_items * n_bits < 8:
        raise ValueError("the labels have another length than they state")
    return bits[: n_items * n_bits].reshape(n_items, n_bits) @ (1 << np.arange(n_bits))
