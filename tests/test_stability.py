"""Stability analysis, against brute force and on every kind of method and table."""

import functools
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import cluster, datasets, metrics, mixture, pipeline, preprocessing
from sklearn.exceptions import ConvergenceWarning

import gpucari
from gpucari import simulate
from gpucari.cluster import BernoulliLBM, CroInfo, GaussianLBM, ICLSearch, PoissonLBM

TABLE, TRUTH = simulate.poisson_lbm((60, 40), 1 + 5 * np.eye(3), rng=0)
BLOBS, CLASSES = datasets.make_blobs(90, centers=[[0, 0], [9, 0], [0, 9]], random_state=0)


def guess(table, rng):
    return rng.integers(4, size=table.shape[0]), rng.choice(["a", "b"], table.shape[1])


def assert_same(first, second):
    for name, value in vars(first).items():
        np.testing.assert_equal(value, getattr(second, name), err_msg=name)


def by_sets(labels, runs):
    """Return each cluster's mean Jaccard index, and each item's support."""
    jaccards = []
    votes = [[] for _ in labels]
    for name in np.unique(labels):
        best = []
        for run in runs:
            members = set(np.flatnonzero((labels == name) & (run >= 0)))
            others = [set(np.flatnonzero(run == k)) for k in set(run) - {-1}]
            ranks = [(len(members & x) / len(members | x), len(members & x)) for x in others]
            if members:
                best.append(max(ranks)[0])
                matches = [x for x, rank in zip(others, ranks, strict=True) if rank == max(ranks)]
                for item in members:
                    votes[item].append(np.mean([item in match for match in matches]))
        jaccards.append(np.mean(best) if best else np.nan)
    return jaccards, [np.mean(x) if x else np.nan for x in votes]


@pytest.mark.parametrize(("count", "share"), [(12, 0.8), (2, 0.2), (3, (1, 0.5))])
def test_against_brute_force(monkeypatch, count, share):
    monkeypatch.setattr("gpucari._api.stability._LABELS_AT_ONCE", 100)
    result = gpucari.stability(guess, np.zeros((20, 10)), count, subsample=share, rng=0)
    assert set(result.labels.columns) == {"a", "b"}
    for axis, drawn in enumerate(np.multiply(share, (20, 10))):
        assert (result.runs[axis] >= 0).sum(axis=1).tolist() == [drawn] * count
        jaccard, support = by_sets(result.labels[axis], result.runs[axis])
        np.testing.assert_allclose(result.jaccard[axis], jaccard)
        np.testing.assert_allclose(result.support[axis], support)
    for score, rows, columns in zip(result.scores, *result.runs, strict=True):
        drawn = np.ix_(rows >= 0, columns >= 0)
        whole = np.add.outer(2 * result.labels.rows, result.labels.columns == "a")[drawn]
        run = np.add.outer(2 * rows, columns)[drawn]
        assert score == pytest.approx(metrics.adjusted_rand_score(whole.ravel(), run.ravel()))


def test_one_cluster_too_many_shows_just_its_two_halves_as_unstable():
    shares = [4, 1, 1], [1, 1, 1]
    table, truth = simulate.poisson_lbm((200, 60), 1 + 4 * np.eye(3), proportions=shares, rng=0)
    result = gpucari.stability(CroInfo(4, 3), table, rng=0)
    halves = np.unique(result.labels.rows[truth.rows == 0])
    assert len(halves) == 2
    assert result.jaccard.rows[halves].max() < 0.8
    assert np.delete(result.jaccard.rows, halves).min() > 0.95
    assert result.jaccard.columns.min() == 1


@pytest.mark.parametrize(
    "method",
    [
        PoissonLBM(3, 3),
        ICLSearch(PoissonLBM(n_init=2)),
        cluster.SpectralCoclustering(3),
        cluster.SpectralBiclustering(3, n_init=2),
        lambda x: PoissonLBM(3, 3, random_state=0).fit(x),
    ],
)
def test_co_clusterers(method):
    result = gpucari.stability(method, TABLE, 3, rng=0)
    assert gpucari.cari(TRUTH, result.labels) == 1
    assert result.scores.tolist() == [1, 1, 1]
    assert not hasattr(method, "row_labels_")


