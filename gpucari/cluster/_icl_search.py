"""The estimator that chooses a block model's numbers of clusters."""

from __future__ import annotations

import functools
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from gpucari._backends.loading import steps_down
from gpucari._inputs.scalars import as_count
from gpucari._support.warning import warn
from gpucari.cluster._block_model import BlockModel
from gpucari.cluster._data.tables import PreparedTable
from gpucari.cluster._dispersion import MOST_ROUNDS
from gpucari.cluster._em.loops import running_on
from gpucari.cluster._em.runner import EMRunner
from gpucari.cluster._em.statistics import TableInBatch
from gpucari.cluster._fitted import unfitted_on_failure
from gpucari.cluster._memory import require_room_to_fit
from gpucari.cluster._parameters import checked_settings, draw_seeds
from gpucari.cluster._search.progress import reporting
from gpucari.cluster._search.results import StartResults
from gpucari.cluster._search.sizes import SizeSearch
from gpucari.cluster._warnings import FitWarnings
from gpucari.typing import Seed, TableLike

_TYPICAL_SIZE = (8, 8)  # for the first check of the memory


class ICLSearch(MetaEstimatorMixin, BaseEstimator):  # type: ignore[misc]
    """Choose both numbers of clusters of a latent block model, by its ICL.

    It fits 1 x 1, 2 x 2, 4 x 4 and so on while ICL rises. Then it splits and merges the clusters of
    the most promising fit so far, first many at once and then one by one, until six sizes in a row
    have led to nothing better. So it visits few sizes, and each of them from several sides. The
    result goes straight into `gpucari.score`. Counts that are clearly overdispersed get a warning.

    Parameters
    ----------
    estimator : PoissonLBM, BernoulliLBM or GaussianLBM
        The model and its settings. Its numbers of clusters are ignored, and it stays unfitted.
    max_clusters : int or (int, int), default (50, 50)
        The most row and column clusters to try. A best size at this limit gets a warning.
    random_state : int, numpy.random.Generator or RandomState, optional
        By default, the estimator's.
    progress : bool, default False
        Count the runs of EM on standard error, beside the best size so far and its ICL.

    Attributes
    ----------
    best_estimator_ : estimator
        A fitted copy of `estimator`, with the chosen numbers of clusters. Pure noise gives 1 x 1.
    row_labels_, column_labels_ : ndarray, shapes (I,) and (J,)
        Its labels.
    icl_ : float
        Its ICL, which is the highest that was found.
    results_ : dict of arrays
        ``n_row_clusters``, ``n_column_clusters`` and the best ``icl`` of each size visited.

    Examples
    --------
    >>> table, truth = gpucari.simulate.poisson_lbm((90, 60), [[4, 1], [1, 4], [3, 3]], rng=0)
    >>> search = gpucari.cluster.ICLSearch(gpucari.cluster.PoissonLBM(), random_state=0).fit(table)
    >>> search.best_estimator_.gamma_.shape, gpucari.cari(search, truth)
    ((3, 2), 1.0)
    """

    _TYPICAL_STARTS = 100  # that a search fits, which tells whether a backend is worth starting

    def __init__(
        self,
        estimator: Any,
        *,
        max_clusters: int | tuple[int, int] = (50, 50),
        random_state: Seed = None,
        progress: bool = False,
    ) -> None:
        self.estimator = estimator
        self.max_clusters = max_clusters
        self.random_state = random_state
        self.progress = progress

    def fit(self, X: TableLike, y: object = None) -> Self:
        """Search the numbers of clusters of a table.

        Parameters
        ----------
        X : array_like, DataFrame or SciPy sparse array, shape (I, J)
            A table that the estimator takes.
        y : ignored

        Returns
        -------
        self
        """
        with unfitted_on_failure(self):
            return self._fit(X, None)

    @steps_down
    def _fit(self, X: Any, backend: str | None) -> Self:
        model = self._model()
        ranges = self._ranges()
        X = model._validated(X, reset=True)
        settings = checked_settings(model)._replace(n_clusters=self._surely_fitted(ranges))
        for n_clusters in (_TYPICAL_SIZE, settings.n_clusters):
            of_that_size = settings._replace(n_clusters=n_clusters)
            require_room_to_fit(X, of_that_size, model.absent == "missing")
        fit_warnings = FitWarnings(settings.max_iter)
        table = model._checked_table(X, "X", settings, fit_warnings, 0)
        random_state = model.random_state
        if self.random_state is not None:
            random_state = self.random_state
        (seed,) = draw_seeds(random_state, 1)
        n_rows, n_columns = table.cells.shape
        possible = _up_to(ranges[0], n_rows), _up_to(ranges[1], n_columns)

        with (
            running_on(backend, [X], self._TYPICAL_STARTS) as loop,
            reporting(self.progress) as progress,
        ):
            progress.begin("fit")
            # A table is revised by a single block first, since a search of it as it is may be slow.
            revised: PreparedTable | None = model._revised(table, None) or table
            for _ in range(MOST_ROUNDS):
                if revised is None:
                    break
                runner = EMRunner([revised], loop, settings.max_iter, settings.tol)
                icl_of = functools.partial(model._icl, in_batch=TableInBatch(runner.host, 0))
                penalty_of = functools.partial(model._icl_penalty, table=revised)
                sizes = SizeSearch(runner, settings, seed, possible, icl_of, penalty_of, progress)
                results = self._run(sizes)
                revised = model._revised(revised, results)
            model.n_row_clusters, model.n_column_clusters = results.best.n_clusters
            model._set_fitted(results)
            fit_warnings.add_fit(0, results)
            fit_warnings.add_message(0, model._size_warning(results))
            fit_warnings.add_message(0, model._floor_warning(results))
        self._set_fitted(model, sizes)
        fit_warnings.warn()
        _warn_at_edge(results.best.n_clusters, ranges, table.cells.shape)
        return self

    def _model(self) -> BlockModel:
        if not isinstance(self.estimator, BlockModel):
            raise TypeError(
                "ICLSearch takes a PoissonLBM, BernoulliLBM or GaussianLBM, which have an ICL, "
                f"and not {self.estimator!r:.60}"
            )
        if not isinstance(self.estimator.init, str | None):
            raise ValueError("a co-partition as init fixes the numbers of clusters; leave it out")
        return clone(self.estimator).set_params(n_row_clusters=1, n_column_clusters=1)

    def _ranges(self) -> tuple[range, ...]:
        most: Any = self.max_clusters
        if np.shape(most) not in ((), (2,)):
            raise ValueError(f"max_clusters must be one number or two, not {most!r}")
        pair = most if np.ndim(most) else (most, most)
        return tuple(range(1, as_count(limit, "max_clusters") + 1) for limit in pair)

    def _surely_fitted(self, ranges: tuple[range, ...]) -> tuple[int, int]:
        """Return the largest size that the table must be able to hold."""
        return 1, 1

    def _run(self, sizes: SizeSearch) -> StartResults:
        return sizes.walk()

    def _set_fitted(self, model: BlockModel, sizes: SizeSearch) -> None:
        self.best_estimator_ = model
        self.icl_ = model.icl_
        self.row_labels_, self.column_labels_ = model.row_labels_, model.column_labels_
        self.n_features_in_ = model.n_features_in_
        self._table_indexes = model._table_indexes
        self.__dict__.pop("feature_names_in_", None)
        if hasattr(model, "feature_names_in_"):
            self.feature_names_in_ = model.feature_names_in_
        icls = {size: visit.icl for size, visit in sorted(sizes.visits.items())}
        icls[model.n_row_clusters, model.n_column_clusters] = model.icl_
        rows, columns = np.transpose(list(icls))
        self.results_ = {
            "n_row_clusters": rows,
            "n_column_clusters": columns,
            "icl": np.array(list(icls.values())),
        }

    def score(self, X: TableLike, y: object = None) -> float:
        """Return the best estimator's ``score`` of some rows."""
        check_is_fitted(self)
        return self.best_estimator_.score(X)

    def predict(self, X: TableLike) -> np.ndarray:
        """Return the best estimator's likeliest row cluster of some rows, with shape (n,)."""
        check_is_fitted(self)
        return self.best_estimator_.predict(X)

    def predict_proba(self, X: TableLike) -> np.ndarray:
        """Return the best estimator's probabilities of the row clusters, with shape (n, H)."""
        check_is_fitted(self)
        return self.best_estimator_.predict_proba(X)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        of_estimator = get_tags(self.estimator)
        tags.input_tags = of_estimator.input_tags
        tags.classifier_tags = of_estimator.classifier_tags
        return tags


