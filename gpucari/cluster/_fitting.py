"""What the estimators share: checking the table, running the starts, and keeping the best."""

import functools
import numbers
import threading
import warnings
from typing import Any, Literal, Self

import numpy as np
from sklearn.base import BaseEstimator, BiclusterMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_random_state, validate_data
from threadpoolctl import ThreadpoolController

from gpucari._backends.choice import Work, choose_on_host
from gpucari._inputs.copartitions import CoPartition
from gpucari._inputs.counts import is_sparse
from gpucari._inputs.names import one_copartition
from gpucari._inputs.scalars import as_count
from gpucari._support.arrays import is_instance, label_dtype
from gpucari._support.limits import require_room
from gpucari._support.threads import progress_bar, run_tasks, thread_count
from gpucari.association._measures import CountTable
from gpucari.cluster._alternation import Run, alternate
from gpucari.cluster._members import Hard
from gpucari.cluster._starts import Maps
from gpucari.cluster._steps import Model
from gpucari.typing import CoPartitionLike, Seed, TableLike

_thread_pools = functools.cache(ThreadpoolController)


class CoClusterer(BiclusterMixin, BaseEstimator):  # type: ignore[misc]
    """An estimator that maximises a criterion by alternating between rows and columns."""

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

    def _model(self) -> Model:
        raise NotImplementedError

    def _criterion(self, per_count: np.ndarray, table: CountTable) -> np.ndarray:
        return per_count

    def _describe(self, best: Run, table: CountTable) -> None:
        self.delta_ = best.lift

    def fit(self, X: TableLike, y: object = None) -> Self:
        """Co-cluster a table.

        Parameters
        ----------
        X : array_like, DataFrame or SciPy sparse array, shape (I, J)
            Counts, or other non-negative weights.
        y : ignored

        Returns
        -------
        self
        """
        model, table = self._model(), self._table(X)
        occupied = [table.row_sums > 0, table.column_sums > 0]
        best, labels, criteria, unsettled = self._run_starts(model, table, occupied)
        if unsettled:
            warnings.warn(
                f"{unsettled} of {len(criteria)} starts had not converged after "
                f"max_iter={self.max_iter} sweeps; raise max_iter or tol",
                ConvergenceWarning,
                stacklevel=2,
            )
        self.runs_, self.run_criteria_ = CoPartition(*labels), self._criterion(criteria, table)
        winner = criteria.argmax()
        self.row_labels_, self.column_labels_ = (axis[winner].astype(np.intp) for axis in labels)
        self.criterion_history_ = self._criterion(np.array(best.history), table)
        self.criterion_ = float(self.criterion_history_[-1])
        self.n_iter_, self.converged_ = best.sweeps, best.converged
        self._describe(best, table)
        asked = self.n_row_clusters, self.n_column_clusters
        if (found := tuple(len(np.unique(members.labels)) for members in best.members)) != asked:
            warnings.warn(
                f"the fit ended with {found[0]} x {found[1]} of the {asked[0]} x {asked[1]} "
                "clusters asked for; ask for fewer, or use other starts",
                ConvergenceWarning,
                stacklevel=2,
            )
        return self

    def _table(self, X: Any) -> CountTable:
        # These are left to CountTable, whose messages say more: where an entry is missing, say.
        ours = (
            is_instance(X, "pandas", "DataFrame") or np.ma.isMaskedArray(X) or hasattr(X, "row_ids")
        )
        options = {"accept_sparse": ("csr", "csc", "coo"), "ensure_all_finite": False}
        checked = validate_data(self, X, skip_check_array=ours, **options)
        self._require_room(checked)
        table = CountTable.of(checked, "X")
        for axis, name, lines, size in zip(
            ("row", "column"),
            ("n_samples", "n_features"),
            table.occupied_shape(),
            table.cells.shape,
            strict=True,
        ):
            clusters = as_count(getattr(self, f"n_{axis}_clusters"), f"n_{axis}_clusters")
            if clusters > lines:
                raise ValueError(
                    f"n_{axis}_clusters is {clusters}, but the table has only {lines} "
                    f"{axis}(s) that are not all zero ({name} = {size})"
                )
        if not isinstance(self.tol, numbers.Real) or not float(self.tol) >= 0:
            raise ValueError(f"tol must be a number of at least 0, not {self.tol!r}")
        return table

    def _require_room(self, X: Any) -> None:
        """Refuse a fit whose copies of the table, starts at work and kept labels would not fit."""
        if len(shape := tuple(getattr(X, "shape", ()))) != 2:
            return
        clusters = max(
            as_count(getattr(self, name), name) for name in ("n_row_clusters", "n_column_clusters")
        )
        starts = as_count(self.n_init, "n_init")
        entries = X.nnz if is_sparse(X) else 0
        # All-zero lines take no part.
        lines = min(sum(shape), 2 * entries) if entries else sum(shape)
        working = (
            48 * min(clusters, max(shape)) * lines * min(starts, thread_count()) + 56 * entries
        )
        each = 48 + starts + 16 * min(clusters, lines)
        require_room(
            f"a fit of {shape[0]:,} x {shape[1]:,}, with labels",
            (sum(shape),),
            each,
            "ask for fewer clusters or starts",
            besides=working,
        )

    def _run_starts(
        self, model: Model, table: CountTable, occupied: list[np.ndarray]
    ) -> tuple[Run, list[np.ndarray], np.ndarray, int]:
        """Return the best run, every run's labels and criterion, and how many did not converge."""
        clusters = self.n_row_clusters, self.n_column_clusters
        cells = table.cells
        if not all(axis.all() for axis in occupied):
            cells = cells[occupied[0]][:, occupied[1]]
        improve = functools.partial(
            alternate,
            (cells, cells.T.tocsr()),
            max_iter=as_count(self.max_iter, "max_iter"),
            tol=self.tol,
        )
        given, seeds, hard = (
            self._given_start(occupied),
            self._seeds(),
            _hard_kind(table, self.n_init),
        )
        margins = table.row_sums[occupied[0]], table.column_sums[occupied[1]]
        maps = Maps(CountTable(cells, *margins, table.total), clusters)
        labels = [
            np.empty((len(seeds), len(lines)), label_dtype(k))
            for lines, k in zip(occupied, clusters, strict=True)
        ]
        criteria, converged = np.full(len(seeds), -np.inf), np.zeros(len(seeds), bool)
        best: list[Run] = []
        lock = threading.Lock()

        def settle(start: list[Hard], warm_ups: list[Model]) -> Run:
            for stage in warm_ups:
                labelled = [members.labels for members in improve(start, stage).members]
                start = list(map(hard, labelled, clusters))
            return improve(start, model)

        def work(number: int) -> None:
            rng = np.random.default_rng(seeds[number])
            drawn = (rng.permutation(n) % k for n, k in zip(cells.shape, clusters, strict=True))
            start, runs = list(map(hard, given or drawn, clusters)), []
            # Every other start also tries the map, and the rest keep the runs varied.
            if self.init is None and number % 2 == 0 and min(clusters) > 1:
                # The first warm-up evens out the clusters' sizes, which may help or harm.
                runs.append(settle(maps.start(hard, rng), model.warm_ups()[number % 4 == 0 :]))
            runs.append(settle(start, [] if given else model.warm_ups()))
            run = max(runs, key=lambda own: own.history[-1])
            for axis, lines, members in zip(labels, occupied, run.members, strict=True):
                axis[number] = members.sizes.argmax()
                axis[number, lines] = members.labels
            with lock:  # only the best run is held; of equal ones, the first
                criteria[number], converged[number] = run.history[-1], run.converged
                if criteria.argmax() == number:
                    best[:] = [run]
            advance(1)

        with (
            _thread_pools().limit(limits=1, user_api="blas"),
            progress_bar(self.progress, len(seeds), "start") as advance,
        ):
            run_tasks(work, range(len(seeds)), thread_count())
        return best[0], labels, criteria, int((~converged).sum())

    def _seeds(self) -> np.ndarray:
        starts = as_count(self.n_init, "n_init") if isinstance(self.init, str | None) else 1
        if isinstance(self.random_state, np.random.Generator):
            return self.random_state.integers(2**31 - 1, size=starts)
        return check_random_state(self.random_state).randint(2**31 - 1, size=starts)

    def _given_start(self, occupied: list[np.ndarray]) -> list[np.ndarray] | None:
        if isinstance(self.init, str | None):
            if self.init not in (None, "random"):
                raise ValueError(
                    f"init must be None, 'random' or a co-partition, not {self.init!r}"
                )
            return None
        start = []
        coded = one_copartition(self.init, "init", type(self).__name__)
        for axis, (names, codes), lines in zip(("row", "column"), coded, occupied, strict=True):
            clusters = getattr(self, f"n_{axis}_clusters")
            if len(codes) != len(lines):
                raise ValueError(f"init labels {len(codes)} {axis}s, and X has {len(lines)}")
            if len(names) > clusters:
                raise ValueError(
                    f"init has {len(names)} {axis} clusters, and n_{axis}_clusters is {clusters}"
                )
            start.append(codes[lines])
        return start

    @property
    def rows_(self) -> np.ndarray:
        """Which rows lie in each block, as scikit-learn's biclustering tools expect."""
        clusters = np.arange(self.delta_.size) // self.delta_.shape[1]
        return self.row_labels_ == clusters[:, None]

    @property
    def columns_(self) -> np.ndarray:
        """Which columns lie in each block."""
        clusters = np.arange(self.delta_.size) % self.delta_.shape[1]
        return self.column_labels_ == clusters[:, None]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.positive_only = True
        return tags


def _hard_kind(table: CountTable, starts: int) -> type[Hard]:
    if choose_on_host(None, Work(fitted=table.cells.nnz * starts)).NAME == "numpy":
        return Hard
    from gpucari.cluster._compiled import CompiledHard

    return CompiledHard
