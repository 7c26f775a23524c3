"""What the estimators share: checking the settings, and fitting one table or a batch of them."""

from __future__ import annotations

import dataclasses
import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any, Literal, Self

import numpy as np
from sklearn.base import BaseEstimator, BiclusterMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_random_state, validate_data

from gpucari._backends.choice import Work, choose, choose_on_host, estimate
from gpucari._inputs.arguments import CoPartition
from gpucari._inputs.counts import is_sparse
from gpucari._inputs.names import one_copartition
from gpucari._inputs.scalars import as_count
from gpucari._support.arrays import as_cupy, is_instance, on_device, using
from gpucari._support.chunks import even_slices, in_halves_if_needed
from gpucari._support.docstrings import shares_parameters
from gpucari._support.limits import require_room
from gpucari._support.threads import progress_bar, run_tasks, thread_count
from gpucari._support.warning import warn
from gpucari.cluster._batch import Batch
from gpucari.cluster._blas import single_threaded_blas
from gpucari.cluster._climbing import Climber
from gpucari.cluster._implementations import implementation_on
from gpucari.cluster._search import Plan, StartResults, search
from gpucari.cluster._stages import Stage
from gpucari.cluster._statistics import Estimate, statistics_of
from gpucari.cluster._tables import Table, checked_cells, count_table
from gpucari.typing import BackendName, CoPartitionLike, Seed, TableLike

_AXES = ("row", "column")


@dataclasses.dataclass(frozen=True)
class BatchFit:
    """What ``fit_batch`` returns: a batch of co-partitions, which `gpucari.score` takes.

    Attributes
    ----------
    row_labels_, column_labels_ : ndarray, shapes (R, I) and (R, J)
        The labels of each table's best start, from 0.
    criterion_ : ndarray, shape (R,)
        That start's criterion.
    converged_ : ndarray of bool, shape (R,)
        Whether it converged.
    icl_ : ndarray, shape (R,), or None
        For the block models, its integrated completed likelihood.

    Examples
    --------
    >>> tables, truths = gpucari.simulate.poisson_lbm((60, 40), [[4, 1], [1, 4]], size=3, rng=0)
    >>> gpucari.cari(truths, gpucari.cluster.CroInfo(random_state=0).fit_batch(tables))
    array([1., 1., 1.])
    """

    row_labels_: np.ndarray
    column_labels_: np.ndarray
    criterion_: np.ndarray
    converged_: np.ndarray
    icl_: np.ndarray | None = None


