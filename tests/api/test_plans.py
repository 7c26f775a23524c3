"""A second call with the same shapes skips the checks, and must not skip their consequences."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import gpucari


@pytest.mark.parametrize("dtype", ["i1", "u8", ">i4", "f8", "?"])
def test_repeated_calls_read_the_new_labels(backend, rng, dtype):
    for k in (2, 3, 100):
        a, b, c = rng.integers(k, size=(3, 4, 60)).astype(dtype)[:, :, ::2]
        assert gpucari.ari(a[0], b[0]) == pytest.approx(adjusted_rand_score(a[0], b[0]))
        expected = [adjusted_rand_score(a[0], x) for x in b]
        assert gpucari.ari(a[:1], b) == pytest.approx(expected)
        scores = gpucari.score((c, a[0]), (c[0], b[0]), ["column_ari"])
        assert scores["column_ari"] == pytest.approx([expected[0]] * 4)


def test_repeated_calls_are_still_refused():
    good, bad = np.array([0.0, 1.0]), np.array([0.0, np.nan])
    assert gpucari.ari(good, good) == gpucari.ari(good.astype(int), good.astype(int)) == 1
    for _ in range(2):
        with pytest.raises(ValueError, match="is missing"):
            gpucari.ari(good, bad)
        with pytest.raises(ValueError, match="unknown backend"):
            gpucari.ari(good.astype(int), good.astype(int), backend="fast")


def test_a_warning_does_not_depend_on_earlier_calls(rng):
    reference, one_hot = np.arange(3), np.eye(3, dtype=int)[np.arange(12) % 3]
    gpucari.ari(reference, rng.integers(3, size=(12, 3)))
    for _ in range(2):
        with pytest.warns(UserWarning, match="indicator matrix"):
            gpucari.ari(reference, one_hot)