@pytest.mark.parametrize(
    ("method", "table"),
    [
        (cluster.KMeans(3), BLOBS),
        (mixture.GaussianMixture(3), BLOBS.tolist()),
        (pipeline.make_pipeline(preprocessing.StandardScaler(), mixture.GaussianMixture(3)), BLOBS),
        (cluster.DBSCAN(4, metric="precomputed"), metrics.pairwise_distances(BLOBS)),
        (lambda x: (x[:, 0] > 4.5) + 2 * (x[:, 1] > 4.5), BLOBS),
    ],
)
def test_clusterers_of_rows(method, table):
    result = gpucari.stability(method, table, 3, subsample=(0.8, 0.1), metric="nmi", rng=0)
    assert gpucari.ari(CLASSES, result.labels) == 1
    assert (result.runs == -1).sum(axis=1).tolist() == [18] * 3
    assert {*result.scores, *result.jaccard} == {1}


def test_noise_is_not_taken_for_an_item_that_was_not_drawn():
    table = np.vstack([BLOBS, [[50, 50], [-50, 50], [50, -50]]])
    result = gpucari.stability(cluster.DBSCAN(4), table, 2, subsample=1, rng=0)
    assert result.labels[-3:].tolist() == [-1] * 3
    assert result.runs.min() == 0
    assert result.jaccard.tolist() == [1] * 4


def test_a_seed_gives_one_result_however_the_work_is_cut(monkeypatch):
    noise = np.random.default_rng(0).poisson(3, (30, 20))
    for method in (CroInfo(3, 3, n_init=1), guess):
        run = functools.partial(gpucari.stability, method, noise, 9, rng=1, backend="numpy")
        expected = run()
        assert len(set(expected.scores)) == 9
        assert_same(run(n_jobs=2), expected)
        assert_same(run(progress=True), expected)
        shorter = gpucari.stability(method, noise, 2, rng=1, backend="numpy")
        assert shorter.scores.tolist() == expected.scores[:2].tolist()


def test_every_resample_is_a_complete_fit_unlike_the_starts_of_one():
    table, _ = simulate.poisson_lbm((160, 120), 1 + 3 * np.eye(8), rng=0)
    fit = PoissonLBM(8, 8, n_init=4, random_state=0).fit(table)
    assert gpucari.cari(fit, fit.runs_).min() < 0.9
    assert gpucari.stability(fit, table, 4, subsample=1, rng=0).scores.tolist() == [1] * 4


def test_a_methods_own_seed_serves_only_the_whole_table():
    noise = np.random.default_rng(0).poisson(3, (30, 20))
    estimator = CroInfo(4, 4, n_init=1, random_state=0)
    for method in (estimator, functools.partial(guess, rng=np.random.default_rng(0))):
        result = gpucari.stability(method, noise, 5, subsample=1, rng=0)
        assert len(set(result.scores)) > 2
    assert gpucari.cari(gpucari.stability(estimator, noise, 1).labels, estimator.fit(noise)) == 1


def test_every_container_gives_the_same():
    ones = simulate.bernoulli_lbm((30, 24), 0.3 + 0.4 * np.eye(2), rng=0)[0].astype(float)
    is_seen = np.random.default_rng(0).random(ones.shape) < 0.7
    gappy = np.where(is_seen, ones, np.nan)
    entries = sparse.coo_array((ones[is_seen], np.nonzero(is_seen)), ones.shape)
    frame = pd.DataFrame(gappy, index=np.arange(30)[::-1], columns=[f"c{j}" for j in range(24)])
    forms = [
        np.ma.array(ones, mask=~is_seen),
        list(np.ma.array(ones, mask=~is_seen)),
        entries,
        entries.tocsr(),
        sparse.csc_matrix(entries),
        frame,
        frame.astype(pd.SparseDtype()),
        pytest.importorskip("pyarrow").Table.from_pandas(frame, preserve_index=False),
        pytest.importorskip("polars").from_numpy(gappy),
    ]
    run = functools.partial(gpucari.stability, BernoulliLBM(absent="missing"), n_resamples=3, rng=0)
    expected = run(gappy)
    assert 0 < expected.scores.mean() < 1
    for form in forms:
        assert_same(run(form), expected)