class CoClusterer(BiclusterMixin, BaseEstimator):  # type: ignore[misc]
    """An estimator that maximises a criterion by alternating between rows and columns.

    By default its tables are counts, and its criterion is an association for each count.
    """

    def __init__(
        self,
        n_row_clusters: int = 2,
        n_column_clusters: int = 2,
        *,
        n_init: int = 10,
        init: CoPartitionLike | Literal["random"] | None = None,
        max_iter: int = 100,
        tol: float = 5e-5,
        random_state: Seed = None,
        progress: bool = False,
    ) -> None:
        self.n_row_clusters = n_row_clusters
        self.n_column_clusters = n_column_clusters
        self.n_init = n_init
        self.init = init
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.progress = progress

    def _stage(self) -> Stage:
        raise NotImplementedError

    def _removes_margins(self) -> bool:
        """Tell whether a row's or a column's own total says nothing about its cluster."""
        return True

    def _prepared(self, cells: Any, name: str) -> Table:
        return count_table(cells, name, self._removes_margins())

    def _doubt(self, cells: Any) -> str | None:
        """Return a warning if the table can be fitted, but suits another model better."""
        return None

    def _criterion(self, gain: np.ndarray, table: Table) -> np.ndarray:
        return np.maximum(gain / table.exposure, 0.0)

    def _icl(self, found: StartResults, table: Table) -> float | None:
        return None

    def _describe(self, found: StartResults, table: Table) -> None:
        self.delta_ = estimate_from(self._stage(), found.best.memberships, table).means[0]

    def fit(self, X: TableLike, y: object = None) -> Self:
        """Co-cluster a table.

        Parameters
        ----------
        X : array_like, DataFrame or SciPy sparse array, shape (I, J)
            The table. The class says what it may hold.
        y : ignored

        Returns
        -------
        self
        """

        def keep(_: int, found: StartResults, table: Table) -> None:
            runs = [
                _with_all_items(x, kept) for x, kept in zip(found.labels, table.kept, strict=True)
            ]
            best = found.criteria.argmax()
            self.runs_, self.run_criteria_ = (
                CoPartition(*runs),
                self._criterion(found.criteria, table),
            )
            self.row_labels_, self.column_labels_ = (x[best].astype(np.intp) for x in runs)
            self.criterion_history_ = self._criterion(found.best.history(), table)
            self.criterion_ = float(self.criterion_history_[-1])
            self.n_iter_, self.converged_ = (found.best.turns + 1) // 2, found.best.converged
            self._describe(found, table)

        self._fit_each([self._validated(X, reset=True)], self._keys(1), None, keep, "X")
        return self

    @shares_parameters
    def fit_batch(self, tables: Any, *, backend: BackendName | None = None) -> BatchFit:
        """Co-cluster many tables, which is much quicker than a loop over `fit`.

        Member r is what ``fit(tables[r])`` gives on the same backend. The estimator stays as it is.

        Parameters
        ----------
        tables : array of shape (R, I, J), or list of R tables of shape (I, J)
            They are read a chunk at a time, so a memory map may be larger than memory.
        {backend}

        Returns
        -------
        BatchFit
            With NumPy arrays.
        """
        if not isinstance(tables, Sequence) and len(getattr(tables, "shape", ())) != 3:
            found = getattr(tables, "shape", type(tables).__name__)
            raise ValueError(f"tables must be a list or have shape (R, I, J), not {found}")
        return self._fit_batch(tables, self._keys(len(tables)), backend)

    def _fit_batch(
        self, tables: Any, keys: list[int], backend: str | None, with_icl: bool = True
    ) -> BatchFit:
        count = len(tables)
        shape = np.shape(tables[0]) if count else getattr(tables, "shape", (0, 0, 0))[1:]
        if len(shape) != 2:
            raise ValueError(f"tables[0] must have rows and columns, not shape {shape}")
        require_room("the labels", (count, sum(shape)), 8, "fit fewer tables at a time")
        labels = [np.empty((count, n), np.intp) for n in shape]
        criteria, converged, icl = np.empty(count), np.empty(count, bool), list[Any]([0] * count)

        def keep(member: int, found: StartResults, table: Table) -> None:
            if (own := tuple(map(len, table.kept))) != shape:
                raise ValueError(f"tables[{member}] has shape {own}, and tables[0] has {shape}")
            best = found.criteria.argmax()
            for target, runs, kept in zip(labels, found.labels, table.kept, strict=True):
                target[member] = _with_all_items(runs[best, None], kept)
            criteria[member] = self._criterion(found.criteria, table)[best]
            converged[member] = found.best.converged
            icl[member] = self._icl(found, table) if with_icl else None

        self._fit_each(tables, keys, backend, keep, "tables[{}]")
        return BatchFit(*labels, criteria, converged, None if None in icl else np.array(icl))  # type: ignore[call-arg]

    def _fit_each(
        self,
        tables: Any,
        keys: list[int],
        name: str | None,
        keep: Callable[[int, StartResults, Table], None],
        title: str,
    ) -> None:
        """Fit the tables a chunk at a time, and hand each one's results to `keep`."""
        plan, count = self._plan(), len(tables)
        if not count:
            return
        first = tables[0]
        self._require_room(first, plan)
        size = first.nnz if is_sparse(first) else math.prod(np.shape(first))
        work, resident = Work(fitted=count * size * plan.starts), on_device(first)
        if is_sparse(first):
            backend = choose_on_host(name, work).NAME
        else:
            backend = choose(name, estimate(work), resident).NAME
        implementation = implementation_on(backend)
        doubts, unsettled, shrunk = set[str | None](), list[int](), list[tuple[int, ...]]()

        def fit_chunk(chunk: slice) -> None:
            alike: dict[Any, list[tuple[int, Table]]] = {}
            for member in range(chunk.start, chunk.stop):
                cells = checked_cells(tables[member], title.format(member))
                table = self._prepared(cells, title.format(member))
                self._check_shape(table, plan)
                doubts.add(self._doubt(cells))
                alike.setdefault((table.cells.shape, type(table.cells)), []).append((member, table))
            for group in alike.values():
                members, own = zip(*group, strict=True)
                climber = Climber(own, implementation, plan.max_iter, plan.tol)
                results = search(climber, [keys[i] for i in members], plan, advance)
                for member, found, table in zip(members, results, own, strict=True):
                    keep(member, found, table)
                    unsettled.append(int(found.cut_short.sum()))
                    best = (x[found.criteria.argmax()] for x in found.labels)
                    left = tuple(int(np.count_nonzero(np.bincount(x))) for x in best)
                    if left != plan.clusters:
                        shrunk.append(left)

        threads = implementation.threads()
        held = count * max(size, plan.starts * sum(np.shape(first)))
        chunks = even_slices(count, threads * -(-held // (threads * implementation.cells)))
        with (
            single_threaded_blas(),
            using(as_cupy(first).device.id if resident else None),
            progress_bar(self.progress, count * plan.starts, "start") as advance,
        ):
            run_tasks(lambda chunk: in_halves_if_needed(fit_chunk, chunk), chunks, threads)
        for doubt in filter(None, doubts):
            warn(doubt)
        _warn_of_trouble(plan, count, sum(unsettled), shrunk)

    def _validated(self, X: Any, reset: bool) -> Any:
        """Apply scikit-learn's checks, except to the inputs of which our errors say more."""
        ours = is_instance(X, "pandas", "DataFrame") or np.ma.isMaskedArray(X)
        ours = ours or hasattr(X, "row_ids") or on_device(X)
        options = {"accept_sparse": ("csr", "csc", "coo"), "ensure_all_finite": False}
        return validate_data(self, X, reset=reset, skip_check_array=ours, **options)

    def _plan(self) -> Plan:
        names = [f"n_{axis}_clusters" for axis in _AXES]
        rows, columns = (as_count(getattr(self, name), name) for name in names)
        if not isinstance(self.tol, numbers.Real) or not float(self.tol) >= 0:
            raise ValueError(f"tol must be a number of at least 0, not {self.tol!r}")
        given = None
        if not isinstance(self.init, str | None):
            given, coded = [], one_copartition(self.init, "init", type(self).__name__)
            for axis, (labels, codes), most in zip(_AXES, coded, (rows, columns), strict=True):
                if len(labels) > most:
                    raise ValueError(
                        f"init has {len(labels)} {axis} clusters, and n_{axis}_clusters is {most}"
                    )
                given.append(codes.astype(np.intp))
        elif self.init not in (None, "random"):
            raise ValueError(f"init must be None, 'random' or a co-partition, not {self.init!r}")
        starts, max_iter = as_count(self.n_init, "n_init"), as_count(self.max_iter, "max_iter")
        return Plan(
            self._stage(),
            (rows, columns),
            1 if given else starts,
            max_iter,
            float(self.tol),
            self._removes_margins(),
            self.init is None,
            given,
        )

    def _keys(self, count: int) -> list[int]:
        """Return the key of each table's random numbers, as so many calls of `fit` would draw."""
        if isinstance(self.random_state, np.random.Generator):
            return [int(self.random_state.integers(2**31 - 1)) for _ in range(count)]
        state = check_random_state(self.random_state)
        if isinstance(self.random_state, numbers.Integral):
            return [int(state.randint(2**31 - 1))] * count
        return state.randint(2**31 - 1, size=count).tolist()

    def _check_shape(self, table: Table, plan: Plan) -> None:
        for axis, (kind, name) in enumerate(zip(_AXES, ("n_samples", "n_features"), strict=True)):
            size, used = len(table.kept[axis]), table.cells.shape[axis]
            if plan.clusters[axis] > used:
                which = " that are not all zero" * self._removes_margins()
                raise ValueError(
                    f"n_{kind}_clusters is {plan.clusters[axis]}, but the table has only {used} "
                    f"{kind}(s){which} ({name} = {size})"
                )
            if plan.given and len(plan.given[axis]) != size:
                raise ValueError(f"init labels {len(plan.given[axis])} {kind}s, and X has {size}")

    def _require_room(self, X: Any, plan: Plan) -> None:
        """Refuse a fit whose copies of the table, starts at work and kept labels would not fit."""
        if len(shape := tuple(getattr(X, "shape", ()))) != 2:
            return
        clusters, entries = min(max(plan.clusters), max(shape)), X.nnz if is_sparse(X) else 0
        items = min(sum(shape), 2 * entries) if entries and self._removes_margins() else sum(shape)
        working = 96 * clusters * (items + clusters) * min(plan.starts, thread_count())
        require_room(
            f"a fit of {shape[0]:,} x {shape[1]:,}, with labels",
            (sum(shape),),
            48 + plan.starts + 16 * min(clusters, items),
            "ask for fewer clusters or starts",
            besides=working + (56 * entries if is_sparse(X) else 24 * math.prod(shape)),
        )

    def _block_shape(self) -> tuple[int, ...]:
        return self.delta_.shape

    @property
    def rows_(self) -> np.ndarray:
        """Which rows lie in each block, as scikit-learn's biclustering tools expect."""
        return self.row_labels_ == np.indices(self._block_shape())[0].reshape(-1, 1)

    @property
    def columns_(self) -> np.ndarray:
        """Which columns lie in each block."""
        return self.column_labels_ == np.indices(self._block_shape())[1].reshape(-1, 1)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.positive_only = True
        return tags


def estimate_from(stage: Stage, memberships: list[np.ndarray], table: Table) -> Estimate:
    """Return the parameters and the log-likelihood for one table's memberships."""
    rows, columns = (x[None] for x in memberships)
    statistics = statistics_of(Batch([table]), 0, columns, np.zeros(1, int), stage.family)
    return statistics.estimate(stage, rows)


def _with_all_items(runs: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Add the all-zero rows or columns to each run's labels, in its largest cluster."""
    if kept.all():
        return runs
    labels = np.empty((len(runs), len(kept)), runs.dtype)
    labels.T[:] = [np.bincount(run).argmax() for run in runs]
    labels[:, kept] = runs
    return labels


def _warn_of_trouble(plan: Plan, count: int, unsettled: int, shrunk: list[tuple[int, ...]]) -> None:
    if unsettled:
        warn(
            f"{unsettled} of {count * plan.starts} starts had not converged after "
            f"max_iter={plan.max_iter} sweeps; raise max_iter or tol",
            ConvergenceWarning,
        )
    if shrunk:
        which = "the fit" if count == 1 else f"{len(shrunk)} of {count} fits lost clusters; one"
        found, asked = ("{} x {}".format(*x) for x in (min(shrunk), plan.clusters))
        warn(
            f"{which} ended with {found} of the {asked} clusters asked for; "
            "ask for fewer, or use other starts",
            ConvergenceWarning,
        )
