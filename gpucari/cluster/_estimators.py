"""The public estimators."""

from __future__ import annotations

import numbers
from typing import Any, Literal

import numpy as np
from scipy.special import gammaln

from gpucari import _families
from gpucari._inputs.counts import stored, with_values
from gpucari._support.docstrings import shares_parameters
from gpucari.association._measures import block_lift, logarithm
from gpucari.cluster import _dispersion
from gpucari.cluster._base import CoClusterer
from gpucari.cluster._block_model import BlockModel
from gpucari.cluster._data import tables
from gpucari.cluster._data.missing import WHO_FITS_MISSING, Kept, Observed, refuse_missing
from gpucari.cluster._data.tables import PreparedTable
from gpucari.cluster._em.objectives import Objective
from gpucari.cluster._em.statistics import Estimate
from gpucari.cluster._search.results import StartResults
from gpucari.cluster._variance_floors import floor_warning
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
    {delta}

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

    def _objective(self) -> Objective:
        return Objective(_families.CHI_SQUARED)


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
    {delta}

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

    def _objective(self) -> Objective:
        return Objective(_families.POISSON)


@shares_parameters
class PoissonLBM(BlockModel):
    """Fit the Poisson latent block model to a table of counts.

    A cell in block (k, l) is Poisson, with mean its row's sum times its column's sum times
    ``gamma[k, l]``. The criterion is the complete log-likelihood for ``"cem"``, and the variational
    lower bound (ELBO) for ``"vem"``, both without the terms that no fit changes.
    Weights that are not whole numbers get a warning, because their scale sets the model's noise.

    Parameters
    ----------
    {estimator_parameters}
    {model_parameters}
    degree_corrected : bool, default True
        If false, a cell's mean is just ``gamma[k, l]``, so that clusters may differ in level.
        Only that form takes missing cells. Criteria and ICL cannot be compared between the two.
    dispersion : float or "auto", default 1.0
        The ratio of the counts' variance to their mean, by which the cells' log-likelihood is
        divided, also in ``icl_`` and `score`. So those compare only at one dispersion. "auto"
        estimates it from the fit, as at least 1, and fits again if it has changed by a quarter.

    Attributes
    ----------
    {estimator_attributes}
    {model_attributes}
    {delta}
    gamma_ : ndarray, shape (H, L)
        The block effects. With degree correction they are ``delta_`` divided by the table's total.
    dispersion_ : float
        The dispersion that the fit used.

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

    # These serve the estimators that were pickled before they were arguments.
    degree_corrected = True
    dispersion: float | str = 1.0

    def __init__(
        self,
        n_row_clusters: int = 2,
        n_column_clusters: int = 2,
        *,
        algorithm: str = "vem",
        equal_proportions: bool = False,
        absent: Literal["zero", "missing"] = "zero",
        degree_corrected: bool = True,
        dispersion: float | Literal["auto"] = 1.0,
        n_init: int = 10,
        init: CoPartitionLike | Literal["random"] | None = None,
        max_iter: int = 100,
        tol: float = 5e-5,
        random_state: Seed = None,
        progress: bool = False,
    ) -> None:
        self.n_row_clusters, self.n_column_clusters = n_row_clusters, n_column_clusters
        self.algorithm = algorithm
        self.equal_proportions = equal_proportions
        self.absent = absent
        self.n_init = n_init
        self.init = init
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.progress = progress
        self.degree_corrected = degree_corrected
        self.dispersion = dispersion

    def _family(self) -> int:
        return _families.POISSON

    def _removes_margins(self) -> bool:
        return bool(self.degree_corrected)

    def _in_range(self, cells: Any, name: str) -> Any:
        if self.degree_corrected:
            if self.absent == "missing":
                raise ValueError(f"absent is 'missing', but {WHO_FITS_MISSING}")
            refuse_missing(cells, name)
        tables.refuse_negative(cells, name)
        return cells

    def _prepared(self, given: Observed, kept: Kept, name: str) -> PreparedTable:
        prepare = tables.corrected_table if self.degree_corrected else tables.count_table
        dispersion = _dispersion.checked_dispersion(self.dispersion) or 1.0
        return _dispersion.with_dispersion(prepare(given, kept, name), dispersion)

    def _revised(self, table: PreparedTable, results: StartResults | None) -> PreparedTable | None:
        return _dispersion.revised(table, results) if self.dispersion == "auto" else None

    def _size_warning(self, results: StartResults) -> str | None:
        return _dispersion.overdispersion_warning(results) if self.dispersion == 1 else None

    def _mismatch_warning(self, cells: Any) -> str | None:
        values = stored(cells)
        if values.dtype.kind != "f" or np.array_equal(values, np.rint(values)):
            return None
        return (
            "PoissonLBM takes its table for counts, and on weights such as tf-idf or proportions "
            "it tends to merge clusters; CroInfo fits weights of any scale"
        )

    def _set_parameters(self, fitted: Estimate, table: PreparedTable) -> None:
        self.dispersion_ = table.dispersion
        self.delta_ = fitted.means
        self.gamma_ = table.unit * fitted.means
        if self.degree_corrected:
            self.__dict__.pop("means_", None)  # of an earlier fit without the correction
            self._column_shares = np.zeros(len(table.kept[1]))
            self._column_shares[table.kept[1]] = table.exposures[1]
        else:
            self.means_ = self.gamma_
            row_sizes = self.row_memberships_[table.kept[0]].sum(axis=0)
            column_sizes = self.column_memberships_[table.kept[1]].sum(axis=0)
            self.delta_ = block_lift(self.means_ * np.outer(row_sizes, column_sizes))

    def _row_likelihoods(self, given: Observed) -> np.ndarray:
        """Add up x log m - m - log x! over each row's cells, with the means m of each cluster."""
        cells = given.cells
        columns = self.column_memberships_
        if self.degree_corrected:
            if not hasattr(self, "_column_shares"):
                raise ValueError("this model was saved before it had a score; fit it again")
            took_part = self._column_shares > 0
            in_column = took_part if isinstance(cells, np.ndarray) else took_part[cells.indices]
            cells = with_values(cells, stored(cells) * in_column)
            totals = cells.sum(axis=1)
            means = self.delta_
            exposures = np.outer(totals, self._column_shares @ columns)
            of_margins = totals * logarithm(totals) + cells @ logarithm(self._column_shares)
        else:
            means = self.gamma_
            exposures = given.observed_by_cluster(columns)
            of_margins = 0
        successors = stored(cells) + 1
        log_factorials = with_values(cells, gammaln(successors, out=successors))
        for_sum, _, for_exposure = _families.scores(_families.POISSON, means, 1.0)
        of_blocks = cells @ columns @ for_sum.T + exposures @ for_exposure.T
        likelihoods = of_blocks + (of_margins - log_factorials.sum(axis=1))[:, None]
        return likelihoods / getattr(self, "dispersion_", 1.0)