def test_a_function_gets_a_copy_of_a_frame_and_must_keep_its_order():
    frame = pd.DataFrame(BLOBS, index=[f"r{i}" for i in range(90)], columns=["x", "y"])

    def vandal(part):
        labels = part["x"] > 4.5
        part["x"] = 0
        return labels

    assert gpucari.stability(vandal, frame, 2, rng=0).scores.tolist() == [1, 1]
    assert frame["x"].tolist() == BLOBS[:, 0].tolist()
    with pytest.raises(ValueError, match="same keys in different orders"):
        gpucari.stability(lambda part: part["x"].sort_values() > 4.5, frame)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda x: 1 / 0, "ZeroDivisionError"),
        (lambda x: [0, 1], r"shape \(2,\), for 8 rows"),
        (lambda x: x[:, 0] * np.nan, "missing"),
        (lambda x: (x[:, 0], x[0]), "other axes"),
    ],
)
def test_a_resample_that_fails_gets_nan_and_one_warning(fault, cause):
    def method(x):
        return x[:, 0] > 4 if x[0, 0] == 0 else fault(x)

    table = np.arange(10.0)[:, None].repeat(2, axis=1)
    with pytest.warns(RuntimeWarning, match=cause) as caught:
        result = gpucari.stability(method, table, rng=0)
    failed = np.isnan(result.scores)
    assert len(caught) == 1
    assert f"failed on {failed.sum()} of 20" in str(caught[0].message)
    assert failed.tolist() == (result.runs[:, 0] == -1).tolist()
    assert (result.runs[failed] == -1).all()
    assert {*result.scores[~failed], *result.jaccard, *result.support} == {1}


def test_all_resamples_may_fail():
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = gpucari.stability(lambda x: np.arange(60) % 2, TABLE, 2)
    assert len(caught) == 1
    assert np.isnan([*result.scores, *result.jaccard, *result.support]).all()


def test_the_resamples_warn_once_besides_the_whole_table():
    with pytest.warns(ConvergenceWarning) as caught:
        gpucari.stability(GaussianLBM(3, 2, max_iter=1), TABLE, 4, rng=0)
    whole, resamples = (str(x.message) for x in caught)
    assert whole.startswith("the fit had not converged")
    assert resamples.startswith("on 4 of 4 resamples, the fit had not converged")


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        (CroInfo(49, 2), {}, "48 of the 60 rows, too few for 49 clusters"),
        (CroInfo(2, 5), {"subsample": (1, 0.1)}, "4 of the 40 columns, too few for 5"),
        (cluster.SpectralBiclustering((2, 33)), {}, "too few for 33"),
        (cluster.SpectralBiclustering(33), {}, "32 of the 40 columns"),
        (pipeline.make_pipeline(cluster.KMeans(50)), {}, "too few for 50"),
        (mixture.GaussianMixture(50), {}, "too few for 50"),
        (guess, {"subsample": 0.01}, "too few to compare"),
        (CroInfo(3, 3, init=TRUTH), {}, "leave init out"),
        (guess, {"subsample": 80}, "above 0 and at most 1"),
        (guess, {"subsample": ("a", 1)}, "a pair of numbers"),
        (guess, {"metric": "kari"}, "unknown metric"),
        (guess, {"n_resamples": 10**12}, "GB of memory"),
        (CroInfo, {}, "an estimator or a callable"),
    ],
)
def test_refusals_come_before_the_work(monkeypatch, method, options, message):
    monkeypatch.setattr("gpucari._study.stability_analysis._fit_of_whole", None)
    with pytest.raises((ValueError, TypeError), match=message):
        gpucari.stability(method, TABLE, **options)


def test_what_only_the_whole_fit_can_show_is_refused_after_it():
    with pytest.raises(ValueError, match="BernoulliLBM takes 0 and 1"):
        gpucari.stability(BernoulliLBM(), TABLE)
    with pytest.raises(ValueError, match="the table has only 60 row"):
        gpucari.stability(CroInfo(61, 2), TABLE)
    with pytest.raises(ValueError, match="use row_ari or column_ari"):
        gpucari.stability(guess, TABLE, metric="ari")
    with pytest.raises(ValueError, match="clusters only the rows"):
        gpucari.stability(cluster.KMeans(2), TABLE, metric="cari")
    with pytest.raises(ValueError, match="must have rows and columns"):
        gpucari.stability(guess, [1, 2, 3])
