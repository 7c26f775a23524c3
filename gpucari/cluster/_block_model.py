"""What the latent block models add to the other estimators: memberships, ICL and a score."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import logsumexp, xlogy
from sklearn.utils.validation import check_is_fitted

from gpucari import _families
from gpucari.association._measures import logarithm
from gpucari.cluster._climbing import Optimum
from gpucari.cluster._fitting import CoClusterer
from gpucari.cluster._memberships import one_hot
from gpucari.cluster._stages import Stage
from gpucari.cluster._statistics import Estimate, Member
from gpucari.cluster._tables import Table, checked_cells
from gpucari.typing import TableLike


class BlockModel(CoClusterer):
    """An estimator whose criterion is a log-likelihood, or a lower bound of one."""

    algorithm: str
    equal_proportions: bool

    def _family(self) -> int:
        raise NotImplementedError

    def _row_likelihoods(self, cells: Any) -> np.ndarray:
        """Return the log-likelihood of each row in each cluster, with shape (I, H)."""
        raise NotImplementedError

    def _removes_margins(self) -> bool:
        return False

    def _stage(self) -> Stage:
        if self.algorithm not in ("vem", "cem"):
            raise ValueError(f"unknown algorithm {self.algorithm!r}; use vem or cem")
        return Stage(self._family(), not self.equal_proportions, self.algorithm == "vem")

    def _criterion(self, gain: np.ndarray, table: Table) -> np.ndarray:
        uniform = np.log([self.n_row_clusters, self.n_column_clusters]) @ table.cells.shape
        return gain + (table.one_block_likelihood(self._family()) + table.constant - uniform)

    def _icl(self, optimum: Optimum, member: Member) -> float:
        hard = [one_hot(x.argmax(axis=0), len(x)) for x in optimum.memberships]
        cells = member.estimate(self._stage(), hard).likelihood + member.table.constant
        labels = sum(xlogy(x.sum(axis=1), self._proportions(x)).sum() for x in hard)
        (k, l), (down, along) = optimum.clusters, np.log(member.batch.shape)
        free = k * l * _families.powers(self._family()) + (self._family() == _families.POOLED)
        return float(
            cells + labels - ((k - 1) * down + (l - 1) * along + free * (down + along)) / 2
        )

    def _proportions(self, memberships: np.ndarray) -> np.ndarray:
        clusters = len(memberships)
        return np.full(clusters, 1 / clusters) if self.equal_proportions else memberships.mean(1)

    def _describe(self, optimum: Optimum, member: Member) -> None:
        memberships, table = optimum.memberships, member.table
        self.row_proportions_, self.column_proportions_ = map(self._proportions, memberships)
        self.row_memberships_, self.column_memberships_ = map(
            self._of_all_items, memberships, table.kept, (self.row_labels_, self.column_labels_)
        )
        self.icl_ = self._icl(optimum, member)
        self._set_parameters(member.estimate(self._stage(), memberships), table)

    def _set_parameters(self, fitted: Estimate, table: Table) -> None:
        self.means_ = table.origin + table.unit * fitted.means

    def _of_all_items(self, own: np.ndarray, kept: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Return memberships with a row for each item, also for those that took no part."""
        if self.algorithm == "cem":
            return np.eye(len(own))[labels]
        memberships = np.tile(self._proportions(own), (len(kept), 1))
        memberships[kept] = own.T
        return memberships

    def _block_shape(self) -> tuple[int, ...]:
        return len(self.row_proportions_), len(self.column_proportions_)

    def score(self, X: TableLike, y: object = None) -> float:
        """Return the mean log-likelihood of some rows, given the fitted clusters of the columns.

        Higher is better. The rows may be new, so scikit-learn's cross-validation can use it.

        Parameters
        ----------
        X : array_like, DataFrame or SciPy sparse array, shape (n, J)
            Rows with the columns of the fitted table.
        y : ignored

        Returns
        -------
        float
        """
        check_is_fitted(self)
        cells = checked_cells(self._validated(X, reset=False), "X").astype(float, copy=False)
        rows = self._row_likelihoods(cells)
        return float(logsumexp(rows + logarithm(self.row_proportions_), axis=1).mean())