class ICLGrid(ICLSearch):
    """The command's search of every size in two ranges."""

    def __init__(self, estimator: Any, ranges: tuple[range, ...], progress: bool) -> None:
        super().__init__(estimator, progress=progress)
        self.ranges = ranges

    @property
    def n_clusters(self) -> tuple[int, int]:
        """The largest size, under the name that scikit-learn's biclusterers use."""
        return self.ranges[0][-1], self.ranges[1][-1]

    def _ranges(self) -> tuple[range, ...]:
        return self.ranges

    def _surely_fitted(self, ranges: tuple[range, ...]) -> tuple[int, int]:
        return self.n_clusters

    def _run(self, sizes: SizeSearch) -> StartResults:
        return sizes.grid()


def _up_to(counts: range, n_items: int) -> range:
    """Leave out the numbers of clusters that so few items cannot have."""
    return range(counts.start, min(counts.stop, n_items + 1))


def _warn_at_edge(size: tuple[int, int], ranges: tuple[range, ...], shape: tuple[int, int]) -> None:
    for axis, count, allowed, n_items in zip(("row", "column"), size, ranges, shape, strict=True):
        could_be_more = count == allowed[-1] and count < n_items
        could_be_fewer = count == allowed[0] and count > 1
        if len(allowed) > 1 and (could_be_more or could_be_fewer):
            warn(
                f"the best size has {count} {axis} clusters, at the edge of the range {allowed[0]} "
                f"to {allowed[-1]}; a better one may lie beyond it"
            )
