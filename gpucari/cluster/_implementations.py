"""The implementations of the fitting loop, and the one place that picks one for a backend."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gpucari._backends.choice import Work, choose, choose_on_host, estimate
from gpucari._inputs.counts import is_sparse, stored_size
from gpucari._support.arrays import as_cupy, on_device, using
from gpucari._support.threads import thread_count
from gpucari.cluster import _array_loop, _starts
from gpucari.cluster._batch import Batch
from gpucari.cluster._blas import single_threaded_blas
from gpucari.cluster._progress import Starts
from gpucari.cluster._stages import Stage


class Implementation(NamedTuple):
    """The functions that do a fit's work on one backend, and how much they take at a time."""

    climb: Callable[[Batch, Stage, Starts, np.ndarray], np.ndarray] = _array_loop.climb
    k_means: Callable[..., tuple[np.ndarray, np.ndarray]] = _starts.k_means
    on_gpu: bool = False
    cells: int = 2**20  # of the tables that one thread holds at once
    memberships: int = 2**18  # of the starts that run side by side

    def threads(self) -> int:
        """Return how many threads may share the work."""
        return 1 if self.on_gpu else thread_count()


@contextlib.contextmanager
def running_on(name: str | None, tables: Any, starts: int) -> Iterator[Implementation]:
    """Choose the backend for so many starts on each table, and yield its implementation."""
    first = tables[0]
    work, resident = Work(fitted=len(tables) * stored_size(first) * starts), on_device(first)
    if is_sparse(first):
        backend = choose_on_host(name, work).NAME
    else:
        backend = choose(name, estimate(work), resident).NAME
    with single_threaded_blas(), using(as_cupy(first).device.id if resident else None):
        yield _implementation_on(backend)


def _implementation_on(backend: str) -> Implementation:
    if backend == "cuda":
        return Implementation(on_gpu=True, cells=2**24, memberships=2**23)
    if backend == "numba":
        from gpucari.cluster import _compiled_k_means, _compiled_loop

        return Implementation(_compiled_loop.climb, _compiled_k_means.k_means)
    return Implementation()
