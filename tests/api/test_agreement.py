"""Agreement by cluster and by item, against sets and fractions."""

import tracemalloc
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import gpucari
from tests.backends.cuda.emulator import cupy as emulator


def by_sets(a, b):
    """Return the three shares of each cluster, and each item's similarity, without -1."""
    kept = [i for i in range(len(a)) if -1 not in (a[i], b[i])]
    x, y = ({name: {i for i in kept if z[i] == name} for name in set(z) - {-1}} for z in (a, b))
    shares = np.full((3, len(x)), np.nan)
    for place, own in enumerate(x[name] for name in sorted(x)):
        if own:
            match = max(
                y.values(), key=lambda s: (Fraction(len(s & own), len(s | own)), len(s & own))
            )
            shares[:, place] = [len(own & match) / len(s) for s in (own | match, match, own)]
    items = np.full(len(a), np.nan)
    for i in kept:
        items[i] = len(x[a[i]] & y[b[i]]) / max(len(x[a[i]]), len(y[b[i]]))
    return shares, items


def shares_of(result):
    return np.stack([result.jaccard, result.precision, result.recall], axis=-2)


@pytest.mark.parametrize("low", [0, -1])
@pytest.mark.parametrize(("n", "k", "l"), [(2, 1, 1), (9, 2, 4), (40, 6, 3), (300, 290, 280)])
def test_against_sets(rng, n, k, l, low):
    a, b = rng.integers(low, k, n), rng.integers(low, l, (2, 10, n))
    ignore = low or None
    result = gpucari.cluster_agreement(a, b, ignore=ignore)
    items = gpucari.item_agreement(a, b, ignore=ignore)
    assert result.labels.tolist() == sorted(set(a) - {-1})
    assert_array_equal(gpucari.item_agreement(b, a, ignore=ignore), items)
    for pair in np.ndindex(2, 10):
        expected = by_sets(a, b[pair])
        assert_array_equal(shares_of(result)[pair], expected[0])
        assert_array_equal(items[pair], expected[1])


@pytest.mark.parametrize("names", [(0, 1, 2), (1, 0, 2), (2, 1, 0)])
def test_a_tie_goes_to_the_larger_overlap(names):
    # The first cluster has a Jaccard index of 1/3 with a singleton, and of 2/6 with five items.
    result = gpucari.cluster_agreement([0] * 3 + [1] * 4, np.repeat(names, [1, 5, 1]))
    assert shares_of(result)[:, 0].tolist() == [1 / 3, 2 / 5, 2 / 3]


@pytest.mark.parametrize("form", [list, pd.Series, pd.Categorical])
def test_text_and_missing_labels(form):
    a, b = form(["y", "y", None, "x", "z", "y"]), [[7, 7, 7, 7, None, 2**63], [None] * 6]
    result = gpucari.cluster_agreement(a, b, drop_missing=True)
    assert result.labels.tolist() == ["x", "y", "z"]
    assert_array_equal(result.jaccard, [[1 / 3, 1 / 2, np.nan], [np.nan] * 3])
    items = gpucari.item_agreement(a, b, drop_missing=True)
    assert_array_equal(items, [[2 / 3, 2 / 3, np.nan, 1 / 3, np.nan, 1 / 3], [np.nan] * 6])
    with pytest.raises(ValueError, match=r"a\[2\]"):
        gpucari.cluster_agreement(a, [0] * 6)


def test_one_side_ignores_a_label():
    a, b = [0, 0, 1, 1], [0, 1, 1, 0]
    assert gpucari.cluster_agreement(a, b, ignore={"b": 1}).jaccard.tolist() == [0.5, 0.5]
    assert gpucari.cluster_agreement(a, b, ignore={"a": 0}).labels.tolist() == [1]
    assert gpucari.cluster_agreement(a, b, ignore=[0, 1]).jaccard.shape == (0,)


def test_shapes(rng):
    a, b = rng.integers(3, size=(2, 1, 20)), rng.integers(4, size=(5, 20))
    assert_array_equal(gpucari.item_agreement(a, b)[1, 3], by_sets(a[1, 0], b[3])[1])
    assert gpucari.item_agreement(b[0], b[:0]).shape == (0, 20)
    assert gpucari.cluster_agreement([0, 1] * 10, b[:0]).recall.shape == (0, 2)
    with pytest.raises(ValueError, match="the batch goes second"):
        gpucari.cluster_agreement(b, b[0])


def test_a_batch_of_many_chunks():
    a = np.arange(3000) % 5
    b = np.random.default_rng(0).integers(7, size=(1500, 3000), dtype=np.uint8)
    shares, items = shares_of(gpucari.cluster_agreement(a, b)), gpucari.item_agreement(a, b)
    for pair in (0, 700, 1499):
        assert_array_equal(shares[pair], by_sets(a, b[pair])[0])
        assert_array_equal(items[pair], by_sets(a, b[pair])[1])


def test_memory_is_linear_in_the_items():
    items = np.arange(100_000)
    tracemalloc.start()
    try:
        assert (gpucari.cluster_agreement(items, items // 2).precision == 0.5).all()
        assert (gpucari.item_agreement(items, items // 2) == 0.5).all()
        assert tracemalloc.get_traced_memory()[1] < 400 * len(items)
    finally:
        tracemalloc.stop()


def test_labels_on_an_emulated_gpu(emulated_gpu, rng):
    a, b = rng.integers(3, size=(2, 30))
    x, y = emulator.asarray(a), emulator.asarray(b)
    assert_array_equal(gpucari.cluster_agreement(x, y).recall.get(), by_sets(a, b)[0][2])
    assert_array_equal(gpucari.item_agreement(x, y).get(), by_sets(a, b)[1])


def test_a_pair_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr("gpucari._support.limits.host_memory", lambda: 5 * 10**7)
    labels = np.zeros(10**7, np.uint8)
    with pytest.raises(ValueError, match="comparing a pair"):
        gpucari.cluster_agreement(labels, labels)
