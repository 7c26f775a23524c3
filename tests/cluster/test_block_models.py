"""The Bernoulli, Gaussian and plain Poisson block models, and fits of many tables."""

import functools
import threading
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special, stats
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import parametrize_with_checks
from threadpoolctl import threadpool_info, threadpool_limits

import gpucari
from gpucari import simulate
from gpucari.cluster import (
    BernoulliLBM,
    CroInfo,
    Croki2,
    GaussianLBM,
    PoissonLBM,
)
from gpucari.cluster._search.k_means import k_means_labels
from tests.support import peak_bytes

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

PATTERN = np.array([[1, -1], [-1, 1], [1, 1]])
MODELS = {
    "poisson": (
        functools.partial(PoissonLBM, degree_corrected=False),
        functools.partial(simulate.poisson_lbm, gamma=2 + PATTERN),
    ),
    "bernoulli": (
        BernoulliLBM,
        functools.partial(simulate.bernoulli_lbm, means=0.5 + 0.3 * PATTERN),
    ),
    "gaussian": (
        GaussianLBM,
        functools.partial(simulate.gaussian_lbm, means=1e6 + 7 * PATTERN, std=9),
    ),
    "pooled": (
        functools.partial(GaussianLBM, equal_variances=True),
        functools.partial(simulate.gaussian_lbm, means=0.7 * PATTERN),
    ),
}
each_model = pytest.mark.parametrize(("make", "draw"), MODELS.values(), ids=MODELS)
each_algorithm = pytest.mark.parametrize("algorithm", ["vem", "cem"])


