"""One side of a batch of pairs on the device, and how labels get into that form."""

import math
from typing import Any, NamedTuple

import numpy as np

from gpucari._backends.choice import Work, choose_on_host
from gpucari._backends.cuda.device import (
    SAMPLED_PIECE,
    THREADS,
    WARP,
    checked,
    current_gpu,
    kernel_name,
    sample_of,
)
from gpucari._backends.protocol import DroppedLabels
from gpucari._support.arrays import Array, cupy, to_host
from gpucari._support.codes import as_signed

_SAMPLED_ROWS = 64  # about so many rows give the guess of the labels' range
_SAMPLED_LABELS = 2**18  # and about so many labels of them


class CodedSide(NamedTuple):
    """Rows of integer labels, most or all of which lie between `low` and `low + k - 1`."""

    labels: Array
    low: int
    k: int

    @classmethod
    def of(cls, labels: Array, drops: bool) -> "CodedSide":
        """Upload labels if need be, and guess their range from a sample."""
        if isinstance(labels, np.ndarray):
            codes = small_codes(labels, None) if labels.itemsize > 1 and not drops else None
            labels = codes if codes is not None and codes.itemsize < labels.itemsize else labels
            sample = _sample(labels)
            low, high = int(sample.min()), int(sample.max())
            labels = cupy().asarray(np.ascontiguousarray(labels))
        else:
            labels = cupy().asarray(labels)
            if labels.shape[1] > 1 and labels.strides[1] != labels.itemsize:
                labels = cupy().ascontiguousarray(labels)
            low, high = _bounds(labels, None, sampled=True)
        low = 0 if drops else low
        return cls(labels, low, high - low + 1)

    def arguments(self) -> tuple[Any, ...]:
        """Return what a kernel's SIDE_PARAMETERS stand for."""
        labels = self.labels
        row_stride = labels.strides[0] if len(labels) > 1 else 0
        return labels, row_stride, as_signed(self.low)

    def widened(self, k: int) -> "CodedSide":
        """Return the same labels with a range of `k`, which still lies within their type's."""
        return CodedSide(self.labels, min(self.low, np.iinfo(self.labels.dtype).max - k + 1), k)

    def take(self, rows: np.ndarray) -> "CodedSide":
        """Return these rows alone, as a view where possible. A single row is returned as it is."""
        steps = np.diff(rows)
        first = int(rows[0])
        if len(self.labels) == 1:
            return self
        if not steps.any() or (steps == 1).all():
            return self._replace(labels=self.labels[first : int(rows[-1]) + 1])
        return self._replace(labels=self.labels[cupy().asarray(rows)])

    def without_gaps(self, drops: bool) -> "CodedSide":
        """Return the same partitions as int32 codes from 0, whose range is exact."""
        gpu = current_gpu()
        rows, n = self.labels.shape

        def run() -> CodedSide:
            owners = cupy().zeros((rows, 2 * n), np.int32)
            clusters = cupy().zeros(rows, np.int32)
            codes = cupy().empty((rows, n), np.int32)
            name = kernel_name("renumber", self.labels)
            for second in (0, 1):
                arguments = *self.arguments(), n, int(drops), second, owners, codes, clusters
                gpu.launch(name, rows, gpu.team_size(rows, n), *arguments)
            return CodedSide(codes, 0, int(to_host(clusters).max()) + drops)

        def compare(side: CodedSide) -> tuple[np.ndarray, np.ndarray, int]:
            ours, theirs = (to_host(x.labels[sample_of(rows, n)]) for x in (side, self))
            return _first_items(ours, drops), _first_items(theirs, drops), ours.size

        return checked(run, compare)


def _first_items(labels: np.ndarray, drops: bool) -> np.ndarray:
    """Name each item's cluster after its first item, which no renumbering changes."""
    found = (np.unique(row, return_index=True, return_inverse=True) for row in labels)
    return np.where(drops & (labels == 0), -1, [first[place] for _, first, place in found])


