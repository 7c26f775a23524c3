"""All pairs, and permutation tests."""

import itertools

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import adjusted_rand_score

import gpucari
from tests import oracles
from tests.support import ASYMMETRIC, CO, PLAIN, noisy

pytestmark = pytest.mark.usefixtures("backend")


@pytest.fixture
def small_tiles(backend, monkeypatch):
    module = gpucari._backends.loading.best()
    monkeypatch.setattr(module, "chunk_labels", lambda resident: 4000)  # tiles of 3 to 5 a side


@pytest.mark.parametrize("metric", [*PLAIN, *CO, "column_homogeneity"])
def test_every_metric_equals_score(rng, small_tiles, metric):
    Z, W = rng.integers(rng.integers(1, 7, size=(2, 8, 1)), size=(2, 8, 130))
    batch, column = (Z, Z[:, None]) if metric in PLAIN else ((Z, W), (Z[:, None], W[:, None]))
    square = gpucari.pairwise(batch, metric=metric)
    assert np.array_equal(square, gpucari.score(column, batch, metric)[metric])
    assert np.array_equal(square, square.T) != (
        metric.removeprefix("column_") in [*ASYMMETRIC, "purity"]
    )


@pytest.mark.parametrize(
    ("n", "k", "l"),
    [(2, 1, 1), (31, 2, 3), (64, 1, 4), (1100, 5, 7), (2049, 12, 12), (900, 16, 2), (500, 40, 3)],
)
@pytest.mark.parametrize("metric", ["ari", "nmi"])
def test_two_batches(rng, n, k, l, metric):
    a, b = rng.integers(k, size=(7, 1, n)) * 1000, -rng.integers(l, size=(1, 15, n))
    square = gpucari.pairwise(a.reshape(7, 1, n), b.reshape(15, 1, n), metric)
    assert np.array_equal(square.reshape(7, 15), gpucari.score(a, b, metric)[metric])


def test_odd_partitions_and_shared_axes(rng, small_tiles):
    (z, Z), (w, _) = noisy(rng, 9, 300, 4), noisy(rng, 1, 40, 3)
    Z[4] = np.arange(300)
    expected = gpucari.nce((Z[:, None], w), (Z, w))
    assert np.array_equal(gpucari.pairwise((Z, w), metric="nce"), expected)
    assert np.array_equal(
        gpucari.pairwise((z, w), [(row, w) for row in Z]), gpucari.cari((z, w), (Z, w))
    )
    assert gpucari.pairwise((Z[:0], w), (Z, w)).shape == (0, 9)


def test_out_takes_a_memory_map(rng, small_tiles, tmp_path):
    _, batch = noisy(rng, 7, 50, 3)
    out = np.lib.format.open_memmap(tmp_path / "out.npy", "w+", np.float64, (7, 7))
    assert gpucari.pairwise(batch, metric="ri", out=out) is out
    out.flush()
    assert np.array_equal(np.load(tmp_path / "out.npy"), gpucari.ri(batch[:, None], batch))


@pytest.mark.parametrize("metric", ["cari", "ce", "row_pami", "column_vi"])
def test_pvalues_match_full_enumeration(metric):
    a, b = ([0, 0, 1, 1, 2], [0, 0, 1, 1]), ([0, 0, 1, 1, 1], [0, 0, 1, 2])
    oracle = {
        "cari": lambda y: oracles.ari(oracles.cell_labels(a), oracles.cell_labels(y)),
        "ce": lambda y: -oracles.ce(a, y),
        "row_pami": lambda y: oracles.pami(a[0], y[0]),
        "column_vi": lambda y: oracles.mi(a[1], y[1]),  # shuffles keep both entropies
    }[metric]
    shuffles = itertools.product(*(set(itertools.permutations(axis)) for axis in b))
    exact = np.mean([oracle(shuffle) >= oracle(b) - 1e-9 for shuffle in shuffles])
    result = gpucari.permutation_test(a, b, metric, n_resamples=1999, rng=0)
    assert abs(result.pvalue - exact) < 4 * np.sqrt(exact * (1 - exact) / 1999)
    assert result.statistic == gpucari.score(a, b, metric)[metric]
    assert result.null_distribution.shape == (1999,)


def test_pvalues_are_uniform_under_independence(rng):
    a, b = (tuple(rng.integers(4, size=(2, 150, 60))) for _ in "ab")
    pvalues = gpucari.permutation_test(a, b, n_resamples=19, rng=1).pvalue
    observed = np.bincount(np.rint(pvalues * 20).astype(int), minlength=21)
    assert observed[0] == 0
    assert stats.chisquare(observed[1:]).pvalue > 0.01


@pytest.mark.parametrize(("k", "ignore"), [(4, None), (4, 0), (300, None)])
def test_long_partitions(backend, rng, k, ignore):
    # The hosts need so many runs to fill several blocks. The emulator would take too long.
    count = 4 if backend == "emulated_gpu" else 23
    runs = noisy(rng, count, 70_000, k)[1]
    runs[0] %= 2  # the partitions of a block are prepared apart, and differ in their clusters
    square = gpucari.pairwise(runs, ignore=ignore)
    for i, j in [(0, 1), (1, 15 % count), (-1, 0), (3, -2)]:
        kept = (runs[i] != ignore) & (runs[j] != ignore)
        assert square[i, j] == pytest.approx(adjusted_rand_score(*runs[[i, j]][:, kept]))
    assert np.array_equal(square[::7], gpucari.ari(runs[::7, None], runs, ignore=ignore))
