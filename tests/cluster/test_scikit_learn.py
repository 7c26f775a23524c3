"""The estimators among scikit-learn's tools, and from one fit to the next."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.exceptions import NotFittedError
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import estimator_checks_generator

import gpucari
from gpucari import simulate
from gpucari.cluster import GaussianLBM, ICLSearch, PoissonLBM

TABLE, TRUTH = simulate.poisson_lbm((45, 20), [[9, 1], [1, 9], [5, 5]], rng=0)
each_kind = pytest.mark.parametrize(
    "estimator", [PoissonLBM(3, 2), ICLSearch(PoissonLBM())], ids=["model", "search"]
)


def test_a_search_answers_as_its_best_estimator_does():
    search = ICLSearch(PoissonLBM(), random_state=0).fit(TABLE)
    best = search.best_estimator_
    assert search.predict_proba(TABLE).shape == (45, 3)
    assert np.array_equal(search.predict_proba(TABLE), best.predict_proba(TABLE))
    assert gpucari.ari(search.predict(TABLE), TRUTH.rows) == 1
    assert search.score(TABLE) == best.score(TABLE) < 0


@each_kind
def test_the_names_of_an_earlier_table_are_forgotten(estimator):
    fit = clone(estimator).fit(pd.DataFrame(TABLE).add_prefix("word "))
    assert fit.feature_names_in_[3] == "word 3"
    assert not hasattr(fit.fit(TABLE), "feature_names_in_")


def test_so_are_the_means_of_an_earlier_model():
    model = PoissonLBM(degree_corrected=False).fit(TABLE)
    assert not hasattr(model.set_params(degree_corrected=True).fit(TABLE), "means_")


@each_kind
@pytest.mark.parametrize("was_fitted", [False, True])
def test_a_failed_fit_leaves_an_unfitted_estimator(estimator, was_fitted):
    estimator = clone(estimator).fit(TABLE) if was_fitted else clone(estimator)
    with pytest.raises(ValueError, match="Negative"):
        estimator.fit(-TABLE[:, :7])
    for method in (estimator.predict, estimator.predict_proba, estimator.score):
        with pytest.raises(NotFittedError):
            method(TABLE)
    with pytest.raises(TypeError, match="has it been fitted"):
        gpucari.cari(estimator, TRUTH)


def test_a_clone_keeps_the_fits_that_it_starts_from():
    both = PoissonLBM(3, 2, random_state=0).fit(TABLE)
    separate = KMeans(3, random_state=0).fit(TABLE), KMeans(2, random_state=0).fit(TABLE.T)
    for init in (both, separate):
        model = PoissonLBM(3, 2, init=init)
        assert np.array_equal(clone(model).fit(TABLE).row_labels_, model.fit(TABLE).row_labels_)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_three_row_clusters_fail_only_the_checks_that_count_classes():
    failed = set()
    for estimator, check in estimator_checks_generator(GaussianLBM(3, 2, n_init=1)):
        if "array_api" not in repr(check):
            try:
                check(estimator)
            except AssertionError:
                failed.add(check.func.__name__)
    assert failed <= {"check_estimator_sparse_array", "check_estimator_sparse_matrix"}
    fit = GaussianLBM(3, 2, random_state=0).fit(sparse.csr_matrix(TABLE))
    assert fit.predict_proba(sparse.lil_array(TABLE)).shape == (45, 3)


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda fit: gpucari.cari(fit, TRUTH), "a"),
        (lambda fit: gpucari.cari(TRUTH, [fit]), "b[0]"),
        (lambda fit: gpucari.ari(fit, TRUTH.rows), "a"),
        (lambda fit: gpucari.score(TRUTH.rows, fit, "row_ari"), "b"),
        (lambda fit: gpucari.pairwise([fit, fit]), "a[0]"),
    ],
)
def test_a_wrapper_is_refused_with_the_way_to_its_labels(call, name):
    pipeline = make_pipeline(StandardScaler(), GaussianLBM(n_init=1)).fit(TABLE)
    grid = GridSearchCV(pipeline, {}, cv=2).fit(TABLE)
    mixture = make_pipeline(GaussianMixture()).fit(TABLE)
    ways = {"[-1]": pipeline, ".best_estimator_[-1]": grid, ".predict(X)": mixture}
    for way, wrapper in ways.items():
        with pytest.raises(TypeError) as refusal:
            call(wrapper)
        assert str(refusal.value).endswith(f"pass {name}{way}")
