"""What the latent block models add to the other estimators: memberships, ICL, and new rows."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax, xlogy
from sklearn.utils import ClassifierTags
from sklearn.utils.validation import check_is_fitted

from gpucari import _families
from gpucari._support.docstrings import shares_parameters
from gpucari.association._measures import logarithm
from gpucari.cluster._base import CoClusterer
from gpucari.cluster._data.missing import Observed, checked_cells, observed
from gpucari.cluster._data.tables import PreparedTable
from gpucari.cluster._em.memberships import one_hot
from gpucari.cluster._em.objectives import Objective
from gpucari.cluster._em.optima import Optimum
from gpucari.cluster._em.statistics import Estimate, TableInBatch
from gpucari.cluster._memory import require_room_to_place
from gpucari.cluster._search.results import StartResults
from gpucari.typing import TableLike

_NO_CELL = 1e-9  # an exposure below this share is what rounding leaves of none


class BlockModel(CoClusterer):
    """An estimator whose criterion is a log-likelihood, or a lower bound of one."""

    algorithm: str
    equal_proportions: bool

    def _family(self) -> int:
        raise NotImplementedError

    def _row_likelihoods(self, given: Observed) -> np.ndarray:
        """Return the log-likelihood of each row in each cluster, with shape (I, H)."""
        raise NotImplementedError

    def _removes_margins(self) -> bool:
        return False

    def _size_warning(self, results: StartResults) -> str | None:
        """Return a warning if ICL cannot be trusted to have chosen the size of this fit."""
        return None

    def _in_range(self, cells: Any, name: str) -> Any:
        """Refuse the values that the family cannot have."""
        return cells

    def _checked_cells(self, X: Any, name: str) -> Any:
        if self.absent not in ("zero", "missing"):
            raise ValueError(f"absent must be 'zero' or 'missing', not {self.absent!r}")
        return self._in_range(checked_cells(X, name, self.absent == "missing"), name)

    def _observed(self, cells: Any) -> Observed:
        is_gaussian = _families.is_gaussian(self._family())
        return observed(cells, self.absent == "missing", needs_zeros=is_gaussian)

    def _objective(self) -> Objective:
        if self.algorithm not in ("vem", "cem"):
            raise ValueError(f"unknown algorithm {self.algorithm!r}; use vem or cem")
        return Objective(
            self._family(), proportions=not self.equal_proportions, soft=self.algorithm == "vem"
        )

    def _criterion(self, gain: np.ndarray, table: PreparedTable) -> np.ndarray:
        """Add what EM's gain is measured from: a single block, and labels of equal probability."""
        of_cells = table.one_block_likelihood(self._family()) + table.constant
        of_labels = -np.log([self.n_row_clusters, self.n_column_clusters]) @ table.cells.shape
        return gain + (of_cells + of_labels)

    def _icl(self, optimum: Optimum, in_batch: TableInBatch) -> float:
        """Return the ICL in its asymptotic form (Keribin, Brault, Celeux and Govaert, 2015)."""
        table = in_batch.table
        hard = [one_hot(axis.argmax(axis=0), len(axis)) for axis in optimum.memberships]
        of_cells = in_batch.m_step(self._objective(), hard).likelihood + table.constant
        of_labels = sum(xlogy(axis.sum(axis=1), self._proportions(axis)).sum() for axis in hard)
        return float(of_cells + of_labels - self._icl_penalty(optimum.n_clusters, table))

    def _icl_penalty(self, n_clusters: tuple[int, int], table: PreparedTable) -> float:
        """Return what ICL charges for the proportions and the blocks' parameters."""
        n_rows, n_columns = table.cells.shape
        n_row_clusters, n_column_clusters = n_clusters
        n_parameters = n_row_clusters * n_column_clusters * _families.powers(self._family())
        if self._family() == _families.POOLED:
            n_parameters += 1
        return (
            (n_row_clusters - 1) * np.log(n_rows)
            + (n_column_clusters - 1) * np.log(n_columns)
            + n_parameters * np.log(table.n_observed)
        ) / 2

    def _proportions(self, memberships: np.ndarray) -> np.ndarray:
        if self.equal_proportions:
            return np.full(len(memberships), 1 / len(memberships))
        return memberships.mean(axis=1)

    def _set_model(self, optimum: Optimum, in_batch: TableInBatch) -> None:
        table = in_batch.table
        rows, columns = optimum.memberships
        self.row_proportions_ = self._proportions(rows)
        self.column_proportions_ = self._proportions(columns)
        self.row_memberships_ = self._of_all_items(rows, table.kept[0], self.row_labels_)
        self.column_memberships_ = self._of_all_items(columns, table.kept[1], self.column_labels_)
        self.icl_ = self._icl(optimum, in_batch)
        fitted = in_batch.m_step(self._objective(), optimum.memberships)
        if table.counts is not None:  # a block with no observed cell is taken to be like the table
            exposure_of_a_cell = table.exposures[0][0]
            is_empty = fitted.exposures < _NO_CELL * exposure_of_a_cell
            fitted.means[is_empty] = table.mean
            if self._family() == _families.GAUSSIAN:
                fitted.variances[is_empty] = max(1, table.least_variance)
        self._set_parameters(fitted, table)

    def _set_parameters(self, fitted: Estimate, table: PreparedTable) -> None:
        self.means_ = table.origin + table.unit * fitted.means

    def _of_all_items(self, fitted: np.ndarray, kept: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Return memberships with a row for each item, also for those that took no part."""
        if self.algorithm == "cem":
            return np.eye(len(fitted))[labels]
        memberships = np.tile(self._proportions(fitted), (len(kept), 1))
        memberships[kept] = fitted.T
        return memberships

    def _block_shape(self) -> tuple[int, ...]:
        return len(self.row_proportions_), len(self.column_proportions_)

    def _new_rows(self, X: TableLike) -> Any:
        """Check rows that are to be placed or scored, and return their cells."""
        check_is_fitted(self)
        table = self._validated(X, reset=False)
        require_room_to_place(table, self._block_shape(), self.absent == "missing")
        return self._checked_cells(table, "X")

    def _joint_likelihoods(self, cells: Any) -> np.ndarray:
        """Return the log-probability of each row together with each cluster."""
        given = self._observed(cells)
        given = given._replace(cells=given.cells.astype(float, copy=False))
        return self._row_likelihoods(given) + logarithm(self.row_proportions_)

    @shares_parameters
    def score(self, X: TableLike, y: object = None) -> float:
        """Return the log-likelihood of each row of `X`, given the fitted columns, on average.

        Higher is better. The rows may be new, so scikit-learn's cross-validation can use it.
        A row that holds no data is left out of the average, which is 0 if no row is left.

        Parameters
        ----------
        {new_rows}
        y : ignored

        Returns
        -------
        float
        """
        cells = self._new_rows(X)
        has_data, _ = self._items_with_data(cells)
        if not has_data.any():
            return 0.0
        return float(logsumexp(self._joint_likelihoods(cells), axis=1)[has_data].mean())

    @shares_parameters
    def predict_proba(self, X: TableLike) -> np.ndarray:
        """Return the probability of each row cluster for some rows, given the fitted columns.

        Parameters
        ----------
        {new_rows}

        Returns
        -------
        ndarray, shape (n, H)
            Each row sums to 1. One with no observed cell gets ``row_proportions_``.
        """
        return softmax(self._joint_likelihoods(self._new_rows(X)), axis=1)

    @shares_parameters
    def predict(self, X: TableLike) -> np.ndarray:
        """Return the likeliest row cluster of some rows, given the fitted columns.

        Parameters
        ----------
        {new_rows}

        Returns
        -------
        ndarray, shape (n,)
        """
        return self._joint_likelihoods(self._new_rows(X)).argmax(axis=1)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = not self._removes_margins()
        # scikit-learn's checks read this of anything that has predict_proba.
        tags.classifier_tags = ClassifierTags(multi_class=self.n_row_clusters != 2)
        return tags
