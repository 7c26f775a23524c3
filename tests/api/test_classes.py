"""Known classes can be scored against one axis of co-partitions."""

from types import SimpleNamespace

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import gpucari

RNG = np.random.default_rng(0)
RUNS = RNG.integers(3, size=(4, 30)), RNG.integers(2, size=(4, 12))
FITS = [SimpleNamespace(row_labels_=z, column_labels_=w) for z, w in zip(*RUNS, strict=True)]
CLASSES = RNG.choice(list("abc"), 30), RNG.integers(3, size=12)


@pytest.mark.parametrize(("axis", "metric"), [(0, "row_ari"), (1, "column_ari")])
def test_classes_on_either_side(axis, metric):
    classes = CLASSES[axis]
    expected = np.array([adjusted_rand_score(classes, run) for run in RUNS[axis]])
    for other, wanted in ((FITS[0], expected[0]), (FITS, expected), (RUNS, expected)):
        assert gpucari.score(classes, other, metric)[metric] == pytest.approx(wanted)
        assert gpucari.score(other, list(classes), metric)[metric] == pytest.approx(wanted)
    assert gpucari.pairwise([classes] * 2, FITS, metric) == pytest.approx(np.tile(expected, (2, 1)))
    test = gpucari.permutation_test(classes, FITS[0], metric, n_resamples=9, rng=0)
    assert test.statistic == pytest.approx(expected[0])


def test_unknown_classes_are_dropped():
    scores = gpucari.score([None, *CLASSES[0][1:]], FITS[0], "row_ari", drop_missing=True)
    assert scores["row_ari"] == pytest.approx(adjusted_rand_score(CLASSES[0][1:], RUNS[0][0, 1:]))


def test_errors_advise_the_call_that_works():
    with pytest.raises(TypeError, match=r"gpucari.score\(a, b, 'row_nmi'\)"):
        gpucari.nmi(CLASSES[0], FITS[0])
    with pytest.raises(TypeError, match="metrics of a single axis"):
        gpucari.score(CLASSES[0], FITS[0], ["row_ari", "column_ari"])
    with pytest.raises(ValueError, match=r"a has 30 items and b\.columns has 12"):
        gpucari.score(CLASSES[0], FITS[0], "column_ari")
