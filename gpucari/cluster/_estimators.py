"""The three estimators."""

from typing import Literal

import numpy as np

from gpucari._support.docstrings import shares_parameters
from gpucari.association._measures import CountTable, excess, logarithm
from gpucari.cluster._alternation import Run
from gpucari.cluster._fitting import CoClusterer
from gpucari.cluster._members import Hard
from gpucari.cluster._steps import Axis, Model
from gpucari.typing import CoPartitionLike, Seed


@shares_parameters
class Croki2(CoClusterer):
    """Find the blocks that keep the most of a table's phi-squared.

    The criterion is phi-squared of the aggregated table, from 0 to that of the table itself.

    Parameters
    ----------
    {estimator_parameters}

    Attributes
    ----------
    {estimator_attributes}

    References
    ----------
    G. Govaert and M. Nadif, *Co-Clustering*, 2013, chapter 4.

    Examples
    --------
    >>> table = gpucari.datasets.load_time_budget().counts
    >>> fit = gpucari.cluster.Croki2(5, 3, n_init=100, random_state=0).fit(table)
    >>> round(fit.criterion_, 5)
    0.11993
    """

    def _model(self) -> Model:
        return Model(excess)


@shares_parameters
class CroInfo(CoClusterer):
    """Find the blocks that keep the most of a table's mutual information.

    The criterion is the mutual information of the aggregated table, in nats, from 0 to that of the
    table itself.

    Parameters
    ----------
    {estimator_parameters}

    Attributes
    ----------
    {estimator_attributes}

    References
    ----------
    G. Govaert and M. Nadif, *Co-Clustering*, 2013, chapter 4.

    Examples
    --------
    >>> table = [[9, 8, 0], [0, 1, 7], [8, 9, 1]]
    >>> fit = gpucari.cluster.CroInfo(2, 2, random_state=0).fit(table)
    >>> gpucari.cari(fit, ([0, 1, 0], [0, 0, 1]))
    1.0
    """

    def _model(self) -> Model:
        return Model(logarithm)


@shares_parameters
class PoissonLBM(CoClusterer):
    """Fit the Poisson latent block model.

    A cell in block (k, l) is Poisson, with mean its row's sum times its column's sum times
    ``gamma[k, l]``. The criterion is the complete log-likelihood for ``"cem"``, and the variational
    lower bound of the log-likelihood for ``"vem"``, both without the terms that no fit changes.
    A random start is first settled by `CroInfo`, and for ``"cem"`` then by ``"vem"``.

    Parameters
    ----------
    {estimator_parameters}
    algorithm : {"vem", "cem"}, default "vem"
        Variational EM, with soft memberships, or classification EM, with hard ones.
    equal_proportions : bool, default False
        Hold the clusters' probabilities equal. ``"cem"`` is then `CroInfo`.

    Attributes
    ----------
    {estimator_attributes}
    gamma_ : ndarray, shape (H, L)
        The block effects: ``delta_`` divided by the table's total.
    row_proportions_, column_proportions_ : ndarray, shapes (H,) and (L,)
        The clusters' probabilities.
    row_memberships_, column_memberships_ : ndarray, shapes (I, H) and (J, L)
        Each line's probabilities, of which its label is the largest; 0 or 1 for ``"cem"``. An
        all-zero line has the proportions. With ``"vem"`` a cluster may be no line's likeliest.
    icl_ : float
        The integrated completed likelihood, for choosing H and L; higher is better. It is the
        complete log-likelihood of the hard labels, on the scale of the criterion, less
        (H - 1)/2 log I, (L - 1)/2 log J and HL/2 log IJ. All-zero lines are not counted.

    References
    ----------
    G. Govaert and M. Nadif, *Co-Clustering*, 2013, chapter 4.

    Examples
    --------
    >>> table, truth = gpucari.simulate.poisson_lbm((60, 40), [[4, 1], [1, 4]], rng=0)
    >>> fit = gpucari.cluster.PoissonLBM(2, 2, random_state=0).fit(table)
    >>> gpucari.cari(fit, truth), fit.row_memberships_.shape
    (1.0, (60, 2))
    """

    def __init__(
        self,
        n_row_clusters: int = 2,
        n_column_clusters: int = 2,
        *,
        algorithm: str = "vem",
        equal_proportions: bool = False,
        n_init: int = 10,
        init: CoPartitionLike | Literal["random"] | None = None,
        max_iter: int = 100,
        tol: float = 5e-5,
        random_state: Seed = None,
        progress: bool = False,
    ) -> None:
        super().__init__(
            n_row_clusters,
            n_column_clusters,
            n_init=n_init,
            init=init,
            max_iter=max_iter,
            tol=tol,
            random_state=random_state,
            progress=progress,
        )
        self.algorithm = algorithm
        self.equal_proportions = equal_proportions

    def _model(self) -> Model:
        if self.algorithm not in ("vem", "cem"):
            raise ValueError(f"unknown algorithm {self.algorithm!r}; use vem or cem")
        return Model(logarithm, not self.equal_proportions, self.algorithm == "vem")

    def _criterion(self, per_count: np.ndarray, table: CountTable) -> np.ndarray:
        # The loop measures from equal proportions and from no association.
        uniform = np.log([self.n_row_clusters, self.n_column_clusters]) @ table.occupied_shape()
        return table.total * (per_count - np.log(table.total) - 1) - uniform

    def _describe(self, best: Run, table: CountTable) -> None:
        super()._describe(best, table)
        self.gamma_, model = self.delta_ / table.total, self._model()
        proportions = [
            m.sizes / m.sizes.sum()
            if model.proportions
            else np.full(len(m.sizes), 1 / len(m.sizes))
            for m in best.members
        ]
        memberships = []
        for shares, members, sums, labels in zip(
            proportions,
            best.members,
            (table.row_sums, table.column_sums),
            (self.row_labels_, self.column_labels_),
            strict=True,
        ):
            lines = np.tile(shares, (len(sums), 1)) if model.soft else np.eye(len(shares))[labels]
            lines[sums > 0] = members.matrix.T
            memberships.append(lines)
        self.row_proportions_, self.column_proportions_ = proportions
        self.row_memberships_, self.column_memberships_ = memberships
        self.icl_ = self._icl(table)

    def _icl(self, table: CountTable) -> float:
        model, (k, l) = self._model()._replace(soft=False), self.delta_.shape
        rows, columns = Hard(self.row_labels_, k), Hard(self.column_labels_, l)
        lines = Axis(model, columns.sum_sparse(table.cells.T, table.cells))
        occupied = (
            Hard(rows.labels[table.row_sums > 0], k),
            Hard(columns.labels[table.column_sums > 0], l),
        )
        per_count = lines.state(rows).association + sum(map(model.prior, occupied)) / table.total
        down, along = np.log(table.occupied_shape())
        penalty = ((k - 1) * down + (l - 1) * along + k * l * (down + along)) / 2
        return float(self._criterion(np.asarray(per_count), table) - penalty)
