"""The co-clustering estimators."""

import functools
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special, stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import consensus_score, mutual_info_score
from sklearn.utils.estimator_checks import parametrize_with_checks

import gpucari
from gpucari import association, simulate
from gpucari._support.threads import run_tasks
from gpucari.cluster import CroInfo, Croki2, PoissonLBM
from gpucari.cluster._em import runner
from tests.support import BUDGET_GROUPS, TABLE_4_1, assert_same_bits, peak_bytes

pytestmark = pytest.mark.usefixtures("host_backend")

ESTIMATORS = {
    "croki2": Croki2,
    "croinfo": CroInfo,
    "cem": functools.partial(PoissonLBM, algorithm="cem"),
    "vem": PoissonLBM,
}
each_estimator = pytest.mark.parametrize("make", ESTIMATORS.values(), ids=ESTIMATORS)
GAMMA = np.array([[3, 1, 1], [1, 3, 1], [1, 1, 3], [2, 2, 0]])


@pytest.mark.filterwarnings("ignore:PoissonLBM takes")
@parametrize_with_checks([make(n_init=2) for make in ESTIMATORS.values()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(("make", "published"), [(Croki2, 0.378), (CroInfo, 0.215)])
def test_table_4_1(make, published):
    fit = make(3, 2, random_state=0).fit(TABLE_4_1)
    assert gpucari.cari(fit, ([1, 1, 2, 2, 3, 3], [1, 1, 1, 2, 2])) == 1
    assert round(fit.criterion_, 3) == published


@pytest.mark.parametrize("seed", range(3))
def test_the_time_budgets_groups_are_found(seed):
    fit = Croki2(5, 3, n_init=200, random_state=seed).fit(
        gpucari.datasets.load_time_budget().counts
    )
    assert gpucari.cari(fit, BUDGET_GROUPS) == 1
    assert round(fit.criterion_, 5) == 0.11993


@each_estimator
def test_planted_blocks_and_what_is_fitted(make):
    x, truth = simulate.poisson_lbm((700, 90), GAMMA, rng=1)
    fit = make(4, 3, random_state=0).fit(x)
    assert gpucari.cari(fit, truth) > 0.99
    assert fit.delta_ == pytest.approx(association.delta(x, fit), abs=1e-3)
    assert gpucari.pairwise(fit.runs_).shape == (10, 10)
    assert fit.criterion_ == fit.run_criteria_.max()
    assert gpucari.cari(fit, fit.runs_)[fit.run_criteria_.argmax()] == 1
    rows, columns = np.indices((4, 3)).reshape(2, -1, 1)
    assert consensus_score(fit.biclusters_, (truth.rows == rows, truth.columns == columns)) > 0.99
    assert fit.get_submatrix(5, x).sum() == association.aggregate(x, fit)[1, 2]


def criterion_by_definition(fit, x):
    if not isinstance(fit, PoissonLBM):
        measure = (
            association.phi_squared if isinstance(fit, Croki2) else association.mutual_information
        )
        return measure(association.aggregate(x, fit))
    z, w = fit.row_memberships_, fit.column_memberships_
    exposure = np.outer(x.sum(axis=1) @ z, x.sum(axis=0) @ w)
    cells = special.xlogy(z.T @ x @ w, fit.gamma_) - exposure * fit.gamma_
    lines = [
        (special.xlogy(members, shares) + special.entr(members)).sum()
        for members, shares in ((z, fit.row_proportions_), (w, fit.column_proportions_))
    ]
    return cells.sum() + sum(lines)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore:PoissonLBM takes")
@pytest.mark.parametrize("name", [*ESTIMATORS, "equal vem"])
def test_no_criterion_ever_falls(rng, name):
    """On small, sparse, real-valued tables with too many clusters, so that some empty."""
    make = ESTIMATORS.get(name, functools.partial(PoissonLBM, equal_proportions=True))
    for _ in range(30):
        shape = rng.integers(3, 25, size=2)
        x = rng.poisson(rng.random() * 3, shape) * rng.choice([1, 0.37])
        x[np.arange(max(shape)) % shape[0], np.arange(max(shape)) % shape[1]] += 1
        clusters = rng.integers(1, np.minimum(shape, 8) + 1).tolist()
        start = simulate.random_partitions(tuple(shape), tuple(clusters), rng=rng)
        fits = [make(*clusters, init=start, max_iter=n).fit(x) for n in (1, 2, 3, 100)]
        criteria, fit = [criterion_by_definition(fit, x) for fit in fits], fits[-1]
        assert np.diff(criteria).min() >= -1e-10 * max(abs(criteria[-1]), 1)
        assert [fit.criterion_ for fit in fits] == pytest.approx(criteria, rel=1e-10, abs=1e-12)
        if "vem" not in name:
            assert [len(set(fit.row_labels_)), len(set(fit.column_labels_))] == clusters


def test_a_fit_is_a_fixed_point_of_the_papers_row_step(rng):
    x = rng.poisson(2, (40, 30))
    for make in (Croki2, CroInfo):
        fit = make(4, 3, tol=0, n_init=1, random_state=0).fit(x)
        u = x @ np.eye(3)[fit.column_labels_]
        shares = u.sum(axis=0) / u.sum()
        own = u / u.sum(axis=1, keepdims=True) / shares
        distances = ((own[:, None] - fit.delta_) ** 2 * shares).sum(axis=2)
        step = (
            distances.argmin(axis=1)
            if make is Croki2
            else (u @ np.log(fit.delta_).T).argmax(axis=1)
        )
        assert np.array_equal(step, fit.row_labels_)


def test_cem_with_equal_proportions_is_croinfo(rng):
    x = rng.poisson(1, (60, 50))
    for _ in range(5):
        start = simulate.random_partitions(x.shape, (4, 5), rng=rng)
        cem = PoissonLBM(4, 5, algorithm="cem", equal_proportions=True, init=start).fit(x)
        croinfo = CroInfo(4, 5, init=start).fit(x)
        assert np.array_equal(cem.row_labels_, croinfo.row_labels_)
        assert np.array_equal(cem.column_labels_, croinfo.column_labels_)


def test_cem_beats_croinfo_on_unequal_proportions():
    errors = []
    for seed in range(8):
        x, truth = simulate.poisson_lbm(
            (300, 300), [[0.3, 0.1], [0.1, 0.3]], proportions=([0.1, 0.9],) * 2, rng=seed
        )
        fits = [ESTIMATORS[name](2, 2, random_state=seed).fit(x) for name in ("cem", "croinfo")]
        errors.append(gpucari.ce(truth, fits))
    cem, croinfo = np.transpose(errors)
    assert cem.mean() < croinfo.mean() / 2


@each_estimator
@pytest.mark.parametrize("density", [0.1, 1], ids=["kept sparse", "kept dense"])
@pytest.mark.filterwarnings("ignore:PoissonLBM takes")
def test_any_format_and_thread_count(rng, make, density, monkeypatch):
    x = simulate.poisson_lbm((500, 400), 9 * GAMMA, rng=0)[0] * rng.random((500, 400))
    x *= rng.random(x.shape) < density
    fits, used = [], []

    def counted(work, tasks, threads):
        used.append(threads)
        run_tasks(work, tasks, threads)

    monkeypatch.setattr(runner, "run_tasks", counted)
    monkeypatch.setattr(runner, "_THREAD_WORTH", 2**15)
    formats = [
        pd.DataFrame,
        np.asfortranarray,
        sparse.csc_matrix,
        sparse.coo_array,
        sparse.lil_array,
    ]
    for threads, form in enumerate([np.array, *formats], 1):
        monkeypatch.setenv("GPUCARI_NUM_THREADS", str(threads))
        fit = make(4, 3, n_init=6, random_state=7).fit(form(x))
        fits.append({**fit.runs_._asdict(), "history": fit.criterion_history_})
        assert_same_bits(fits[-1], fits[0])
        assert max(used) == threads


@each_estimator
def test_zero_rows_join_the_largest_cluster_and_zero_blocks_are_finite(make):
    x = np.pad(np.kron(np.eye(2), np.ones((3, 2)))[1:, :3] * 20, ((0, 2), (1, 0)))
    fit = make(2, 2, random_state=0).fit(x)
    assert gpucari.cari(fit, ([0, 0, 1, 1, 1, 1, 1], [0, 0, 0, 1])) == 1
    assert np.isfinite(fit.criterion_history_).all()


def test_an_empty_cluster_of_a_given_start_is_reseeded():
    fit = CroInfo(3, 2, init=([0] * 6, [0, 0, 0, 1, 1])).fit(TABLE_4_1)
    assert set(fit.row_labels_) == {0, 1, 2}


def test_progress_and_not_converging(rng, capsys):
    with pytest.warns(ConvergenceWarning, match="3 of 3 starts"):
        fit = CroInfo(5, 5, n_init=3, max_iter=1, random_state=rng, progress=True).fit(
            rng.poisson(1, (80, 80))
        )
    assert (fit.converged_, fit.n_iter_) == (False, 1)
    assert "3/3" in capsys.readouterr().err


def test_a_start_that_was_cut_short_and_lost_gives_no_warning():
    x, _ = simulate.poisson_lbm((90, 80), 1 + np.eye(4), rng=0)
    settings = {"init": "random", "max_iter": 10, "random_state": 0}
    with warnings.catch_warnings(action="error"):
        fit = CroInfo(4, 4, n_init=30, **settings).fit(x)
    assert fit.converged_
    longer = CroInfo(4, 4, n_init=30, **settings | {"max_iter": 100}).fit(x)
    assert (longer.run_criteria_ > fit.run_criteria_).any()


def test_memory_follows_the_entries():
    x, _ = simulate.poisson_lbm((40_000, 30_000), 3e-4 * np.eye(3) + 5e-5, sparse=True, rng=0)
    assert peak_bytes(lambda: CroInfo(3, 3, n_init=1, tol=0.1, random_state=0).fit(x)) < 150 * x.nnz


@pytest.mark.parametrize(
    ("settings", "x", "message"),
    [
        ({}, [[1, 2], [3, -1]], r"X\[1, 1\] is -1"),
        ({}, pd.DataFrame([[1, 2], [None, 1]], dtype="Int64"), r"X\[1, 0\] is nan: missing"),
        ({"n_row_clusters": 7}, TABLE_4_1, "n_row_clusters is 7, but the table has only 6"),
        ({}, [[1, 0], [1, 0]], "n_column_clusters is 2, but the table has only 1"),
        ({"n_row_clusters": 2.5}, TABLE_4_1, "n_row_clusters must be an integer"),
        ({"n_init": 0}, TABLE_4_1, "n_init must be at least 1"),
        ({"tol": -1}, TABLE_4_1, "tol must be"),
        ({"algorithm": "em"}, TABLE_4_1, "use vem or cem"),
        ({"init": ([0, 1], [0, 1])}, TABLE_4_1, "init labels 2 rows, and X has 6"),
        ({"init": (range(6), [0] * 5)}, TABLE_4_1, "init has 6 row clusters"),
    ],
)
def test_refusals(settings, x, message):
    with pytest.raises((ValueError, TypeError), match=message):
        PoissonLBM(**settings).fit(x)


def test_classic3(classic3):
    x = gpucari.io.read_counts(classic3 / "classic3.mat", select="A").counts
    collections = gpucari.io.read_labels(classic3 / "classic3.mat", select="labels")
    fit = CroInfo(3, 10, n_init=20, random_state=0).fit(x)
    assert fit.criterion_ > 0.9998 * 0.4990168
    assert gpucari.misclassification(collections, fit.row_labels_) * 3891 <= 29 + 8


UNEVEN, VERY_UNEVEN = [0.7, 0.2, 0.07, 0.03], [0.85, 0.1, 0.03, 0.02]


def planted(shares, seed):
    return simulate.poisson_lbm(
        (600, 400), 0.5 + 1.5 * np.eye(4), proportions=(shares, shares), rng=seed
    )


@pytest.mark.parametrize(
    ("name", "shares"),
    [
        *((name, UNEVEN) for name in ESTIMATORS),
        *((name, VERY_UNEVEN) for name in ("croki2", "cem", "vem")),
    ],
)
def test_clusters_of_unequal_sizes_are_found(name, shares):
    tables = [planted(shares, seed) for seed in range(4)]
    found = [
        gpucari.cari(truth, ESTIMATORS[name](4, 4, random_state=0).fit(x)) for x, truth in tables
    ]
    assert np.mean(found) >= 0.95


def test_with_tiny_clusters_the_truth_is_not_croinfos_optimum():
    """Cutting the large cluster at random keeps more information than parting the two smallest."""
    x, truth = planted(VERY_UNEVEN, 3)
    fit = CroInfo(4, 4, n_init=100, random_state=0).fit(x)
    ours, true = (
        mutual_info_score(None, None, contingency=association.aggregate(x, z).astype(int))
        for z in (fit, truth)
    )
    assert ours > 1.02 * true
    assert gpucari.cari(truth, fit) < 0.6


def test_lost_clusters_are_warned_of():
    x, _ = simulate.poisson_lbm((300, 200), 0.5 + 0.15 * np.eye(3), rng=0)
    start = simulate.random_partitions(x.shape, 3, rng=1)
    with pytest.warns(ConvergenceWarning, match="of the 3 x 3 clusters"):
        PoissonLBM(3, 3, init=start).fit(x)


@pytest.mark.parametrize("algorithm", ["vem", "cem"])
def test_icl_by_its_definition(algorithm):
    x, _ = simulate.poisson_lbm((50, 40), GAMMA, rng=0)
    fit = PoissonLBM(4, 3, algorithm=algorithm, random_state=0).fit(x)
    z, w = np.eye(4)[fit.row_labels_], np.eye(3)[fit.column_labels_]
    rows, columns = x.sum(axis=1), x.sum(axis=0)
    gamma = z.T @ x @ w / np.outer(rows @ z, columns @ w)
    cells = stats.poisson.logpmf(x, np.outer(rows, columns) * (z @ gamma @ w.T)).sum()
    constant = (special.xlogy(x, np.outer(rows, columns)) - special.gammaln(x + 1)).sum()
    lines = sum(special.xlogy(m.sum(axis=0), m.mean(axis=0)).sum() for m in (z, w))
    penalty = 3 / 2 * np.log(50) + 2 / 2 * np.log(40) + 12 / 2 * np.log(2000)
    assert fit.icl_ == pytest.approx(cells - constant + lines - penalty, rel=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_a_range_of_clusters_is_chosen_by_icl(cli, seed):
    np.save("x.npy", simulate.poisson_lbm((150, 90), GAMMA, rng=seed)[0])
    outcome = cli("fit", "x.npy", "--clusters", "2:6", "2:5", "--seed", 0, "--starts", 4)
    assert "chose 4 x 3 clusters" in outcome.err
    assert len({tuple(line[::2]) for line in outcome.lines[1:]}) == 4 + 3
    assert "no ICL" in cli("fit", "x.npy", "--clusters", "2:3", 2, "--method", "croki2").error
    assert "at least 3" in cli("fit", "x.npy", "--clusters", "3:2", 2).error
