"""One side of a batch of pairs on the device, and how host labels get there."""

from typing import Any, NamedTuple

import numpy as np

from gpucari._backends.choice import Work, choose_on_host
from gpucari._backends.cuda.device import THREADS, TILE_PITCH, WARP, code_type, current_gpu
from gpucari._backends.protocol import Marks
from gpucari._support.arrays import Array, cupy, to_host

_WARP_ITEMS = 4096
_C_TYPES = {
    **{f"u{width}": f"u{8 * width}" for width in (1, 2, 4, 8)},
    **{"i1": "signed char", "i2": "short", "i4": "int", "i8": "i64", "f4": "float", "f8": "double"},
}


class Side(NamedTuple):
    """Rows of labels on the device. Each serves `repeat` pairs in turn, then they start over."""

    labels: Array
    repeat: int = 1

    def arguments(self) -> tuple[Any, ...]:
        """Return what a kernel's SIDE_PARAMETERS stand for."""
        labels = self.labels
        width = -labels.itemsize if labels.dtype.kind == "i" else labels.itemsize
        return labels, len(labels), self.repeat, *labels.strides, width

    def take(self, pairs: np.ndarray) -> "Side":
        """Return the side of these pairs alone, as a view where possible."""
        rows = pairs // self.repeat % len(self.labels)
        steps, first = np.diff(rows), int(rows[0])
        if not steps.any() or (steps == 1).all():
            return Side(self.labels[first : int(rows[-1]) + 1])
        return Side(self.labels[cupy().asarray(rows)])

    def bounds(self, from_zero: bool = False) -> tuple[Array, int]:
        """Return each row's bounds as the kernels keep them, and the widest range of labels."""
        gpu, (rows, n) = current_gpu(), self.labels.shape
        bounds = cupy().full((rows, 2), np.iinfo(np.int64).max, np.int64)
        gpu.launch("find_bounds", rows, gpu.team_size(rows, n), *self.arguments(), n, bounds)
        low, high_complement = to_host(bounds).T
        if from_zero:
            return None, int(~high_complement.min()) + 1
        return bounds, int((~high_complement - low).view(np.uint64).max()) + 1

    def without_gaps(self, drops: bool) -> tuple["Side", int]:
        """Return int32 codes from 0 for the same clusters, and the most clusters in a row."""
        gpu, (rows, n) = current_gpu(), self.labels.shape
        owners, clusters = cupy().zeros((rows, 2 * n), np.int32), cupy().zeros(rows, np.int32)
        codes, team = cupy().empty((rows, n), np.int32), gpu.team_size(rows, n)
        gpu.launch(
            "number_clusters", rows, team, *self.arguments(), n, int(drops), owners, codes, clusters
        )
        gpu.launch("spread_numbers", rows, team, n, codes)
        return Side(codes), int(to_host(clusters).max()) + drops


def uploaded(labels: Array, drops: bool = False) -> Array:
    """Return labels on the current device. Host ones are narrowed, unless that is done already."""
    if isinstance(labels, np.ndarray) and labels.itemsize > 1 and not drops:
        codes = narrow(labels, None)
        labels = codes if codes is not None and codes.itemsize < labels.itemsize else labels
    return cupy().asarray(labels)


def narrow(labels: Array, marks: Marks | None) -> Array | None:
    """Return whole numbers as C-ordered codes, or None if they are best left as they are."""
    if isinstance(labels, np.ndarray):
        return choose_on_host(None, Work(labels=labels.size)).narrow(labels, marks)
    gpu, (rows, n), real = current_gpu(), labels.shape, labels.dtype.kind == "f"
    turned = None
    if rows > 1 and abs(labels.strides[0]) < abs(labels.strides[1]):
        turned, tiles = cupy().empty((rows, n), labels.dtype), -(-rows // WARP) * -(-n // WARP)
        arguments = *Side(labels).arguments(), n, turned
        gpu.launch(
            f"transpose<{code_type(labels)}>",
            tiles,
            THREADS,
            *arguments,
            words=2 * WARP * TILE_PITCH,
        )
        labels = turned
    if not (real or marks):
        return turned
    nan, ignored = marks or (False, ())
    codes, failed = cupy().empty((rows, n), np.uint8), cupy().empty(rows, np.uint8)
    listed = cupy().asarray(np.array(ignored, labels.dtype)) if ignored else None
    arguments = *Side(labels).arguments(), n, int(nan), listed, len(ignored), codes, failed
    team = WARP if n <= _WARP_ITEMS else THREADS
    gpu.launch(f"narrow<{_C_TYPES[labels.dtype.str[1:]]}>", rows, team, *arguments, words=16)
    return None if to_host(failed).any() else codes
