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
from gpucari._support.threads import run_tasks
from gpucari.cluster import _starts
from gpucari.cluster._implementations import Implementation
from gpucari.cluster._memberships import hardened, one_hot
from gpucari.cluster._progress import PROGRESS, TABLE_NOISE, Starts
from gpucari.cluster._stages import Stage
from gpucari.cluster._statistics import log_relative_sizes
from gpucari.cluster._tables import Batch, Table

_THREAD_WORTH = 2**20  # the cells, times the starts, that are worth a second thread


class Outcomes(NamedTuple):
    """Where some starts ended."""

    memberships: list[np.ndarray]
    progress: np.ndarray
    log: np.ndarray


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
        self.criteria[numbers] = outcomes.progress["criterion"][places]
        self.converged[numbers] = outcomes.progress["converged"][places]
        for place in places[numbers == self.criteria.argmax()]:  # of equal ones, the first
            self.memberships = [x[place].copy() for x in outcomes.memberships]
            self.history = functools.partial(_history, outcomes.log, place)
            self.sweeps = int(outcomes.progress["turns"][place] + 1) // 2


def _history(log: np.ndarray, start: int) -> np.ndarray:
    return log["criterion"][log["start"] == start]


def search(
    tables: Sequence[Table],
    keys: Sequence[int],
    plan: Plan,
    implementation: Implementation,
    advance: Callable[[int], Any],
) -> list[Found]:
    """Fit tables of one shape and form. The random numbers of each follow from its key."""
    host, found = Batch(tables), [Found(table, plan) for table in tables]
    on_gpu = implementation.on_gpu and isinstance(tables[0].cells, np.ndarray)
    batch = Batch(tables, True) if on_gpu else host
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
        has_twin = (numbers % 2 == 0) & (plan.dimensions > 0)
        all_owners = owners.repeat(1 + has_twin)
        labels = _random_labels(host, plan, all_owners, own_keys.repeat(1 + has_twin))
        places = (1 + has_twin).cumsum() - 1
        twins = places[has_twin] - 1
        for axis in (0, 1) if has_twin.any() else ():
            labels[axis][twins] = _starts.k_means_labels(
                word(own_keys[has_twin], np.full(len(twins), 2 + axis, np.uint64)),
                *(points()[axis][owners[has_twin]], host.exposures[axis][owners[has_twin]]),
                plan.clusters[axis],
                implementation.k_means,
            )
        # The first warm-up evens out the clusters' sizes, which may help or harm. Half skip it.
        first_stages = np.zeros(len(all_owners), int)
        first_stages[twins] = (numbers[has_twin] % 4 == 0) & (len(stages) > 1)
        starts = Starts(all_owners, list(map(one_hot, labels, plan.clusters)))
        for number, stage in enumerate(stages):
            progress = _begin(batch, stage, starts, plan)
            progress["running"] = first_stages <= number
            log = implementation.climb(batch, stage, starts, progress)
        outcomes, criteria = Outcomes(starts.memberships, progress, log), progress["criterion"]
        places[has_twin] -= criteria[twins] >= criteria[twins + 1]
        labels = [x.argmax(axis=1) for x in outcomes.memberships]
        with noting:
            for owner in range(owners[0], owners[-1] + 1):
                own = owners == owner
                found[owner].add(numbers[own], outcomes, labels, places[own])
        advance(len(owners))

    count, cells = len(tables) * plan.starts, tables[0].cells
    threads = 1 if count * cells.size < _THREAD_WORTH else implementation.threads()
    size = count * sum(cells.shape) * max(plan.clusters)
    groups = even_slices(count, max(-(-size // implementation.memberships), threads))
    run_tasks(functools.partial(in_halves_if_needed, work), groups, threads)
    return found


def _begin(batch: Batch, stage: Stage, starts: Starts, plan: Plan) -> np.ndarray:
    """Give every item its likeliest label, and return the starts' progress before any step."""
    progress = np.zeros(len(starts.owners), PROGRESS)
    for axis, memberships in enumerate(starts.memberships):
        memberships[:] = hardened(memberships)
        sizes = memberships.sum(axis=2)
        progress["priors"][:, axis] = (log_relative_sizes(stage, sizes) * sizes).sum(axis=1)
    baselines = np.array([x.one_block_likelihood(stage.family) for x in batch.tables])
    progress["baseline"] = baselines[starts.owners]
    progress["noise"] = TABLE_NOISE * np.array([x.exposure for x in batch.tables])[starts.owners]
    progress["tol"], progress["most_turns"] = plan.tol, 2 * min(plan.max_iter, 2**60)
    return progress


def _random_labels(
    batch: Batch, plan: Plan, owners: np.ndarray, keys: np.ndarray
) -> list[np.ndarray]:
    """Return random starts or, if the user gave one, that one for each table."""
    labels = []
    for axis, n in enumerate(batch.tables[0].cells.shape):
        if plan.given:
            labels.append(np.array([plan.given[axis][batch.tables[i].kept[axis]] for i in owners]))
        else:
            own = word(keys, np.full(len(keys), axis, np.uint64))
            labels.append(_starts.random_labels(own, n, plan.clusters[axis]))
    return labels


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
