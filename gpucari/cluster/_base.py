"""What the estimators share: the way from a user's tables to the fitted attributes."""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, Literal, Self

import numpy as np
from sklearn.base import BaseEstimator, BiclusterMixin
from sklearn.utils.validation import check_array, validate_data

from gpucari._backends.loading import steps_down
from gpucari._inputs.arguments import CoPartition
from gpucari._inputs.counts import stored_size
from gpucari._inputs.keys import check_same_keys, fitted_indexes, table_indexes, without_pandas
from gpucari._inputs.table_forms import plain_table
from gpucari._support.chunks import even_slices, in_halves_if_needed
from gpucari._support.docstrings import shares_parameters
from gpucari._support.limits import require_room
from gpucari._support.threads import run_tasks
from gpucari._support.warning import Notice
from gpucari.cluster._batch_fit import BatchFit, shape_of_tables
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
from gpucari.cluster._dispersion import MOST_ROUNDS
from gpucari.cluster._em.loops import Loop, running_on
from gpucari.cluster._em.objectives import Objective
from gpucari.cluster._em.optima import Optimum
from gpucari.cluster._em.runner import EMRunner
from gpucari.cluster._em.statistics import TableInBatch
from gpucari.cluster._fitted import unfitted_on_failure
from gpucari.cluster._memory import bytes_to_fit, require_room_to_fit
from gpucari.cluster._parameters import (
    check_keys_of_init,
    check_shape,
    checked_settings,
    draw_seeds,
)
from gpucari.cluster._search.multistart import search
from gpucari.cluster._search.progress import SILENT, Progress, reporting
from gpucari.cluster._search.results import StartResults
from gpucari.cluster._search.settings import Settings
from gpucari.cluster._warnings import FitWarnings
from gpucari.typing import BackendName, CoPartitionLike, Seed, TableLike

