"""Each stage of the search has a table here that is not solved without it."""

import itertools

import numpy as np
import pytest
from scipy.linalg import hadamard
from sklearn.metrics import mutual_info_score

import gpucari
from gpucari import simulate
from gpucari.cluster import BernoulliLBM, CroInfo, ICLSearch, PoissonLBM
from gpucari.cluster._icl_search import ICLGrid


def two_way_partitions(n):
    """Return the one-hot matrices of all partitions of n items into two clusters."""
    labels = [(0, *rest) for rest in itertools.product((0, 1), repeat=n - 1) if any(rest)]
    return np.eye(2, dtype=int)[labels]


def test_transfers_reach_the_optimum_that_brute_force_finds():
    table = np.random.default_rng(5).poisson(1, (7, 6)) + np.eye(7, 6, dtype=int)
    blocks = np.einsum("aik,ij,bjl->abkl", two_way_partitions(7), table, two_way_partitions(6))
    distinct = np.unique(blocks.reshape(-1, 2, 2), axis=0)
    best = max(mutual_info_score(None, None, contingency=x) for x in distinct)
    assert CroInfo(2, 2, n_init=1, random_state=0).fit(table).criterion_ == pytest.approx(best)


def test_the_survey_finds_structure_that_shows_only_with_many_clusters():
    table, truth = simulate.bernoulli_lbm((160, 160), 0.5 + 0.17 * hadamard(8), rng=1)
    search = ICLSearch(BernoulliLBM(), random_state=0).fit(table)
    assert search.best_estimator_.means_.shape == (8, 8)
    assert gpucari.cari(search, truth) > 0.9


def test_a_grid_starts_each_size_from_its_neighbours_too():
    means = np.random.default_rng(1).uniform(0.1, 0.9, (5, 4))
    proportions = 0.6 ** np.arange(5), 0.6 ** np.arange(4)
    table, truth = simulate.bernoulli_lbm((150, 120), means, proportions=proportions, rng=1)
    one_start = BernoulliLBM(n_init=1, init="random", random_state=0)
    grid = ICLGrid(one_start, (range(4, 6), range(3, 5)), progress=False).fit(table)
    assert grid.best_estimator_.means_.shape == (5, 4)
    assert grid.icl_ == pytest.approx(BernoulliLBM(5, 4, init=truth).fit(table).icl_, abs=0.3)


def test_cem_needs_both_of_its_warm_ups_for_unequal_clusters():
    proportions = [[0.85, 0.15]] * 2
    table, truth = simulate.poisson_lbm(
        (200, 200), 0.5 + 0.4 * np.eye(2), proportions=proportions, rng=1
    )
    fit = PoissonLBM(algorithm="cem", init="random", random_state=0).fit(table)
    assert gpucari.cari(fit, truth) > 0.9


def test_the_survey_stops_when_more_clusters_no_longer_pay():
    table, _ = simulate.bernoulli_lbm((120, 120), 0.1 + 0.8 * np.eye(2), rng=0)
    search = ICLSearch(BernoulliLBM(algorithm="cem", equal_proportions=True), random_state=0)
    assert search.fit(table).results_["n_row_clusters"].max() < 8
