"""What pairwise and permutation_test do on any backend: refusals, seeds and memory."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpucari
from tests.support import CO, PLAIN, noisy, peak_bytes

BATCH = [[0, 1, 1], [0, 0, 1]]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"a": np.broadcast_to([0, 1], (10**7, 2))}, r"needs 800,000.[0-9] GB.*memory map"),
        ({"b": "ari"}, "write metric='ari'"),
        ({"b": [[0, 1]]}, "a has 3 items and b has 2"),
        ({"metric": ["ari", "nmi"]}, "one name"),
        ({"metric": "cari"}, "takes co-partitions"),
        ({"a": [[0, 1], [1, np.nan]]}, r"a\[1, 1\] is missing"),
        ({"a": [pd.Series([0, 1]), pd.Series([0, 1], [1, 0])]}, "different orders"),
        ({"out": np.empty((2, 3))}, r"out has shape \(2, 3\)"),
        ({"out": np.empty((2, 2), int)}, "array of floats"),
        ({"out": np.broadcast_to(0.0, (2, 2))}, "read-only"),
    ],
)
def test_pairwise_refusals(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gpucari.pairwise(**{"a": BATCH, "metric": "ari", **keywords})


def test_out_in_any_layout():
    for a, b in ((BATCH, BATCH), ([BATCH, BATCH], BATCH[0])):
        out = np.zeros((2, 2), np.float32).T
        gpucari.pairwise(a, b, "ri", out=out)
        assert out == pytest.approx(gpucari.pairwise(a, b, "ri"))


def test_a_symmetric_metric_takes_half_the_tiles(rng, monkeypatch, capsys):
    backend, tiles = gpucari._backends.loading.require("numba"), []
    summarize = backend.summarize_all_pairs
    monkeypatch.setattr(backend, "summarize_all_pairs", lambda *x: tiles.append(x) or summarize(*x))
    gpucari.pairwise(noisy(rng, 400, 1000, 5)[1], metric="ami", backend="numba", progress=True)
    assert len(tiles) == 10  # of 4 by 4
    assert "160k/160k" in capsys.readouterr().err


def test_on_a_device(cupy, rng):
    a, batch = noisy(rng, 5, 90, 3)
    square = gpucari.pairwise(cupy.asarray(batch), metric="ari")
    assert np.array_equal(square.get(), gpucari.ari(batch[:, None], batch))
    tests = [
        gpucari.permutation_test(a, b, "ari", n_resamples=9, rng=0)
        for b in (cupy.asarray(batch), batch)
    ]
    assert np.array_equal(tests[0].null_distribution.get(), tests[1].null_distribution)
    assert np.array_equal(tests[0].pvalue.get(), tests[1].pvalue)


@pytest.mark.parametrize("metric", PLAIN + CO)
def test_every_metric_knows_its_direction(metric):
    z, single = np.arange(60) % 3, np.zeros(60)
    a, rigid = (z, single) if metric in PLAIN else ((z, z), (single, single))
    assert gpucari.permutation_test(a, a, metric, n_resamples=49, rng=0).pvalue == 1 / 50
    assert gpucari.permutation_test(a, rigid, metric, n_resamples=49, rng=0).pvalue == 1


def test_ties_that_differ_in_rounding():
    # These tables have the same entropy, from other counts: 4 log 4 = 4 (2 log 2).
    a, b = np.repeat([0, 1, 2], 4), [0, 0, 0, 0, 1, 2, 3, 4, 1, 2, 3, 4]
    result = gpucari.permutation_test(a, b, "mi", n_resamples=9999, rng=0)
    hits = (result.null_distribution >= result.statistic - 1e-9).sum()
    assert result.pvalue == (1 + hits) / 10_000


def test_a_seed_means_the_same_everywhere(rng, monkeypatch):
    a, (b,) = noisy(rng, 1, 3000, 4, share=1)
    nulls = []
    for backend, threads in (("numpy", "1"), ("numba", "3")):
        monkeypatch.setenv("GPUCARI_NUM_THREADS", threads)
        result = gpucari.permutation_test(a, b, "ari", n_resamples=999, rng=5, backend=backend)
        nulls.append(result.null_distribution)
    assert np.array_equal(*nulls)
    assert not np.array_equal(nulls[0][:300], nulls[0][342:642])  # chunks have their own draws


def test_resamples_are_streamed(rng):
    a, (b,) = noisy(rng, 1, 2000, 4)
    peak = peak_bytes(lambda: gpucari.permutation_test(a, b, "ari", n_resamples=20_000))
    assert peak < 10e6 * gpucari._support.threads.thread_count()
    with pytest.raises(ValueError, match="n_resamples must be at least 1"):
        gpucari.permutation_test(a, b, "ari", n_resamples=0)


@pytest.mark.parametrize(
    ("n", "k", "published"),
    [
        (100, 2, 0.972),
        (100, 5, 0.952),
        (100, 10, 0.943),
        (100, 20, 0.955),
        (500, 20, 0.936),
        (1000, 20, 0.933),
        (1000, 50, 0.949),
    ],
)
def test_the_pairwise_ami_papers_table(rng, n, k, published):
    """The share of random triples that pami and delta_mi put in the same order."""
    draws = [
        gpucari.simulate.random_partitions(n, k, proportions=rng.random(k), rng=rng)
        for _ in range(3 * 4000)
    ]
    triples = np.reshape(draws, (3, 4000, n))
    scores = gpucari.score(triples[0], triples[1:], ["delta_mi", "pami"])
    full, pairwise = (np.diff(values, axis=0) for values in scores.values())
    assert np.mean(full * pairwise >= 0) == pytest.approx(published, abs=0.015)


@pytest.mark.parametrize("cost", [0, 10**6], ids=["tables", "shuffles"])
@pytest.mark.parametrize("b", [[0, 0, 1, 1, 1, 2, 3], [0, 1, 1, 1, 1, 1, 0]])
def test_the_null_distribution_is_that_of_all_shuffles(host_backend, monkeypatch, cost, b):
    monkeypatch.setattr("gpucari._engine.resampling._CELL_COST", cost)
    a = [0, 0, 0, 0, 1, 1, 2]
    exact = gpucari.mi(a, np.array(list(itertools.permutations(b)))).round(9)
    null = gpucari.permutation_test(a, b, "mi", n_resamples=30_000, rng=0).null_distribution
    values, counts = np.unique(exact, return_counts=True)
    found, observed = np.unique(null.round(9), return_counts=True)
    assert np.array_equal(found, values)
    assert stats.chisquare(observed, counts * 30_000 / len(exact)).pvalue > 1e-4


def test_tables_on_one_axis_and_shuffles_on_the_other(backend, rng):
    a, b = ((rng.integers(3, size=400), rng.integers(9, size=40)) for _ in range(2))
    null = [
        gpucari.permutation_test(a, b, n_resamples=40, rng=0, backend=name).null_distribution
        for name in (None, "numpy")
    ]
    assert np.array_equal(*null)


def test_the_tiny_scores_of_pami_are_not_taken_for_ties(rng):
    a, b = rng.integers(2, size=(2, 2_000_000))  # so that the scores are near 1e-13
    result = gpucari.permutation_test(a, b, "pami", n_resamples=99, rng=0)
    hits = (result.null_distribution >= result.statistic).sum()
    assert result.pvalue == (1 + hits) / 100 < 1