@shares_parameters
class BernoulliLBM(BlockModel):
    """Fit the Bernoulli latent block model to a table of 0 and 1.

    A cell in block (k, l) is 1 with probability ``means[k, l]``. The criterion is the complete
    log-likelihood for ``"cem"``, and the variational lower bound of the log-likelihood for
    ``"vem"``. A sparse table stays sparse.

    Parameters
    ----------
    {estimator_parameters}
    {model_parameters}
    binarize : float, optional
        Take the cells above this threshold as 1, and the others as 0. By default any cell other
        than 0 and 1 is an error.

    Attributes
    ----------
    {estimator_attributes}
    {model_attributes}
    means_ : ndarray, shape (H, L)
        Each block's probability of a 1.

    Examples
    --------
    >>> table, truth = gpucari.simulate.bernoulli_lbm((60, 40), [[0.9, 0.1], [0.1, 0.1]], rng=0)
    >>> gpucari.cari(gpucari.cluster.BernoulliLBM(2, 2, random_state=0).fit(table), truth)
    1.0
    """

    def __init__(
        self,
        n_row_clusters: int = 2,
        n_column_clusters: int = 2,
        *,
        algorithm: str = "vem",
        equal_proportions: bool = False,
        absent: Literal["zero", "missing"] = "zero",
        binarize: float | None = None,
        n_init: int = 10,
        init: CoPartitionLike | Literal["random"] | None = None,
        max_iter: int = 100,
        tol: float = 5e-5,
        random_state: Seed = None,
        progress: bool = False,
    ) -> None:
        self.n_row_clusters, self.n_column_clusters = n_row_clusters, n_column_clusters
        self.algorithm = algorithm
        self.equal_proportions = equal_proportions
        self.absent = absent
        self.n_init = n_init
        self.init = init
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.progress = progress
        self.binarize = binarize

    def _family(self) -> int:
        is_threshold = isinstance(self.binarize, numbers.Real) and float(self.binarize) >= 0
        if self.binarize is not None and not is_threshold:
            raise ValueError(f"binarize must be a number of at least 0, not {self.binarize!r}")
        return _families.BERNOULLI

    def _in_range(self, cells: Any, name: str) -> Any:
        return tables.binary_cells(cells, name, self.binarize)

    def _prepared(self, given: Observed, kept: Kept, name: str) -> PreparedTable:
        return tables.binary_table(given, kept)

    def _row_likelihoods(self, given: Observed) -> np.ndarray:
        columns = self.column_memberships_
        for_sum, _, for_cells = _families.scores(_families.BERNOULLI, self.means_, 1.0)
        return given.cells @ columns @ for_sum.T + given.observed_by_cluster(columns) @ for_cells.T


