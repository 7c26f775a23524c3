"""Counting the tables of items that have weights."""

import numpy as np

from gpucari._backends.cuda.device import current_gpu, kernel_name, source
from gpucari._support.arrays import Array, cupy


def weighted_source() -> str:
    """Return the source of the kernel, which few jobs need, so that no other compiles it."""
    return source(["teams", "weights"])


def count_weighted(a: Array, b: Array, k: int, l: int, weights: np.ndarray) -> Array:
    """Return the (pairs, k, l) tables of contiguous codes on the GPU, which are all in range."""
    gpu, name = current_gpu(), kernel_name("count_weighted", a, b)
    pairs, n = max(len(a), len(b)), a.shape[1]
    gpu.kernel(name, weighted_source)
    tables, sides = (
        cupy().zeros((pairs, k, l), np.int64),
        (a, n * (len(a) > 1), b, n * (len(b) > 1)),
    )
    gpu.launch(
        name, pairs, gpu.team_size(pairs, n), *sides, n, k, l, cupy().asarray(weights), tables
    )
    return tables