def _sampled_rows(labels: Array) -> Array:
    # The steps are odd, so that they do not skip some labels of a pattern such as 0, 1, 0, 1.
    return labels[:: len(labels) // _SAMPLED_ROWS | 1]


def _sample(labels: np.ndarray) -> np.ndarray:
    rows = _sampled_rows(labels)
    return rows[:, :: len(rows) * labels.shape[1] // _SAMPLED_LABELS | 1]


def _raw(labels: Array, dropped_labels: DroppedLabels | None) -> tuple[Any, ...]:
    """Return what a kernel's RAW_PARAMETERS stand for."""
    nan, ignored = dropped_labels or (False, ())
    listed = cupy().asarray(np.array(ignored, labels.dtype)) if ignored else None
    return labels, *labels.strides, int(nan), listed, len(ignored)


def _bounds(labels: Array, dropped_labels: DroppedLabels | None, sampled: bool) -> tuple[int, int]:
    """Return the least and the greatest label that is kept, of all or of a sample.

    The answer needs no check. Every kernel that uses it tests each label against it.
    """
    labels = _sampled_rows(labels) if sampled else labels
    gpu = current_gpu()
    rows, length = labels.shape
    bounds = cupy().zeros(2, np.uint64)
    n = min(length, _SAMPLED_LABELS // rows // SAMPLED_PIECE * SAMPLED_PIECE) if sampled else length
    name = kernel_name("find_bounds", labels)
    team = THREADS * math.ceil(n / (8 * THREADS))
    arguments = *_raw(labels, dropped_labels), n, length - n, bounds
    gpu.launch(name, rows, team, *arguments, needs_proof=False)
    low, high_complement = (2**63 - 1 - word for word in to_host(bounds).tolist())
    return (low, ~high_complement) if low <= ~high_complement else (0, 0)


def small_codes(labels: Array, dropped_labels: DroppedLabels | None) -> Array | None:
    """Return whole numbers as small C-ordered codes, or None if they are best left as they are."""
    if isinstance(labels, np.ndarray):
        return choose_on_host(None, Work(labels=labels.size)).small_codes(labels, dropped_labels)
    if not (labels.dtype.kind == "f" or dropped_labels or labels.strides[1] != labels.itemsize):
        return None
    for sampled in (True, False):
        low, high = _bounds(labels, dropped_labels, sampled)
        if high - low >= 255:
            break
        if (codes := _to_bytes(labels, dropped_labels, low)) is not None:
            return codes
    return None


def _to_bytes(labels: Array, dropped_labels: DroppedLabels | None, low: int) -> Array | None:
    rows, n = labels.shape
    nan, ignored = dropped_labels or (False, ())
    turned = rows > 1 and abs(labels.strides[0]) < abs(labels.strides[1])
    tiles = (
        math.ceil(rows / WARP) * math.ceil(n / WARP) if turned else rows * math.ceil(n / WARP**2)
    )

    def run() -> Array | None:
        codes = cupy().empty((rows, n), np.uint8)
        failed = cupy().zeros(1, np.uint32)
        arguments = *_raw(labels, dropped_labels), rows, n, int(turned), low, codes, failed
        name = kernel_name("to_bytes", labels)
        current_gpu().launch(name, tiles, THREADS, *arguments, words=turned * WARP * (WARP + 1))
        return None if to_host(failed)[0] else codes

    def compare(codes: Array | None) -> tuple[np.ndarray, np.ndarray, int]:
        if codes is None:  # the caller then reads the labels in another way
            return np.empty(0), np.empty(0), 0
        ours, given = (to_host(x[sample_of(rows, n)]) for x in (codes, labels))
        dropped = (nan & (given != given)) | np.isin(given, np.array(ignored, given.dtype))
        theirs = np.where(dropped, 0, given).astype(np.int64) - low + 1
        return ours, np.where(dropped, 0, theirs), ours.size

    return checked(run, compare)
