"""Running all the starts of some tables of one shape, and keeping the best of each."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from gpucari._backends.recipes import word
from gpucari._support.arrays import label_dtype
from gpucari._support.chunks import even_slices, in_halves_if_needed
from gpucari._support.threads import run_tasks, thread_count
from gpucari.cluster import _array_loop, _starts
from gpucari.cluster._stages import Outcomes, Stage, Starts
from gpucari.cluster._tables import Batch, Table

# The memberships of the starts that run side by side, and the work that is worth a second thread.
_GROUP_MEMBERSHIPS = {False: 2**19, True: 2**23}  # on the host, and on a GPU
_THREAD_WORTH = 2**20


class Plan(NamedTuple):
    """An estimator's checked settings."""

    stage: Stage
    clusters: tuple[int, int]
    starts: int
    max_iter: int
    tol: float
    dimensions: int  # of the singular vectors that starts come from; 0 if all are random
    given: list[np.ndarray] | None  # the labels of the only start


class Found:
    """Where every start on one table ended, with the details of the best."""

    memberships: list[np.ndarray]
    history: Callable[[], np.ndarray]
    sweeps: int

    def __init__(self, table: Table, plan: Plan) -> None:
        sizes = zip(table.cells.shape, plan.clusters, strict=True)
        self.labels = [np.empty((plan.starts, n), label_dtype(k)) for n, k in sizes]
        self.criteria = np.full(plan.starts, -np.inf)
        self.converged = np.zeros(plan.starts, bool)

    def add(
        self, numbers: np.ndarray, outcomes: Outcomes, labels: list[np.ndarray], places: np.ndarray
    ) -> None:
        """Note that the starts with these numbers ended at these places of the outcomes."""
        for kept, new in zip(self.labels, labels, strict=True):
            kept[numbers] = new[places]
        self.criteria[numbers] = outcomes.criteria[places]
        self.converged[numbers] = outcomes.converged[places]
        for place in places[numbers == self.criteria.argmax()]:  # of equal ones, the first
            self.memberships = [x[place].copy() for x in outcomes.memberships]
            self.history = functools.partial(outcomes.history, place)
            self.sweeps = int(outcomes.sweeps[place])


def search(
    tables: Sequence[Table],
    keys: Sequence[int],
    plan: Plan,
    backend: str,
    advance: Callable[[int], Any],
) -> list[Found]:
    """Fit tables of one shape and form. The random numbers of each follow from its key."""
    host, found = Batch(tables), [Found(table, plan) for table in tables]
    on_gpu = backend == "cuda" and isinstance(tables[0].cells, np.ndarray)
    batch = Batch(tables, True) if on_gpu else host
    k_means, improve = _starts.k_means, _array_loop.improve
    if backend == "numba":
        from gpucari.cluster._compiled_k_means import k_means
        from gpucari.cluster._compiled_loop import improve
    stages = [plan.stage] if plan.given else plan.stage.with_warm_ups()
    placed = functools.cache(lambda: _starts.coordinates(host, plan.dimensions))
    placing, noting = threading.Lock(), threading.Lock()

    def points() -> list[np.ndarray]:
        with placing:  # the first thread to need them finds them for all
            return placed()

    def work(group: slice) -> None:
        owners, numbers = np.divmod(np.arange(group.start, group.stop), plan.starts)
        own_keys = word(np.array(keys, np.uint64)[owners], numbers.astype(np.uint64))
        # Half of the starts also try k-means on the singular vectors, and keep the better outcome.
        # The others stay random, so that runs_ shows how stable the fit is.
        twice = (numbers % 2 == 0) & (plan.dimensions > 0)
        starts = _random_starts(host, plan, owners.repeat(1 + twice), own_keys.repeat(1 + twice))
        places = (1 + twice).cumsum() - 1
        second = places[twice] - 1
        for axis in (0, 1) if twice.any() else ():
            starts.labels[axis][second] = _starts.k_means_labels(
                word(own_keys[twice], np.full(len(second), 2 + axis, np.uint64)),
                *(points()[axis][owners[twice]], host.exposures[axis][owners[twice]]),
                plan.clusters[axis],
                k_means,
            )
        # The first warm-up evens out the clusters' sizes, which may help or harm. Half skip it.
        starts.first_stages[second] = (numbers[twice] % 4 == 0) & (len(stages) > 1)
        outcomes = improve(batch, starts, plan.clusters, stages, plan.max_iter, plan.tol)
        places[twice] -= outcomes.criteria[second] >= outcomes.criteria[second + 1]
        labels = [x.argmax(axis=1) for x in outcomes.memberships]
        with noting:
            for owner in range(owners[0], owners[-1] + 1):
                own = owners == owner
                found[owner].add(numbers[own], outcomes, labels, places[own])
        advance(len(owners))

    count, cells = len(tables) * plan.starts, tables[0].cells
    threads = 1 if on_gpu or count * cells.size < _THREAD_WORTH else thread_count()
    size = count * sum(cells.shape) * max(plan.clusters)
    groups = even_slices(count, max(-(-size // _GROUP_MEMBERSHIPS[on_gpu]), threads))
    run_tasks(functools.partial(in_halves_if_needed, work), groups, threads)
    return found


def _random_starts(batch: Batch, plan: Plan, owners: np.ndarray, keys: np.ndarray) -> Starts:
    """Return random starts or, if the user gave one, that one for each table."""
    labels = []
    for axis, n in enumerate(batch.tables[0].cells.shape):
        if plan.given:
            labels.append(np.array([plan.given[axis][batch.tables[i].kept[axis]] for i in owners]))
        else:
            own = word(keys, np.full(len(keys), axis, np.uint64))
            labels.append(_starts.random_labels(own, n, plan.clusters[axis]))
    return Starts(owners, labels, np.zeros(len(owners), int))


class _SingleThreadedBlas:
    """Keeps BLAS on one thread while any fit runs, because fits have threads of their own."""

    def __init__(self) -> None:
        self._lock, self._users, self._limit = threading.Lock(), 0, contextlib.ExitStack()
        self._pools = functools.cache(ThreadpoolController)

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limit.enter_context(self._pools().limit(limits=1, user_api="blas"))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.close()


single_threaded_blas = _SingleThreadedBlas()