_LABEL_BYTES = np.dtype(np.intp).itemsize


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

    # A subclass describes its model by the next methods.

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

    def _revised(self, table: PreparedTable, results: StartResults | None) -> PreparedTable | None:
        """Return another form of the table, if its fit, or else one block, shows the need."""
        return None

    def _criterion(self, gain: np.ndarray, table: PreparedTable) -> np.ndarray:
        """Turn what EM has gained over a single block into the criterion that users see."""
        return np.maximum(gain / table.exposure, 0.0)

    def _icl(self, optimum: Optimum, in_batch: TableInBatch) -> float | None:
        return None

    def _set_model(self, optimum: Optimum, in_batch: TableInBatch) -> None:
        """Set the fitted attributes that only this model has."""
        self.delta_ = in_batch.m_step(self._objective(), optimum.memberships).means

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
            check_keys_of_init(self, X, "X")
            table = self._validated(X, reset=True)
            seeds = draw_seeds(self.random_state, 1)
            fit_warnings = self._fit_each(
                [table], seeds, None, lambda _, found: self._set_fitted(found), "X"
            )
            fit_warnings.warn()
        return self

    def _set_fitted(self, results: StartResults) -> None:
        """Set all the fitted attributes."""
        table = results.in_batch.table
        best = results.best
        self.runs_ = CoPartition(*results.labels_of_all_items())
        self.run_criteria_ = self._criterion(results.criteria, table)
        self.row_labels_ = self.runs_.rows[results.best_number].astype(np.intp)
        self.column_labels_ = self.runs_.columns[results.best_number].astype(np.intp)
        self.criterion_history_ = self._criterion(best.history(), table)
        self.criterion_ = float(self.criterion_history_[-1])
        self.n_iter_ = math.ceil(best.turns / 2)
        self.converged_ = best.converged
        self._set_model(best, results.in_batch)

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
        n_rows, n_columns = shape_of_tables(tables)
        n_tables = len(tables)
        hint = "fit fewer tables at a time"
        require_room("the labels", (n_tables, n_rows + n_columns), _LABEL_BYTES, hint)
        row_labels = np.empty((n_tables, n_rows), np.intp)
        column_labels = np.empty((n_tables, n_columns), np.intp)
        criteria = np.empty(n_tables)
        converged = np.empty(n_tables, bool)
        icls: list[float | None] = [None] * n_tables

        def keep(index: int, results: StartResults) -> None:
            row_labels[index], column_labels[index] = results.best_labels()
            of_starts = self._criterion(results.criteria, results.in_batch.table)
            criteria[index] = of_starts[results.best_number]
            converged[index] = results.best.converged
            icls[index] = self._icl(results.best, results.in_batch)

        seeds = draw_seeds(self.random_state, n_tables)
        self._fit_each(tables, seeds, backend, keep, "tables[{}]").warn()
        icl = None if None in icls else np.array(icls)
        return BatchFit(row_labels, column_labels, criteria, converged, icl)

    def _fit_list(
        self,
        tables: list[Any],
        seeds: list[int],
        backend: str | None,
        whole: bool,
    ) -> list[tuple[Any, list[Notice]]]:
        """Return each table's fit with its warnings, which are not given.

        A fit is a fitted copy if it is wanted `whole`, and otherwise its labels. The `seeds` serve
        unless the estimator has its own.
        """
        if self.random_state is not None:
            seeds = draw_seeds(copy.deepcopy(self.random_state), 1) * len(tables)
        fits: list[Any] = [None] * len(tables)

        def keep(index: int, results: StartResults) -> None:
            if not whole:
                fits[index] = results.best_labels()
                return
            fit = copy.copy(self)
            fit._match_names(tables[index], reset=True)
            fit._set_fitted(results)
            fits[index] = fit

        fit_warnings = self._fit_each(tables, seeds, backend, keep, "X")
        return [(fit, fit_warnings.about([index])) for index, fit in enumerate(fits)]

    @steps_down
    def _fit_each(
        self,
        tables: Any,
        seeds: list[int],
        backend: str | None,
        keep: Callable[[int, StartResults], None],
        name_format: str,
    ) -> FitWarnings:
        """Fit the tables a chunk at a time, and hand each one's index and results to `keep`."""
        settings = checked_settings(self)
        fit_warnings = FitWarnings(settings.max_iter)
        n_tables = len(tables)
        if not n_tables:
            return fit_warnings
        # The members of a list may differ in form, and in their number of entries.
        distinct = list(tables) if isinstance(tables, Sequence) else [tables[0]]
        for index, table in enumerate(distinct):
            check_keys_of_init(self, table, name_format.format(index))
        absent_is_missing = self.absent == "missing"
        largest = max(distinct, key=lambda X: bytes_to_fit(X, settings, absent_is_missing))
        require_room_to_fit(largest, settings, absent_is_missing)

        def fit_chunk(chunk: slice) -> None:
            by_form: dict[Any, dict[int, PreparedTable]] = {}
            for index in range(chunk.start, chunk.stop):
                name = name_format.format(index)
                table = self._checked_table(tables[index], name, settings, fit_warnings, index)
                by_form.setdefault(table.form, {})[index] = table
            for alike in by_form.values():
                found = self._search(
                    alike, seeds, settings, loop, progress if n_tables == 1 else SILENT
                )
                for index, results in found.items():
                    keep(index, results)
                    fit_warnings.add_fit(index, results)
                    fit_warnings.add_message(index, self._floor_warning(results))
                if n_tables > 1:
                    progress.advance(len(alike))

        # A table holds its cells, or if that is more the labels of its starts.
        n_labels = settings.n_starts * sum(np.shape(distinct[0]))
        n_values = n_tables * max(n_labels, *map(stored_size, distinct))
        with (
            running_on(backend, tables, settings.n_starts) as loop,
            reporting(self.progress) as progress,
        ):
            if n_tables > 1:
                progress.begin("table", n_tables)
            threads = loop.threads()
            chunks_per_thread = math.ceil(n_values / (threads * loop.max_cells))
            chunks = even_slices(n_tables, threads * chunks_per_thread)
            run_tasks(lambda chunk: in_halves_if_needed(fit_chunk, chunk), chunks, threads)
        return fit_warnings

    def _search(
        self,
        tables: dict[int, PreparedTable],
        seeds: list[int],
        settings: Settings,
        loop: Loop,
        progress: Progress,
    ) -> dict[int, StartResults]:
        """Fit tables of one form, by their indices. Any that is then revised is fitted again."""
        found: dict[int, StartResults] = {}
        for _ in range(MOST_ROUNDS):
            runner = EMRunner(list(tables.values()), loop, settings.max_iter, settings.tol)
            progress.describe_by(functools.partial(self._in_words, runner.host.tables[0]))
            results = search(runner, [seeds[index] for index in tables], settings, progress)
            found.update(zip(tables, results, strict=True))
            revised = {index: self._revised(table, found[index]) for index, table in tables.items()}
            tables = {index: table for index, table in revised.items() if table is not None}
            if not tables:
                break
        return found

    def _in_words(self, table: PreparedTable, gain: float) -> str:
        return f"best {self._criterion(np.array(gain), table):.7g}"

    def _checked_table(
        self, X: Any, name: str, settings: Settings, fit_warnings: FitWarnings, index: int
    ) -> PreparedTable:
        """Check a table, leave out what holds no data, and bring it into the form that EM takes."""
        cells = self._checked_cells(X, name)
        kept = self._items_with_data(cells)
        if not kept[0].any():
            if self._removes_margins():
                raise ValueError(f"{name} must have a positive, finite total, not 0.0")
            raise ValueError(f"{name} has no observed cell")
        given = self._observed(only_kept(cells, kept))
        table = self._prepared(given, kept, name)
        check_shape(table, settings)
        fit_warnings.add_message(index, self._mismatch_warning(given.cells))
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

    def _block_shape(self) -> tuple[int, ...]:
        return self.delta_.shape

    @property
    def rows_(self) -> np.ndarray:
        """Which rows lie in each block, as scikit-learn's biclustering tools expect."""
        return self.row_labels_ == self._clusters_of_blocks()[0]

    @property
    def columns_(self) -> np.ndarray:
        """Which columns lie in each block."""
        return self.column_labels_ == self._clusters_of_blocks()[1]

    def _clusters_of_blocks(self) -> np.ndarray:
        """Return each block's row cluster and its column cluster, with shape (2, blocks, 1)."""
        return np.indices(self._block_shape()).reshape(2, -1, 1)

    def __sklearn_clone__(self) -> Self:
        twin = super().__sklearn_clone__()
        twin.init = copy.deepcopy(self.init)  # a fitted estimator is data here, so it stays fitted
        return twin

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.positive_only = True
        return tags
