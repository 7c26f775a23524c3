"""The implementations of the fitting loop, and the one place that picks one for a backend."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gpucari._backends.choice import Work, choose, choose_on_host
from gpucari._backends.loading import forced_name
from gpucari._inputs.counts import stored_size
from gpucari._inputs.table_forms import is_sparse
from gpucari._support.arrays import as_cupy, on_device, using
from gpucari._support.threads import thread_count
from gpucari.cluster._data.batch import Batch
from gpucari.cluster._em import array_loop as _array_loop
from gpucari.cluster._em.blas import single_threaded_blas
from gpucari.cluster._em.objectives import Objective
from gpucari.cluster._em.state import Starts
from gpucari.cluster._search import initialisations as _starts

_CALLS = 30  # that NumPy makes for a start, however small the table, in the cost model's units


class Loop(NamedTuple):
    """The functions that do a fit's work on one backend, and how much they take at a time."""

    run_em: Callable[[Batch, Objective, Starts, np.ndarray], np.ndarray] = _array_loop.run_em
    k_means: Callable[..., tuple[np.ndarray, np.ndarray]] = _starts.k_means
    cells: int = 2**20  # of the tables that one thread holds at once
    memberships: int = 2**18  # of the starts that run side by side
    # A GPU takes dense tables only. It has this, which gives the implementation for the others.
    on_host: Callable[[], "Loop"] | None = None

    def threads(self) -> int:
        """Return how many threads may share the work."""
        return 1 if self.on_host else thread_count()


def work_of(first: Any, tables: int, starts: int) -> Work:
    """Return the size of a job with so many starts on each of some tables like the `first`."""
    return Work(calls=_CALLS * starts, fitted=tables * stored_size(first) * starts)


@contextlib.contextmanager
def running_on(name: str | None, tables: Any, starts: int) -> Iterator[Loop]:
    """Choose the backend for so many starts on each table, and yield its implementation.

    The host's share of a fit on a GPU takes longer than the whole fit takes on Numba. So a GPU
    fits only the tables that lie on it, or those that it is named for.
    """
    first = tables[0]
    work, resident = work_of(first, len(tables), starts), on_device(first)

    def on_host() -> Loop:
        if choose_on_host(name, work).NAME == "numpy":
            return Loop()
        from gpucari.cluster._em import compiled_loop as _compiled_loop
        from gpucari.cluster._search import compiled_k_means as _compiled_k_means

        return Loop(_compiled_loop.run_em, _compiled_k_means.k_means)

    may_use_gpu = (resident or (name or forced_name()) == "cuda") and not is_sparse(first)
    with single_threaded_blas(), using(as_cupy(first).device.id if resident else None):
        if may_use_gpu and not choose(name, [], resident).ON_HOST:
            yield Loop(cells=2**24, memberships=2**23, on_host=functools.cache(on_host))
        else:
            yield on_host()
