"""The implementations of the fitting loop, and the one place that picks one for a backend."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpucari._support.threads import thread_count
from gpucari.cluster import _array_loop, _starts
from gpucari.cluster._batch import Batch
from gpucari.cluster._progress import Starts
from gpucari.cluster._stages import Stage


class Implementation(NamedTuple):
    """The functions that do a fit's work on one backend, and how much they take at a time."""

    climb: Callable[[Batch, Stage, Starts, np.ndarray], np.ndarray] = _array_loop.climb
    k_means: Callable[..., tuple[np.ndarray, np.ndarray]] = _starts.k_means
    on_gpu: bool = False
    cells: int = 2**20  # of the tables that one thread holds at once
    memberships: int = 2**19  # of the starts that run side by side

    def threads(self) -> int:
        """Return how many threads may share the work."""
        return 1 if self.on_gpu else thread_count()


def implementation_on(backend: str) -> Implementation:
    """Return the implementation that a backend uses."""
    if backend == "cuda":
        return Implementation(on_gpu=True, cells=2**24, memberships=2**23)
    if backend == "numba":
        from gpucari.cluster import _compiled_k_means, _compiled_loop

        return Implementation(_compiled_loop.climb, _compiled_k_means.k_means)
    return Implementation()
