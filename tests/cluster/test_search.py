"""Fits reach the optimum: by converging, and by splitting and merging clusters."""

import re
import sys
import warnings

import numpy as np
import pytest
from sklearn.base import clone

import gpucari
from benchmarks import hard_designs, large_designs
from gpucari import simulate
from gpucari.cluster import BernoulliLBM, CroInfo, Croki2, GaussianLBM, ICLSearch, PoissonLBM
from tests.support import run_python

pytestmark = [
    pytest.mark.usefixtures("host_backend"),
    pytest.mark.filterwarnings("ignore:.*clusters asked for"),
]


def shortfall(estimator, table, truth):
    """Return how far the default fit ends below a long descent from the true labels."""
    from_truth = clone(estimator).set_params(init=truth, tol=1e-9, max_iter=500).fit(table)
    return from_truth.criterion_ - estimator.set_params(random_state=0).fit(table).criterion_


@pytest.mark.parametrize("design", hard_designs.DESIGNS, ids=lambda design: design.__name__)
def test_hard_designs_reach_the_optimum_near_the_truth(design):
    assert shortfall(*design(np.random.default_rng(1))) < 2


@pytest.mark.parametrize("make", [CroInfo, Croki2, PoissonLBM])
def test_a_sparse_table_with_many_unequal_clusters(make):
    gamma, shares = np.random.default_rng(3).gamma(1, 0.15, (9, 8)), 0.8 ** np.arange(9)
    table, truth = simulate.poisson_lbm(
        (900, 800), gamma, proportions=(shares, shares[:8]), sparse=True, rng=1
    )
    assert table.nnz < 0.2 * 900 * 800  # so that it stays sparse
    assert shortfall(make(9, 8), table, truth) * (1 if make is PoissonLBM else table.sum()) < 2


def test_a_tall_table_converges_on_its_slow_axis():
    estimator, table, truth = hard_designs.tall_and_weak(np.random.default_rng(2))
    fit = estimator.set_params(init="random", n_init=2, random_state=0).fit(table)
    assert gpucari.ari(truth[1], fit.column_labels_) == 1
    # Plain EM for the rows, which are a mixture of binomials once the columns are certain.
    sums, cells = table @ fit.column_memberships_, fit.column_memberships_.sum(axis=0)
    z, likelihoods = fit.row_memberships_, []
    for _ in range(500):
        means = z.T @ sums / np.outer(z.sum(axis=0), cells)
        joint = np.exp(sums @ np.log(means.T) + (cells - sums) @ np.log1p(-means.T)) * z.mean(0)
        z = joint / joint.sum(axis=1, keepdims=True)
        likelihoods.append(np.log(joint.sum(axis=1)).sum())
    assert fit.converged_
    assert likelihoods[-1] - likelihoods[0] < 2


def test_a_given_start_and_the_books_algorithm_make_no_moves():
    estimator, table, _ = hard_designs.small_clusters(np.random.default_rng(0))
    searched = estimator.set_params(random_state=0).fit(table)
    book = clone(estimator).set_params(init="random").fit(table)
    again = clone(estimator).set_params(init=book).fit(table)
    assert again.criterion_ < book.criterion_ + 2 < searched.criterion_ - 20
    assert (np.diff(searched.criterion_history_) > 0).all()
    assert searched.criterion_ == searched.criterion_history_[-1] == searched.run_criteria_.max()


@pytest.mark.parametrize("algorithm", ["vem", "cem"])
def test_the_history_is_the_criterion_after_each_step(algorithm):
    table, _ = simulate.poisson_lbm((60, 50), 1 + np.eye(3), rng=0)
    start = simulate.random_partitions(table.shape, 3, rng=0)
    fits = [PoissonLBM(3, 3, algorithm=algorithm, init=start, max_iter=n) for n in (1, 2, 100)]
    with warnings.catch_warnings(action="ignore"):
        *shorter, whole = (fit.fit(table).criterion_history_.tolist() for fit in fits)
    for history in shorter:
        assert history == whole[: len(history)]
    assert whole == sorted(whole)


