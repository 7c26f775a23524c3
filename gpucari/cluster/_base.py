"""What the estimators share: checking the settings, and fitting one table or a batch of them."""

from __future__ import annotations

import copy
import dataclasses
import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any, Literal, Self

import numpy as np
from sklearn.base import BaseEstimator, BiclusterMixin
from sklearn.utils.validation import check_array, check_random_state, validate_data

from gpucari._backends.loading import steps_down
from gpucari._inputs.arguments import CoPartition, as_axes
from gpucari._inputs.counts import stored_size
from gpucari._inputs.keys import check_same_keys, fitted_indexes, table_indexes, without_pandas
from gpucari._inputs.names import one_copartition
from gpucari._inputs.scalars import as_count
from gpucari._inputs.table_forms import is_sparse, plain_table
from gpucari._support.chunks import even_slices, in_halves_if_needed
from gpucari._support.docstrings import shares_parameters
from gpucari._support.limits import require_room
from gpucari._support.threads import progress_bar, run_tasks, thread_count
from gpucari.cluster._data.missing import (
    Kept,
    Observed,
    checked_cells,
    nonzero_items,
    observed,
    observed_items,
    only_kept,
    refuse_missing,
)
from gpucari.cluster._data.tables import PreparedTable, corrected_table, refuse_negative
from gpucari.cluster._em.loops import running_on
from gpucari.cluster._em.objectives import Objective
from gpucari.cluster._em.optima import Optimum
from gpucari.cluster._em.runner import EMRunner
from gpucari.cluster._em.statistics import TableInBatch
from gpucari.cluster._fitted import unfitted_on_failure
from gpucari.cluster._search.multistart import search
from gpucari.cluster._search.results import StartResults
from gpucari.cluster._search.settings import Settings
from gpucari.cluster._warnings import FitWarnings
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

    absent = "zero"  # unless an estimator has this argument, and had it when it was pickled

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

    def _objective(self) -> Objective:
        raise NotImplementedError

    def _removes_margins(self) -> bool:
        """Tell whether a row's or a column's own total says nothing about its cluster."""
        return True

    def _checked_cells(self, X: Any, name: str) -> Any:
        """Check the cells of a table, to be fitted or predicted."""
        cells = checked_cells(X, name)
        refuse_missing(cells, name)
        refuse_negative(cells, name)
        return cells

    def _items_with_data(self, cells: Any) -> Kept:
        """Tell which rows and columns say anything about their cluster. Only those are fitted."""
        if self._removes_margins():
            return nonzero_items(cells)
        return observed_items(cells, self.absent == "missing")

    def _observed(self, cells: Any) -> Observed:
        return observed(cells)

    def _prepared(self, given: Observed, kept: Kept, name: str) -> PreparedTable:
        return corrected_table(given, kept, name)

    def _mismatch_warning(self, cells: Any) -> str | None:
        """Return a warning if the table can be fitted, but suits another model better."""
        return None

    def _floor_warning(self, results: StartResults) -> str | None:
        """Return a warning if an arbitrary bound on the parameters has decided a fit."""
        return None

    def _criterion(self, gain: np.ndarray, table: PreparedTable) -> np.ndarray:
        return np.maximum(gain / table.exposure, 0.0)

    def _icl(self, optimum: Optimum, member: TableInBatch) -> float | None:
        return None

    def _describe(self, optimum: Optimum, member: TableInBatch) -> None:
        self.delta_ = member.m_step(self._objective(), optimum.memberships).means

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
        with unfitted_on_failure(self):
            self._check_keys_of_init(X, "X")
            tables = [self._validated(X, reset=True)]
            self._fit_each(tables, self._keys(1), None, lambda _, found: self._adopt(found), "X")
        return self

    def _adopt(self, results: StartResults) -> None:
        """Set the fitted attributes."""
        table, best = results.in_batch.table, results.best
        self.runs_ = CoPartition(*results.labels_of_all_items())
        self.run_criteria_ = self._criterion(results.criteria, table)
        self.row_labels_, self.column_labels_ = (
            x[results.best_number].astype(np.intp) for x in self.runs_
        )
        self.criterion_history_ = self._criterion(best.history(), table)
        self.criterion_ = float(self.criterion_history_[-1])
        self.n_iter_, self.converged_ = (best.turns + 1) // 2, best.converged
        self._describe(best, results.in_batch)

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
        count = len(tables)
        shape = np.shape(tables[0]) if count else getattr(tables, "shape", (0, 0, 0))[1:]
        if len(shape) != 2:
            raise ValueError(f"tables[0] must have rows and columns, not shape {shape}")
        for member, table in enumerate(tables if isinstance(tables, Sequence) else ()):
            if (own := np.shape(table)) != shape:
                raise ValueError(f"tables[{member}] has shape {own}, and tables[0] has {shape}")
        require_room("the labels", (count, sum(shape)), 8, "fit fewer tables at a time")
        labels = [np.empty((count, n), np.intp) for n in shape]
        criteria, converged, icl = np.empty(count), np.empty(count, bool), list[Any]([0] * count)

        def keep(member: int, results: StartResults) -> None:
            table = results.in_batch.table
            labels[0][member], labels[1][member] = results.best_labels()
            criteria[member] = self._criterion(results.criteria, table)[results.best_number]
            converged[member] = results.best.converged
            icl[member] = self._icl(results.best, results.in_batch)

        self._fit_each(tables, self._keys(count), backend, keep, "tables[{}]")
        return BatchFit(*labels, criteria, converged, None if None in icl else np.array(icl))  # type: ignore[call-arg]

    def _fit_list(
        self, tables: list[Any], keys: list[int], backend: str | None, whole: bool
    ) -> list[Any]:
        """Return a fitted copy for each table if they are wanted `whole`, and else its labels."""
        fits: list[Any] = [None] * len(tables)

        def keep(member: int, results: StartResults) -> None:
            if whole:
                fits[member] = fit = copy.copy(self)
                fit._match_names(tables[member], reset=True)
                fit._adopt(results)
            else:
                fits[member] = results.best_labels()

        self._fit_each(tables, keys, backend, keep, "tables[{}]")
        return fits

    @steps_down
    def _fit_each(
        self,
        tables: Any,
        keys: list[int],
        name: str | None,
        keep: Callable[[int, StartResults], None],
        title: str,
    ) -> None:
        """Fit the tables a chunk at a time, and hand each one's results to `keep`."""
        settings, count = self._settings(), len(tables)
        if not count:
            return
        # The members of a list may differ in form, and in their number of entries.
        kinds = list(tables) if isinstance(tables, Sequence) else [tables[0]]
        for member, table in enumerate(kinds):
            self._check_keys_of_init(table, title.format(member))
        self._require_room(max(kinds, key=lambda x: self._bytes_needed(x, settings)), settings)
        held = count * max(*map(stored_size, kinds), settings.n_starts * sum(np.shape(kinds[0])))
        fit_warnings = FitWarnings(settings.max_iter)

        def fit_chunk(chunk: slice) -> None:
            alike: dict[Any, list[tuple[int, PreparedTable]]] = {}
            for member in range(chunk.start, chunk.stop):
                table = self._checked_table(
                    tables[member], title.format(member), settings, fit_warnings
                )
                alike.setdefault(table.form, []).append((member, table))
            for group in alike.values():
                members, own = zip(*group, strict=True)
                runner = EMRunner(own, implementation, settings.max_iter, settings.tol)
                found = search(runner, [keys[i] for i in members], settings, advance)
                for member, results in zip(members, found, strict=True):
                    keep(member, results)
                    fit_warnings.note(results, self._floor_warning(results))

        with (
            running_on(name, tables, settings.n_starts) as implementation,
            progress_bar(self.progress, count * settings.n_starts, "start") as advance,
        ):
            threads = implementation.threads()
            chunks = even_slices(count, threads * -(-held // (threads * implementation.max_cells)))
            run_tasks(lambda chunk: in_halves_if_needed(fit_chunk, chunk), chunks, threads)
        fit_warnings.warn()

    def _checked_table(
        self, X: Any, name: str, settings: Settings, fit_warnings: FitWarnings
    ) -> PreparedTable:
        cells = self._checked_cells(X, name)
        kept = self._items_with_data(cells)
        if not kept[0].any():
            if self._removes_margins():
                raise ValueError(f"{name} must have a positive, finite total, not 0.0")
            raise ValueError(f"{name} has no observed cell")
        given = self._observed(only_kept(cells, kept))
        table = self._prepared(given, kept, name)
        self._check_shape(table, settings)
        fit_warnings.messages.add(self._mismatch_warning(given.cells))
        return table

    def _validated(self, X: Any, reset: bool) -> Any:
        """Return a `plain_table`. scikit-learn checks it too, since its tools expect its words."""
        table = plain_table(X, "X", self.absent == "missing")
        check_array(
            table, accept_sparse=True, ensure_all_finite=False, estimator=self, input_name="X"
        )
        self._match_names(X, reset)
        return table

    def _match_names(self, X: Any, reset: bool) -> None:
        """Remember the keys of a table's rows and columns, or check new rows against them."""
        validate_data(self, X, reset=reset, skip_check_array=True)
        rows, columns = table_indexes(X)
        if reset:
            self._table_indexes = without_pandas(rows), without_pandas(columns)
        else:
            check_same_keys({"the fitted columns": fitted_indexes(self)[1], "X.columns": columns})

    def _check_keys_of_init(self, X: Any, name: str) -> None:
        if not isinstance(self.init, str | None):
            stacks = as_axes(self.init, "init", True, type(self).__name__)
            for stack, indexes in zip(stacks, table_indexes(X), strict=True):
                check_same_keys({name: indexes, stack.name: stack.indexes})

    def _settings(self) -> Settings:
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
        return Settings(
            self._objective(),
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

    def _check_shape(self, table: PreparedTable, settings: Settings) -> None:
        for axis, (kind, name) in enumerate(zip(_AXES, ("n_samples", "n_features"), strict=True)):
            size, used = len(table.kept[axis]), table.cells.shape[axis]
            if settings.n_clusters[axis] > used:
                which = (
                    "that are not all zero" if self._removes_margins() else "with an observed cell"
                )
                raise ValueError(
                    f"n_{kind}_clusters is {settings.n_clusters[axis]}, but the table has only "
                    f"{used} {kind}(s) {which} ({name} = {size})"
                )
            if settings.initial_labels and (labelled := len(settings.initial_labels[axis])) != size:
                raise ValueError(f"init labels {labelled} {kind}s, and X has {size}")

    def _bytes_needed(self, X: Any, settings: Settings) -> int:
        """Estimate the memory for the copies of a table, the starts at work and the kept labels."""
        if len(shape := tuple(getattr(X, "shape", ()))) != 2:
            return 0
        clusters, entries = min(max(settings.n_clusters), max(shape)), X.nnz if is_sparse(X) else 0
        items = min(sum(shape), 2 * entries) if entries and self._removes_margins() else sum(shape)
        working = 96 * clusters * (items + clusters) * min(settings.n_starts, thread_count())
        labels = sum(shape) * (48 + settings.n_starts + 16 * min(clusters, items))
        return working + labels + self._bytes_of_copies(X)

    def _bytes_of_copies(self, X: Any) -> int:
        """Estimate the memory that it takes to check a table and bring it into its best form."""
        copies = 56 * X.nnz if is_sparse(X) else 24 * math.prod(X.shape)
        return copies * (2 if self.absent == "missing" else 1)

    def _require_room(self, X: Any, settings: Settings) -> None:
        if needed := self._bytes_needed(X, settings):
            require_room("a fit", X.shape, 0, "ask for fewer clusters or starts", besides=needed)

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

    def __sklearn_clone__(self) -> Self:
        twin = super().__sklearn_clone__()
        twin.init = copy.deepcopy(self.init)  # a fitted estimator is data here, so it stays fitted
        return twin

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.positive_only = True
        return tags
