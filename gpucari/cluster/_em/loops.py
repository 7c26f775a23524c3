"""The two loops that run EM, and the one place that picks one for a backend."""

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
from gpucari.cluster._em import array_loop
from gpucari.cluster._em.blas import single_threaded_blas
from gpucari.cluster._em.objectives import Objective
from gpucari.cluster._em.state import Starts

# The calls that NumPy makes for a start, however small the table, in the cost model's units.
_CALLS_PER_START = 30


class Loop(NamedTuple):
    """The function that runs EM on one backend, and how much it takes at a time."""

    run_em: Callable[[Batch, Objective, Starts, np.ndarray], np.ndarray] = array_loop.run_em
    is_compiled: bool = False
    # These keep a CPU's work in its caches, and give a GPU enough to do.
    max_cells: int = 2**20  # of the tables that one thread holds at once
    max_memberships: int = 2**18  # of the starts that run side by side
    # A GPU takes dense tables only. It has this function, which gives the loop for the others.
    on_host: Callable[[], "Loop"] | None = None

    def threads(self) -> int:
        """Return how many threads may share the work."""
        return 1 if self.on_host else thread_count()


@contextlib.contextmanager
def running_on(backend: str | None, tables: Any, n_starts: int) -> Iterator[Loop]:
    """Choose the backend for so many starts on each table, and yield its loop.

    The host's share of a fit on a GPU takes longer than the whole fit takes on Numba. So a GPU
    fits only the tables that lie on it, or those that it is named for.
    """
    first = tables[0]
    n_cells = len(tables) * stored_size(first)
    work = Work(calls=_CALLS_PER_START * n_starts, fitted=n_cells * n_starts)

    def on_host() -> Loop:
        if choose_on_host(backend, work).NAME == "numpy":
            return Loop()
        from gpucari.cluster._em import compiled_loop

        return Loop(compiled_loop.run_em, is_compiled=True)

    is_resident = on_device(first)
    is_named = (backend or forced_name()) == "cuda"
    may_use_gpu = (is_resident or is_named) and not is_sparse(first)
    device = as_cupy(first).device.id if is_resident else None
    with single_threaded_blas(), using(device):
        if may_use_gpu and not choose(backend, [], is_resident).ON_HOST:
            yield Loop(max_cells=2**24, max_memberships=2**23, on_host=functools.cache(on_host))
        else:
            yield on_host()
