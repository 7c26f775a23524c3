"""One side of a batch of pairs on the device, and how host labels get there."""

from typing import Any, NamedTuple

import numpy as np

from gpucari._backends.cuda.device import current_gpu
from gpucari._support.arrays import Array, cupy, to_host
from gpucari._support.chunks import slices
from gpucari._support.threads import run_tasks, thread_count

_RUN_LABELS = 2**17  # the second pass over a run finds it in the cache


class Side(NamedTuple):
    """Rows of labels on the device. Each serves `repeat` pairs in turn, then they start over."""

    labels: Array
    repeat: int = 1

    def arguments(self) -> tuple[Any, ...]:
        """Return what a kernel's SIDE_PARAMETERS stand for."""
        labels = self.labels
        return labels, len(labels), self.repeat, *labels.strides, labels.itemsize

    def take(self, pairs: np.ndarray) -> "Side":
        """Return the side of these pairs alone, as a view where possible."""
        rows = pairs // self.repeat % len(self.labels)
        steps, first = np.diff(rows), int(rows[0])
        if not steps.any() or (steps == 1).all():
            return Side(self.labels[first : int(rows[-1]) + 1])
        return Side(self.labels[cupy().asarray(rows)])

    def bounds(self) -> tuple[Array, int]:
        """Return each row's bounds as the kernels keep them, and the widest range of labels."""
        gpu, (rows, n) = current_gpu(), self.labels.shape
        bounds = cupy().full((rows, 2), np.iinfo(np.int64).max, np.int64)
        gpu.launch("find_bounds", rows, gpu.team_size(rows, n), *self.arguments(), n, bounds)
        low, high_complement = to_host(bounds).T
        return bounds, int((~high_complement - low).view(np.uint64).max()) + 1

    def without_gaps(self) -> tuple["Side", int]:
        """Return int32 codes from 0 for the same clusters, and the most clusters in a row."""
        gpu, (rows, n) = current_gpu(), self.labels.shape
        owners, clusters = cupy().zeros((rows, 2 * n), np.int32), cupy().zeros(rows, np.int32)
        codes, team = cupy().empty((rows, n), np.int32), gpu.team_size(rows, n)
        gpu.launch("number_clusters", rows, team, *self.arguments(), n, owners, codes, clusters)
        gpu.launch("spread_numbers", rows, team, n, codes)
        return Side(codes), int(to_host(clusters).max())


def uploaded(labels: Array) -> Array:
    """Return labels on the current device. Host ones travel in the smallest dtype that will do."""
    if not isinstance(labels, np.ndarray):
        return labels
    return cupy().asarray(_narrowed(labels) if labels.itemsize > 1 else labels)


def _narrowed(labels: np.ndarray) -> np.ndarray:
    runs = list(slices(len(labels), max(_RUN_LABELS // labels.shape[1], 1)))
    threads = thread_count()
    ends: list[int] = []
    run_tasks(
        lambda run: ends.extend(map(int, (labels[run].min(), labels[run].max()))), runs, threads
    )
    low, high = min(ends), max(ends)
    width = np.min_scalar_type(high - low).itemsize
    if width == labels.itemsize:
        return labels
    middle, narrow = labels.dtype.type(low), np.empty(labels.shape, f"u{width}")
    run_tasks(
        lambda run: np.subtract(labels[run], middle, out=narrow[run], casting="unsafe"),
        runs,
        threads,
    )
    return narrow