@shares_parameters
class GaussianLBM(BlockModel):
    """Fit the Gaussian latent block model to a table of real numbers.

    A cell in block (k, l) is normal, with mean ``means[k, l]`` and variance ``variances[k, l]``.
    The criterion is the complete log-likelihood for ``"cem"``, and the variational lower bound of
    the log-likelihood for ``"vem"``. A sparse table is made dense, unless ``absent="missing"``.

    Parameters
    ----------
    {estimator_parameters}
    {model_parameters}
    equal_variances : bool, default False
        Give all blocks one variance.

    Attributes
    ----------
    {estimator_attributes}
    {model_attributes}
    means_, variances_ : ndarray, shape (H, L)
        Each block's mean and variance. If all values lie whole steps h apart, as ratings do, a
        variance is at least h^2 / 12. In a block of n cells it is also at least 4^(1 - n) times the
        pooled variance within blocks, and 1e-10 times that of the table. A fit that reaches one of
        these two floors gets a warning.

    Examples
    --------
    >>> table, truth = gpucari.simulate.gaussian_lbm((60, 40), [[1, -1], [-1, 1]], rng=0)
    >>> gpucari.cari(gpucari.cluster.GaussianLBM(2, 2, random_state=0).fit(table), truth)
    1.0
    """

    def __init__(
        self,
        n_row_clusters: int = 2,
        n_column_clusters: int = 2,
        *,
        algorithm: str = "vem",
        equal_proportions: bool = False,
        absent: Literal["zero", "missing"] = "zero",
        equal_variances: bool = False,
        n_init: int = 10,
        init: CoPartitionLike | Literal["random"] | None = None,
        max_iter: int = 100,
        tol: float = 5e-5,
        random_state: Seed = None,
        progress: bool = False,
    ) -> None:
        self.n_row_clusters, self.n_column_clusters = n_row_clusters, n_column_clusters
        self.algorithm = algorithm
        self.equal_proportions = equal_proportions
        self.absent = absent
        self.n_init = n_init
        self.init = init
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.progress = progress
        self.equal_variances = equal_variances

    def _family(self) -> int:
        return _families.POOLED if self.equal_variances else _families.GAUSSIAN

    def _prepared(self, given: Observed, kept: Kept, name: str) -> PreparedTable:
        return tables.real_table(given, kept, name, self._family())

    def _mismatch_warning(self, cells: Any) -> str | None:
        values = stored(cells)
        if ((values == 0) | (values == 1)).all():
            return "the table holds only 0 and 1, which BernoulliLBM fits better than GaussianLBM"
        return None

    def _floor_warning(self, results: StartResults) -> str | None:
        return floor_warning(results.in_batch, self._objective(), results.best.memberships)

    def _set_parameters(self, fitted: Estimate, table: PreparedTable) -> None:
        super()._set_parameters(fitted, table)
        self.variances_ = table.unit**2 * fitted.variances

    def _row_likelihoods(self, given: Observed) -> np.ndarray:
        # Squares are taken about the table's mean, so that no digits cancel.
        origin = self.row_proportions_ @ self.means_ @ self.column_proportions_
        is_observed = 1 if given.counts is None else stored(given.counts)
        centred = stored(given.cells) - origin * is_observed
        columns = self.column_memberships_
        sums = with_values(given.cells, centred) @ columns
        squares = with_values(given.cells, centred**2) @ columns
        for_sum, for_squares, for_cells = _families.scores(
            _families.GAUSSIAN, self.means_ - origin, self.variances_
        )
        constant = given.observed_by_cluster(columns) @ (for_cells - np.log(2 * np.pi) / 2).T
        return sums @ for_sum.T + squares @ for_squares.T + constant

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = False
        return tags