def test_members_of_a_batch_are_searched_as_they_are_alone():
    drawn = [hard_designs.only_variances_differ(np.random.default_rng(seed)) for seed in range(4)]
    estimator, tables = GaussianLBM(4, 4, random_state=0), [x[1] for x in drawn]
    fits = estimator.fit_batch(tables)
    assert gpucari.cari([x[2] for x in drawn], fits).min() > 0.98
    assert fits.criterion_.tolist() == [estimator.fit(x).criterion_ for x in tables]


def test_runs_agree_on_clear_blocks_and_differ_on_noise(rng):
    table, _ = simulate.bernoulli_lbm((150, 90), 0.2 + 0.5 * np.eye(3), rng=0)
    assert gpucari.pairwise(BernoulliLBM(3, 3, random_state=0).fit(table).runs_).mean() > 0.9
    fit = CroInfo(3, 3, random_state=0).fit(noise := rng.poisson(2, (150, 90)))
    assert gpucari.pairwise(fit.runs_).mean() < 0.3
    kept = gpucari.association.mutual_information(gpucari.association.aggregate(noise, fit.runs_))
    assert fit.run_criteria_ == pytest.approx(kept, rel=1e-9)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX timers")
def test_ctrl_c_stops_every_thread():
    """With tol=0 on noise these starts would take minutes, which is past the helper's timeout."""
    done = run_python(
        """
        import signal, numpy as np, gpucari
        table = np.random.default_rng(0).normal(size=(1500, 1000))
        gpucari.cluster.GaussianLBM().fit(table[:9, :9])
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        signal.setitimer(signal.ITIMER_REAL, 1)
        try:
            gpucari.cluster.GaussianLBM(30, 30, n_init=200, tol=0, max_iter=10**6).fit(table)
        except KeyboardInterrupt:
            print("stopped")
        """,
        GPUCARI_NUM_THREADS="2",
    )
    assert done.stdout == "stopped\n"


def test_many_clusters_are_mended_many_at_a_time():
    estimator, table, truth = large_designs.real_20x20(0)
    assert shortfall(estimator, table, truth) < 2


def test_a_very_sparse_table_is_started_from_regularised_directions():
    assert shortfall(*large_designs.power_law(0)) < 2


def test_the_progress_follows_the_moves(capsys):
    table, _ = simulate.poisson_lbm((90, 80), 1 + 3 * np.eye(6), rng=0)
    fit = PoissonLBM(6, 6, random_state=0, progress=True).fit(table)
    starts, moves = capsys.readouterr().err.strip().split("\n")
    assert "10/10" in starts
    assert re.search(rf"moves: [1-9].*best {fit.criterion_:.7g}\]$", moves)
    PoissonLBM(6, 6, progress=True).fit_batch([table] * 3)
    assert re.search("tables: 100%.* 3/3", capsys.readouterr().err)
    ICLSearch(PoissonLBM(), random_state=0, progress=True).fit(table)
    assert "at 6 x 6" in capsys.readouterr().err.split("\r")[-1]


def test_many_clusters_on_any_number_of_threads(monkeypatch):
    table, _ = simulate.poisson_lbm((400, 300), 1 + np.eye(12), rng=0)
    histories = []
    for threads in "13":
        monkeypatch.setenv("GPUCARI_NUM_THREADS", threads)
        histories.append(CroInfo(12, 12, random_state=0).fit(table).criterion_history_.tolist())
    assert histories[0] == histories[1]


@pytest.mark.parametrize("algorithm", ["vem", "cem"])
@pytest.mark.parametrize("shape", [(7, 7), (8, 30), (30, 9)])
def test_nearly_as_many_clusters_as_items(algorithm, shape):
    table = np.random.default_rng(0).poisson(30 * np.random.default_rng(1).random(shape))
    fit = PoissonLBM(7, 7, algorithm=algorithm, random_state=0).fit(table)
    assert fit.gamma_.shape == (7, 7)
    assert fit.criterion_ >= fit.run_criteria_.max()
