"""Choosing the numbers of clusters."""

import functools

import numpy as np
import pandas as pd
import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

import gpucari
from gpucari import simulate
from gpucari.cluster import BernoulliLBM, CroInfo, GaussianLBM, ICLSearch, PoissonLBM

MEANS = np.random.default_rng(1).uniform(0.05, 0.95, (7, 3))


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks([ICLSearch(GaussianLBM(n_init=1), max_clusters=2)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("model", "draw"),
    [
        (BernoulliLBM(), functools.partial(simulate.bernoulli_lbm, means=MEANS)),
        (GaussianLBM(algorithm="cem"), functools.partial(simulate.gaussian_lbm, means=3 * MEANS)),
        (
            PoissonLBM(),
            functools.partial(simulate.poisson_lbm, gamma=np.eye(6) + 0.02, sparse=True),
        ),
    ],
)
def test_the_planted_size_is_found(host_backend, model, draw):
    table, truth = draw((400, 300), rng=0)
    search = ICLSearch(model, random_state=0).fit(table)
    size = len(set(truth.rows)), len(set(truth.columns))
    planted = type(model)(**model.get_params()).set_params(
        n_row_clusters=size[0], n_column_clusters=size[1], init=truth
    )
    assert search.icl_ == pytest.approx(planted.fit(table).icl_, abs=0.5)
    best = pd.DataFrame(search.results_).sort_values("icl").iloc[-1]
    assert best.tolist() == [*size, search.best_estimator_.icl_]
    assert gpucari.cari(search, truth) > 0.95
    assert not hasattr(model, "row_labels_")


@pytest.mark.parametrize("seed", range(3))
def test_noise_is_one_block_and_ratings_have_their_size(seed):
    rng = np.random.default_rng(seed)
    noise = ICLSearch(BernoulliLBM(random_state=seed)).fit(rng.random((90, 70)) < 0.3)
    assert noise.best_estimator_.means_.shape == (1, 1)
    x, _ = simulate.gaussian_lbm((80, 60), [[2, 4], [4, 2.5]], 0.8, rng=rng)
    stars = ICLSearch(GaussianLBM(), random_state=seed).fit(x.round().clip(1, 5))
    assert stars.best_estimator_.means_.shape == (2, 2)


def test_new_rows_are_placed_and_scored_by_the_chosen_model():
    table, truth = simulate.bernoulli_lbm((120, 60), [[0.9, 0.1], [0.1, 0.9], [0.9, 0.9]], rng=0)
    search = ICLSearch(BernoulliLBM(), random_state=0).fit(table[:90])
    assert gpucari.ari(truth.rows[90:], search.predict(table[90:])) == 1
    assert np.array_equal(search.predict_proba(table[:90]).argmax(axis=1), search.row_labels_)
    entropy_of_a_cell = -0.9 * np.log(0.9) - 0.1 * np.log(0.1)
    assert search.score(table[90:]) == pytest.approx(-60 * entropy_of_a_cell - np.log(3), rel=0.1)


def test_its_own_seed_wins_over_the_estimators(rng):
    noise = rng.random((40, 30)) < 0.3

    def visits(estimators_seed, seed):
        model = BernoulliLBM(init="random", algorithm="cem", random_state=estimators_seed)
        return ICLSearch(model, random_state=seed).fit(noise).results_["icl"].tolist()

    assert visits(1, 7) == visits(2, 7) == visits(7, None) != visits(1, 8)


def test_limits_and_refusals():
    table, _ = simulate.bernoulli_lbm((200, 90), MEANS, rng=0)
    with pytest.warns(UserWarning, match="3 row clusters, at the edge of the range 1 to 3"):
        search = ICLSearch(BernoulliLBM(), max_clusters=(3, 9), random_state=0).fit(table)
    assert search.results_["n_row_clusters"].max() == 3
    for search, message in (
        (ICLSearch(CroInfo()), "which have an ICL"),
        (ICLSearch(BernoulliLBM(), max_clusters=(0, 2)), "max_clusters must be at least 1"),
        (ICLSearch(BernoulliLBM(), max_clusters=(2, 2, 2)), "must be one number or two"),
        (ICLSearch(BernoulliLBM(init=([0] * 200, [0] * 90))), "fixes the numbers"),
    ):
        with pytest.raises((TypeError, ValueError), match=message):
            search.fit(table)


def test_it_is_a_method_of_a_study():
    design = functools.partial(simulate.gaussian_lbm, (60, 40), 2 * np.eye(3))
    results = gpucari.study({"": design}, {"": ICLSearch(GaussianLBM())}, 3, rng=0)
    assert results["cari"].min() > 0.9


def test_the_command_searches_and_says_when_a_grid_is_too_small(cli):
    np.save("x.npy", simulate.bernoulli_lbm((400, 300), MEANS, rng=0)[0])
    flags = "--method", "bernoulli-vem", "--seed", 0
    for words in (("x.npy", "--clusters", "auto"), ("--clusters", "auto", "x.npy")):
        assert "chose 7 x 3 clusters" in cli("fit", *words, *flags).err
    outcome = cli("fit", "--clusters", "2:4", "2:4", "x.npy", *flags)
    assert "chose 4 x 3" in outcome.err
    assert outcome.err.count("at the edge") == 1
    assert "auto alone" in cli("fit", "x.npy", "--clusters", 2, "auto").error
    assert "H L or" in cli("fit", "x.npy", "--clusters", 2).error
