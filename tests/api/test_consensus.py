"""The consensus of many runs."""

from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score

import gpucari
from gpucari import simulate
from gpucari._engine import consensus as engine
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
