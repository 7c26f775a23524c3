"""The consensus of many runs."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score

import gpucari
from gpucari import simulate
from gpucari._engine import consensus as engine
from gpucari._engine import local_search, moves
from gpucari._engine.dense_moves import DenseAxis
from gpucari._engine.merging import merged_down
from gpucari._engine.sparse_moves import SparseAxis
from gpucari._indices import formulas
from tests.support import noisy, peak_bytes


def test_noisy_copies_give_back_the_original(backend, rng):
    truth = simulate.balanced((120, 80), (5, 4))
    runs = simulate.perturb(truth, 0.4, 200, rng=0)
    renamed = tuple(
        np.take_along_axis(rng.permuted(np.tile(range(5), (200, 1)), axis=1), x, 1) for x in runs
    )
    result = gpucari.consensus(renamed)
    assert gpucari.cari(truth, result.labels) == 1
    assert result.score == pytest.approx(gpucari.cari(truth, runs).mean())
    for support, labels, copies in zip(result.support, truth, runs, strict=True):
        assert np.array_equal(support, (copies == labels).mean(axis=0))


@pytest.mark.parametrize("pairs", [20, 2**22])
@pytest.mark.parametrize(
    ("metric", "peer"), [("ari", adjusted_rand_score), ("nmi", normalized_mutual_info_score)]
)
def test_against_scikit_learn(rng, monkeypatch, metric, peer, pairs):
    monkeypatch.setattr(engine, "_BAND_PAIRS", pairs)
    runs = noisy(rng, 9, 40, 4, share=0.7)[1] % rng.integers(2, 5, size=(9, 1))
    means = [np.mean([peer(a, b) for b in runs]) for a in runs]
    result = gpucari.consensus(runs, metric)
    assert result.medoid == np.argmax(means)
    assert result.score == pytest.approx(np.mean([peer(result.labels, b) for b in runs]))
    assert result.score >= max(means) - 1e-12


@pytest.mark.parametrize("metric", ["vi", "homogeneity"])
def test_distances_and_asymmetric_metrics(rng, monkeypatch, metric):
    monkeypatch.setattr(engine, "_BAND_PAIRS", 20)
    runs, sign = noisy(rng, 9, 40, 4, share=0.6)[1], -1 if metric == "vi" else 1
    means = sign * gpucari.score(runs[:, None], runs, metric)[metric].mean(axis=1)
    result = gpucari.consensus(runs, metric)
    assert result.medoid == means.argmax()
    assert sign * result.score >= means.max() - 1e-12


def test_subsamples(rng):
    truth, runs = noisy(rng, 60, 100, 3, share=0.2)
    runs = np.where(rng.random(runs.shape) < 0.4, np.nan, runs)
    runs[:, 0], runs[1] = np.nan, np.nan
    result = gpucari.consensus(runs, drop_missing=True)
    assert result.labels.mask.tolist() == [True] + [False] * 99
    assert adjusted_rand_score(truth[1:], result.labels[1:]) == 1
    assert np.isnan(result.support[0])
    assert result.support[5] == (runs[:, 5] == truth[5]).sum() / np.isfinite(runs[:, 5]).sum()
    with pytest.raises(ValueError, match="no run has an item left"):
        gpucari.consensus([[0, 0]], ignore=0)


def test_memory_holds_no_square(rng):
    runs = noisy(rng, 9000, 30, 3)[1]
    assert peak_bytes(lambda: gpucari.consensus(runs)) < 9000**2 * 8 / 4


def test_one_run_and_no_batch():
    assert gpucari.consensus([["x", "y", "x"]]).labels.tolist() == ["x", "y", "x"]
    with pytest.raises(ValueError, match="a batch of runs"):
        gpucari.consensus([0, 1, 1])


def test_the_command(cli):
    truth = simulate.balanced((30, 20), 3)
    gpucari.io.write_copartition("truth.npz", truth)
    gpucari.io.write_copartition("runs.npz", simulate.perturb(truth, 0.3, 50, rng=0))
    assert "the medoid is" in cli("consensus", "runs.npz", "-o", "best.npz", "--plot", "s.png").err
    assert cli("score", "truth.npz", "best.npz").column("cari") == ["1.0"]
    assert Path("s.png").stat().st_size
    assert cli("consensus", "runs.npz").lines[0] == ["axis", "id", "cluster", "support"]
    Path("t.csv").write_text("id,a,b\nw,=x,=x\nx,=x,=x\ny,z,z\nz,,\n")
    assert cli("consensus", "t.csv", "--drop-missing").lines[1::3] == [
        ["w", "'=x", "1.0"],
        ["z", "", "nan"],
    ]
    cli("consensus", "t.csv", "--drop-missing", "-o", "c.npz")
    assert gpucari.io.read_labels("c.npz").labels.tolist() == ["=x", "=x", "z", None]


def all_partitions(n):
    return np.array([x for x in itertools.product(*map(range, range(1, n + 1))) if is_canonical(x)])


def is_canonical(labels):
    return all(x <= max(labels[:i], default=-1) + 1 for i, x in enumerate(labels))


@pytest.mark.parametrize("enumerated", [True, False])
def test_small_cases_reach_the_optimum(rng, monkeypatch, enumerated):
    if not enumerated:  # the search alone then finds it on these samples
        monkeypatch.setattr(local_search, "_ENUMERATED_PAIRS", 0)
    candidates = all_partitions(7)
    for _ in range(12):
        runs = noisy(rng, 9, 7, 3, share=0.5)[1]
        best = gpucari.pairwise(candidates, runs).mean(axis=1).max()
        assert gpucari.consensus(runs).score == pytest.approx(best, abs=1e-12)


def test_a_small_co_partition_with_gaps_reaches_the_optimum(rng):
    rows, columns = all_partitions(5), all_partitions(4)
    for _ in range(5):
        runs = rng.integers(-1, 3, size=(8, 5)), rng.integers(3, size=(8, 4))
        scores = gpucari.cari((rows[:, None, None], columns[:, None]), runs, ignore=-1)
        assert gpucari.consensus(runs, ignore=-1).score == pytest.approx(scores.mean(axis=2).max())


def uneven_runs(rng, n, gaps):
    truth = rng.integers(6, size=n)
    merged = [rng.integers(k, size=6)[truth] for k in rng.integers(2, 9, size=100)]
    runs = np.where(rng.random((100, n)) < 0.4, rng.integers(7, size=(100, n)), merged)
    return np.where(rng.random(runs.shape) < gaps, -1, runs)


def single_moves(labels):
    _, codes = np.unique(labels, return_inverse=True)
    item, target = np.indices((len(codes), codes.max() + 2)).reshape(2, -1)
    return np.where(np.arange(len(codes)) == item[:, None], target[:, None], codes)


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_no_single_move_improves_it(rng, monkeypatch, gaps):
    runs = uneven_runs(rng, 300, gaps)
    result = gpucari.consensus(runs, ignore=-1)
    means = gpucari.pairwise(single_moves(result.labels), runs, ignore=-1).mean(axis=1)
    assert means.max() == pytest.approx(result.score, abs=1e-12)
    assert np.array_equal(gpucari.consensus(runs, ignore=-1, backend="numpy").labels, result.labels)
    monkeypatch.setattr(engine, "_moved", lambda axes, voted, *_: voted)
    assert result.score > gpucari.consensus(runs, ignore=-1).score


def test_no_single_move_improves_a_co_partition(rng):
    runs = uneven_runs(rng, 60, 0.1), uneven_runs(rng, 40, 0)
    z, w = (result := gpucari.consensus(runs, ignore=-1)).labels
    for moved in ((single_moves(z), w), (z, single_moves(w))):
        means = gpucari.pairwise(moved, runs, ignore=-1).mean(axis=1)
        assert means.max() == pytest.approx(result.score, abs=1e-12)


@pytest.mark.parametrize("names", [[3, 9], ["new 1", "x"], [False, True], [2**63 - 2, 2**63 - 1]])
def test_a_cluster_that_no_run_has_gets_a_new_name(names):
    truth = np.arange(30) % 3
    result = gpucari.consensus([np.take(names, (truth == k).astype(int)) for k in range(3)])
    assert gpucari.ari(result.labels, truth) == 1
    assert set(names) < set(result.labels.tolist())
    assert result.support.min() > 0


def test_tables_that_would_not_fit_are_refused(rng, monkeypatch):
    monkeypatch.setattr("gpucari._support.limits.host_memory", lambda: 10**8)
    with pytest.raises(ValueError, match="needs fewer clusters"):
        gpucari.consensus(rng.integers(500, size=(200, 2000)))


def test_an_axis_that_the_metric_does_not_read_may_be_dropped_whole():
    result = gpucari.consensus(([[0, 0, 1], [1, 1, 0]], [[-1, -1]] * 2), "row_ari", ignore=-1)
    assert (result.score, result.labels.columns.mask.all()) == (1, True)


def test_padding_with_nan_keeps_the_clusters_names():
    result = gpucari.consensus([[0, 0, 1, np.nan], [0, 0, 1, 1]], drop_missing=True)
    assert [x.get_text() for x in gpucari.plot.support(result).get_yticklabels()] == ["0", "1"]


def test_plain_partitions_get_their_own_default_metrics():
    a, b = [0, 0, 1, 1], [0, 1, 1, 1]
    assert gpucari.score(a, b) == gpucari.score(a, b, ["ari", "nmi"])
    assert (
        gpucari.pairwise([a, b])[0, 1]
        == gpucari.permutation_test(a, b).statistic
        == gpucari.ari(a, b)
    )
    assert list(gpucari.score((a, b), (b, a))) == list(gpucari.score([], [])) == ["cari", "enmi"]


@pytest.mark.parametrize("metric", ["ari", "ri", "fmi", "jaccard"])
@pytest.mark.parametrize(("n", "k"), [(14, 2), (40, 4), (150, 30)])
@pytest.mark.parametrize("kind", [DenseAxis, SparseAxis])
def test_no_best_move_is_passed_over(rng, monkeypatch, metric, n, k, kind):
    monkeypatch.setattr("gpucari._engine.moves.HELD", 1000)
    monkeypatch.setattr("gpucari._engine.dense_moves.HELD", 1000)
    labels, runs = noisy(rng, 6, n, k, share=0.7)
    runs = (runs + 1) * (rng.random(runs.shape) < 0.9)
    axis = kind(runs, labels, np.inf)
    targets, gains = axis.best_moves(lambda _, record: getattr(formulas, metric)(record))
    moved = gpucari.pairwise(single_moves(axis.labels) + 1, runs, metric, ignore=0).sum(axis=1)
    moved = moved.reshape(n, -1) - moved[axis.labels[0]]
    assert np.maximum(gains, 0) == pytest.approx(moved.max(axis=1), abs=1e-12)
    assert gains == pytest.approx(moved[np.arange(n), targets], abs=1e-12)


def test_many_clusters_need_few_evaluations(rng, monkeypatch):
    truth, runs = noisy(rng, 20, 3000, 150)
    tried, effects = [], moves.Axis._effects

    def counted(*arguments):
        tried.append((result := effects(*arguments)).size)
        return result

    monkeypatch.setattr(moves.Axis, "_effects", counted)
    result = gpucari.consensus(runs)
    assert result.score >= np.mean([adjusted_rand_score(truth, run) for run in runs]) - 1e-12
    assert 0 < sum(tried) < runs.size * 150  # fewer in all than a single step has moves


@pytest.mark.parametrize("metric", ["ari", "nmi"])
@pytest.mark.parametrize("place", [0, 4, 9])
@pytest.mark.parametrize("names", [[0, 1, 2], [2, 0, 1]])
def test_a_cluster_that_the_medoid_calls_noise_is_kept(metric, place, names):
    whole = np.repeat(names, 3)
    runs = np.insert([whole] * 9, place, [0, 0, 0, 1, 1, 1, -1, -1, -1], axis=0)
    result = gpucari.consensus(runs, metric, ignore=-1)
    assert not np.ma.is_masked(result.labels)
    assert (gpucari.ari(result.labels, whole), result.score) == (1, 1)
    assert result.support.tolist() == [1] * 9


def test_many_small_clusters_need_time_in_proportion_to_the_items(monkeypatch):
    rated, effects = [], moves.Axis._effects

    def counted(axis, score, part, items, targets):
        rated.append(len(items))
        return effects(axis, score, part, items, targets)

    monkeypatch.setattr(moves.Axis, "_effects", counted)
    runs = simulate.random_partitions(200, 100, 3, rng=0)
    result = gpucari.consensus(runs)
    assert max(rated) < 200 * 10  # of about 200 * 80 moves
    means = gpucari.pairwise(single_moves(result.labels), runs).mean(axis=1)
    assert means.max() == pytest.approx(result.score, abs=1e-12)


@pytest.mark.parametrize("enumerated", [True, False])
def test_with_a_limit_small_cases_reach_its_optimum(rng, monkeypatch, enumerated):
    if not enumerated:
        monkeypatch.setattr(local_search, "_ENUMERATED_PAIRS", 0)
    candidates = all_partitions(7)
    for limit in (1, 2, 2, 2, 3, 3):
        runs = noisy(rng, 9, 7, 5, share=0.3)[1]
        best = gpucari.pairwise(candidates[candidates.max(axis=1) < limit], runs).mean(axis=1).max()
        assert gpucari.consensus(runs, max_clusters=limit).score == pytest.approx(best, abs=1e-12)


@pytest.mark.parametrize(("n", "k", "limit"), [(60, 8, 5), (150, 75, 35)])
def test_no_single_move_within_the_limit_improves_it(n, k, limit):
    runs = simulate.random_partitions(n, k, 4, rng=0)
    result = gpucari.consensus(runs, max_clusters=limit)
    assert len(set(result.labels)) == limit < len(set(gpucari.consensus(runs).labels))
    moved = single_moves(result.labels)
    means = gpucari.pairwise(moved[moved.max(axis=1) < limit], runs).mean(axis=1)
    assert means.max() == pytest.approx(result.score, abs=1e-12)


@pytest.mark.parametrize("metric", ["cari", "enmi", "ce", "row_ari"])
def test_each_axis_keeps_its_limit_with_any_metric(rng, metric):
    runs = uneven_runs(rng, 60, 0.1)[:10], uneven_runs(rng, 40, 0)[:10]
    runs[0][:, 0] = -1
    result = gpucari.consensus(runs, metric, max_clusters=(3, 2), ignore=-1)
    assert [len(set(np.ma.compressed(axis))) for axis in result.labels] == [3, 2]
    assert result.labels.rows.mask.tolist() == [True] + [False] * 59
    scores = gpucari.score(result.labels, runs, metric, ignore=-1, drop_missing=True)
    assert result.score == pytest.approx(scores[metric].mean())
    free, loose = (gpucari.consensus(runs, metric, max_clusters=x, ignore=-1) for x in (None, 30))
    assert loose.score == free.score


def test_the_smallest_cluster_joins_the_one_that_the_runs_put_it_with():
    labels = np.array([7, 7, 7, 7, 5, 5, 5, 3, 3, 9])
    runs = np.array([[1, 1, 1, 1, 2, 2, 2, 3, 3, 1], [1, 0, 0, 0, 2, 2, 2, 2, 0, 0]])
    assert merged_down(runs, labels, 3).tolist() == [7, 7, 7, 7, 5, 5, 5, 3, 3, 7]
    assert merged_down(runs, labels, 2).tolist() == [7, 7, 7, 7, 5, 5, 5, 5, 5, 7]
    assert merged_down(runs[:0], labels, 2).tolist() == [7] * 4 + [5] * 6


@pytest.mark.parametrize("limit", [0, 2.5, (2, 2)])
def test_a_bad_limit_is_refused(limit):
    with pytest.raises((TypeError, ValueError), match="max_clusters must be"):
        gpucari.consensus([[0, 1], [0, 1]], max_clusters=limit)


def test_the_command_takes_a_limit_and_tells_the_size(cli):
    gpucari.io.write_copartition("runs.npz", simulate.perturb(simulate.balanced((30, 20), 4), 0, 3))
    assert "has 4 x 4 clusters" in cli("consensus", "runs.npz").err
    assert "has 3 x 2 clusters" in cli("consensus", "--max-clusters", 3, 2, "runs.npz").err
    assert "has 3 x 3 clusters" in cli("consensus", "--max-clusters", 3, "runs.npz").err
    assert "one number, or two" in cli("consensus", "runs.npz", "--max-clusters", "3,2").error
    assert "required: runs" in cli("consensus").error