# scikit-learn's checks fit real numbers, which BernoulliLBM takes only with a threshold.
@pytest.mark.filterwarnings("ignore:PoissonLBM takes", "ignore:the table holds only")
@parametrize_with_checks(
    [
        BernoulliLBM(n_init=2, binarize=0.5),
        *(MODELS[x][0](n_init=2) for x in MODELS if x != "bernoulli"),
    ]
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def cell_likelihoods(fit, x):
    """Return SciPy's log-density of every cell in every block, with shape (I, J, H, L)."""
    x = x[..., None, None]
    if isinstance(fit, GaussianLBM):
        return stats.norm.logpdf(x, fit.means_, np.sqrt(fit.variances_))
    own = (stats.bernoulli if isinstance(fit, BernoulliLBM) else stats.poisson).logpmf(
        x, fit.means_
    )
    return np.maximum(own, -700)


def bound(fit, x):
    z, w = fit.row_memberships_, fit.column_memberships_
    total = np.einsum("ik,jl,ijkl", z, w, cell_likelihoods(fit, x))
    for own, shares in ((z, fit.row_proportions_), (w, fit.column_proportions_)):
        total += (special.xlogy(own, shares) + special.entr(own)).sum()
    return total + (special.gammaln(x + 1).sum() if isinstance(fit, PoissonLBM) else 0)


@each_model
@each_algorithm
def test_the_criterion_is_scipys_and_no_step_lowers_it(host_backend, rng, make, draw, algorithm):
    for _ in range(8):
        x, _ = draw(tuple(rng.integers(12, 30, size=2)), rng=rng)
        clusters = rng.integers(1, 5, size=2).tolist()
        start = simulate.random_partitions(x.shape, tuple(clusters), rng=rng)
        fits = [
            make(*clusters, algorithm=algorithm, init=start, max_iter=n).fit(x)
            for n in (1, 2, 3, 100)
        ]
        criteria = [bound(fit, x) for fit in fits]
        assert [fit.criterion_ for fit in fits] == pytest.approx(criteria, rel=1e-7)
        assert np.diff(criteria).min() >= -1e-7 * abs(criteria[-1])


@pytest.mark.parametrize(
    ("name", "free"), [("poisson", 6), ("bernoulli", 6), ("gaussian", 12), ("pooled", 7)]
)
def test_planted_blocks_their_parameters_and_icl(host_backend, name, free):
    make, draw = MODELS[name]
    x, truth = draw((90, 70), rng=0)
    fit = make(3, 2, algorithm="cem", random_state=0).fit(x)
    assert gpucari.cari(fit, truth) > 0.95
    block = x[fit.row_labels_ == 2][:, fit.column_labels_ == 1]
    assert fit.means_[2, 1] == pytest.approx(block.mean(), rel=1e-12)
    if name == "gaussian":
        assert fit.variances_[2, 1] == pytest.approx(block.var())
    assert np.array_equal(fit.get_submatrix(5, x), block)
    penalty = np.log(90) + np.log(70) / 2 + free / 2 * np.log(90 * 70)
    assert fit.icl_ == pytest.approx(bound(fit, x) - penalty, rel=1e-9)


@each_model
def test_the_score_is_the_likelihood_of_new_rows(make, draw):
    x, _ = draw((120, 40), rng=0)
    fit = make(3, 2, random_state=0).fit(x[:90])
    rows = np.einsum("jl,ijkl->ik", fit.column_memberships_, cell_likelihoods(fit, x[90:]))
    expected = special.logsumexp(rows, b=fit.row_proportions_, axis=1).mean()
    assert [fit.score(x[90:]), fit.score(sparse.csr_array(x[90:]))] == pytest.approx([expected] * 2)
    grid = GridSearchCV(make(3, random_state=0), {"n_column_clusters": [1, 2]}, cv=3).fit(x)
    assert grid.best_params_ == {"n_column_clusters": 2}


def test_the_score_with_degree_correction():
    x, _ = simulate.poisson_lbm((50, 30), 2 + PATTERN, column_effects=np.arange(30) / 9, rng=0)
    fit = PoissonLBM(3, 2, algorithm="cem", random_state=0).fit(x)
    means = np.outer(x.sum(axis=1), x.sum(axis=0)) * fit.gamma_[:, None, fit.column_labels_]
    rows = stats.poisson.logpmf(x, means).sum(axis=2).T
    expected = special.logsumexp(rows, b=fit.row_proportions_, axis=1).mean()
    assert [fit.score(x), fit.score(sparse.csc_array(x))] == pytest.approx([expected] * 2)


@each_algorithm
def test_constant_blocks_and_all_zero_rows(host_backend, algorithm):
    x, truth = simulate.bernoulli_lbm((40, 30), [[1, 0], [0, 0]], rng=0)
    for make, scale in ((BernoulliLBM, 1), (GaussianLBM, 3), (MODELS["poisson"][0], 9)):
        fit = make(algorithm=algorithm, random_state=0).fit(scale * x)
        assert gpucari.cari(fit, truth) == 1
        assert np.isfinite([fit.criterion_, fit.icl_]).all()


def test_a_sparse_binary_table_stays_sparse(host_backend):
    x, truth = simulate.bernoulli_lbm((9000, 8000), 0.001 + 0.012 * np.eye(2), sparse=True, rng=0)
    fit = BernoulliLBM(n_init=1, random_state=0)
    assert peak_bytes(lambda: fit.fit(x)) < 100 * x.nnz
    assert gpucari.cari(fit, truth) > 0.99


@pytest.mark.parametrize(
    ("make", "x", "right"),
    [
        (BernoulliLBM, [[0, 1], [2, 1]], r"X\[1, 0\] is 2.*PoissonLBM"),
        (BernoulliLBM, [[0, 1], [0.5, 1]], "GaussianLBM"),
        (PoissonLBM, [[0, 1], [-1, 1]], "GaussianLBM"),
        (CroInfo, sparse.csr_array([[0, 1], [-1, 1]]), "GaussianLBM"),
        (GaussianLBM, [[3, 3], [3, 3]], "must vary"),
    ],
)
def test_a_table_that_does_not_suit_names_the_right_model(make, x, right):
    with pytest.raises(ValueError, match=right):
        make().fit(x)


def test_weights_and_binary_tables_get_a_warning(rng):
    with pytest.warns(UserWarning, match="tf-idf.*CroInfo"):
        PoissonLBM().fit(rng.random((9, 9)))
    with pytest.warns(UserWarning, match="BernoulliLBM"):
        GaussianLBM().fit(rng.integers(2, size=(9, 9)))


COUNTS = functools.partial(simulate.poisson_lbm, gamma=0.1 + 0.06 * PATTERN)
EVERY = {**MODELS, **{x.__name__: (x, COUNTS) for x in (Croki2, CroInfo, PoissonLBM)}}


@pytest.mark.parametrize(("make", "draw"), EVERY.values(), ids=EVERY)
def test_a_member_of_a_batch_is_the_fit_of_its_table(backend, make, draw):
    tables, truths = draw((40, 30), size=5, rng=0)
    estimator = make(3, 2, n_init=5, random_state=3)
    batch = estimator.fit_batch(tables)
    assert gpucari.cari(truths, batch).shape == (5,)
    assert not hasattr(estimator, "row_labels_")
    for r, table in enumerate(tables):
        fit = estimator.fit(table)
        if backend.endswith("gpu"):  # where one product serves all starts, and so rounds otherwise
            assert batch.criterion_[r] == pytest.approx(fit.criterion_, rel=1e-9)
            continue
        assert np.array_equal(batch.row_labels_[r], fit.row_labels_)
        assert np.array_equal(batch.column_labels_[r], fit.column_labels_)
        assert (batch.criterion_[r], batch.converged_[r]) == (fit.criterion_, fit.converged_)
        assert batch.icl_ is None or batch.icl_[r] == fit.icl_


@each_algorithm
@pytest.mark.parametrize("shape", [(50, 30), (2500, 20)])
@pytest.mark.parametrize("name", MODELS)
def test_the_two_loops_take_the_same_steps(rng, monkeypatch, name, shape, algorithm):
    make, draw = MODELS[name]
    x, start = draw(shape, rng=rng)[0], simulate.random_partitions(shape, (6, 3), rng=rng)
    histories = []
    for backend in ("numpy", "numba"):
        monkeypatch.setenv("GPUCARI_BACKEND", backend)
        histories.append(make(6, 3, algorithm=algorithm, init=start).fit(x).criterion_history_)
    assert histories[0][-1] == pytest.approx(histories[1][-1], rel=1e-9)
    assert histories[0][:3] == pytest.approx(histories[1][:3], rel=1e-9)


@pytest.mark.parametrize(("clusters", "dimensions"), [(2, 1), (5, 4), (12, 11)])
def test_both_k_means_find_planted_clusters_of_unequal_sizes(rng, clusters, dimensions):
    truth = np.append(np.arange(clusters).repeat(3), np.zeros(170, int))
    centres = 50 * np.eye(dimensions, clusters, 1)
    points = centres[:, truth] + rng.standard_normal((6, dimensions, len(truth)))
    given = np.arange(6, dtype=np.uint64), points, rng.uniform(1, 2, (6, len(truth))), clusters
    ours, compiled = (k_means_labels(*given, compiled) for compiled in (False, True))
    assert gpucari.ari(truth, ours).tolist() == [1] * 6
    assert np.array_equal(ours, compiled)


def test_a_gpu_fits_all_tables_in_the_same_products(emulated_gpu):
    products = []
    for size in (2, 40):
        tables, _ = MODELS["pooled"][1]((60, 40), size=size, rng=0)
        emulated_gpu.products, estimator = 0, GaussianLBM(3, 2, random_state=0)
        ours, theirs = (estimator.fit_batch(tables, backend=x) for x in ("cuda", "numpy"))
        assert ours.criterion_ == pytest.approx(theirs.criterion_, rel=1e-9)
        products.append(emulated_gpu.products)
    assert 0 < products[1] < 5 * products[0]


def test_batches_as_lists_and_their_refusals():
    tables, _ = COUNTS((90, 80), size=3, sparse=True, rng=0)
    fit = CroInfo(n_init=2, random_state=0).fit_batch
    assert np.array_equal(fit(tables).criterion_, fit([x.toarray() for x in tables]).criterion_)
    assert fit(np.empty((0, 9, 8))).row_labels_.shape == (0, 9)
    for given, message in (
        (np.ones((9, 8)), r"shape \(R, I, J\)"),
        ([tables[0], tables[1][:50]], r"tables\[1\] has shape \(50, 80\)"),
        ([tables[0], -tables[1]], r"tables\[1\]\[\d+, \d+\] is -"),
    ):
        with pytest.raises(ValueError, match=message):
            fit(given)


def test_memory_is_that_of_a_chunk(monkeypatch):
    monkeypatch.setenv("GPUCARI_NUM_THREADS", "1")
    tables = np.broadcast_to(MODELS["poisson"][1]((200, 100), rng=0)[0], (400, 200, 100))
    assert peak_bytes(lambda: CroInfo(n_init=1).fit_batch(tables)) < tables.size * 8 / 4


@pytest.mark.parametrize("dtype", ["str", "category"])
def test_a_series_of_names_is_as_good_a_start_as_numbers(host_backend, dtype):
    x, truth = simulate.poisson_lbm((400, 300), 1 + np.eye(3), rng=0)
    named = tuple(pd.Series(np.array(list("abc"))[own]).astype(dtype) for own in truth)
    assert CroInfo(3, 3, init=named).fit(x).criterion_history_.tolist() == (
        CroInfo(3, 3, init=truth).fit(x).criterion_history_.tolist()
    )


def test_overlapping_fits_give_blas_its_threads_back():
    inside, done = [threading.Event() for _ in range(2)], [threading.Event() for _ in range(2)]

    class Slow(CroInfo):
        def _mismatch_warning(self, cells):
            inside[self.random_state].set()
            (inside[1] if self.random_state == 0 else done[0]).wait(60)

    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        fits = [
            threading.Thread(target=Slow(random_state=i).fit, args=[np.eye(3) + 1]) for i in (0, 1)
        ]
        for fit, event in zip(fits, inside, strict=True):
            fit.start()
            event.wait(60)
        for fit, event in zip(fits, done, strict=True):
            fit.join()
            event.set()
        assert threadpool_info() == before


@pytest.mark.parametrize("method", ["poisson-vem", "bernoulli-cem", "gaussian-vem"])
def test_the_command_fits_each_model(cli, method):
    x, truth = MODELS[method[:-4].replace("gaussian", "pooled")][1]((60, 50), rng=0)
    np.savetxt("x.csv", x, delimiter=",")
    outcome = cli("fit", "x.csv", "--clusters", "2:4", 2, "--method", method, "--seed", 0)
    assert gpucari.ari(outcome.column("cluster")[:60], truth.rows) > 0.9


@pytest.mark.parametrize(
    ("scale", "shift", "dtype"), [(1, 0, int), (0.5, 0, float), (0.1, -7.3, np.float32)]
)
def test_no_variance_falls_below_that_of_rounding(host_backend, rng, scale, shift, dtype):
    stars = rng.integers(1, 6, (40, 30))
    stars[:15, :10] = 5
    with warnings.catch_warnings(action="error"):
        fit = GaussianLBM(random_state=0).fit((scale * stars + shift).astype(dtype))
    assert fit.variances_.min() == pytest.approx(scale**2 / 12, rel=1e-3)
    assert fit.criterion_ == pytest.approx(bound(fit, (scale * stars + shift).astype(dtype)))


def test_an_outlier_is_no_step_and_the_other_floor_gets_a_warning(rng):
    x, truth = simulate.gaussian_lbm((40, 30), 1e3 * np.eye(2), 0.1, rng=0)
    assert GaussianLBM(init=truth).fit(x).variances_ == pytest.approx(
        np.full((2, 2), 0.01), rel=0.3
    )
    x[:, truth.columns == 0] = rng.normal(1e7, 1e6, (40, sum(truth.columns == 0)))
    with pytest.warns(UserWarning, match="floor.*scale the columns"):
        GaussianLBM(random_state=0).fit(x)
    with pytest.raises(ValueError, match="between 1e-140 and"):
        GaussianLBM().fit(1e-170 * x)


@each_model
def test_both_backends_number_the_clusters_by_their_first_items(monkeypatch, make, draw):
    x, truth = draw((150, 120), rng=1)
    for backend in ("numpy", "numba"):
        monkeypatch.setenv("GPUCARI_BACKEND", backend)
        fit = make(3, 2, random_state=0).fit(x)
        assert np.array_equal(fit.row_labels_, pd.factorize(truth.rows)[0])
        assert all(np.array_equal(run, pd.factorize(run)[0]) for run in fit.runs_.columns)
    assert np.array_equal(make(3, 2, init=truth).fit(x).row_labels_, truth.rows)


def test_every_table_of_a_list_is_checked_for_room(monkeypatch):
    monkeypatch.setattr("gpucari._support.limits.host_memory", lambda: 10**8)
    tables = [sparse.eye_array(3000), np.broadcast_to(1, (3000, 3000))]
    with pytest.raises(ValueError, match=r"a fit of shape \(3000, 3000\) needs 0.2 GB"):
        CroInfo().fit_batch(tables)


def test_new_rows_that_stay_sparse():
    table = np.pad(simulate.poisson_lbm((50, 30), 2 + PATTERN, rng=0)[0], (0, 300))
    fit = PoissonLBM(3, 2, random_state=0).fit(table)
    table[0, -1] = 99  # in a column that took no part
    assert fit.predict_proba(table)[:50] == pytest.approx(fit.predict_proba(table[:50]))
    assert np.array_equal(fit.predict(sparse.csr_array(table)), fit.row_labels_)
