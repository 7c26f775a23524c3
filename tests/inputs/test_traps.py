"""Input that is valid, but probably not what the user meant."""

import sys
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import sparse
from sklearn.mixture import GaussianMixture

import gpucari
from tests.backends.cuda.emulator import cupy as emulator
from tests.support import run_python

LABELS = np.arange(30) % 3
ONE_HOT = np.eye(3)[LABELS]


@pytest.mark.parametrize(
    ("value", "instead"),
    [
        ([[2, 5, 7], [1, 3, 9], [4, 6, 8]], "from_members"),
        (np.array([["a", "b"], ["c", "d"]]), "from_members"),
        *((ONE_HOT.astype(kind), "argmax") for kind in (bool, int, float)),
        (ONE_HOT.tolist(), "argmax"),
        (ONE_HOT.T.astype(int), "from_indicators"),
        (pd.get_dummies(LABELS), "from_indicators"),
    ],
)
def test_other_forms_of_a_partition_are_warned_of(value, instead):
    for _ in range(2):  # the second call may follow a remembered plan
        with pytest.warns(UserWarning, match=instead):
            assert (gpucari.ari(value, value) == 1).all()


def test_real_batches_get_no_warning(rng):
    with warnings.catch_warnings(action="error"):
        for shape in ((2, 4), (9, 40), (200, 6), (3, 100)):
            gpucari.ari(batch := rng.integers(2, size=shape), batch.tolist())
        gpucari.ari(LABELS, np.outer([0, 1, 0, 0], np.ones(30, int)))


def test_indicators_on_a_gpu_are_warned_of(emulated_gpu):
    for value, instead in ((ONE_HOT, "argmax"), (np.tile(ONE_HOT.T, 9) == 1, "from_indicators")):
        with pytest.warns(UserWarning, match=instead):
            gpucari.ari(*[emulator.asarray(value)] * 2)


def test_from_members():
    assert gpucari.from_members({"x": {3, 1}, "y": [2]}).tolist() == [0, 1, 0]
    assert gpucari.from_members([["a"], ["b", "z"]], "bca").tolist() == [1, None, 0]
    with pytest.raises(ValueError, match="2 is in clusters 0 and 1"):
        gpucari.from_members([[1, 2], [2]])
    with pytest.raises(ValueError, match="from_members"):
        gpucari.ari([[1, 2], [3]], [0, 0, 1])


def test_a_bootstrap_is_warned_of():
    truth = pd.Series(LABELS)
    with pytest.warns(UserWarning, match=r"a\.loc\[b\.index\]"):
        gpucari.ari(truth, truth.sample(frac=1, replace=True, random_state=0))


@pytest.mark.parametrize("ignore", [-1, "-1", -1.0, Decimal(-1), pa.array([-1]), pa.scalar("-1")])
@pytest.mark.parametrize("form", [np.array, list, pd.Series, pd.Categorical, pa.array])
@pytest.mark.parametrize("kind", [int, str])
def test_a_number_and_its_text_are_ignored_alike(ignore, form, kind):
    labels = form([kind(x) for x in (-1, 0, 0, 1, -1)])
    assert gpucari.score([5, 6, 6, 7, 8], labels, "items", ignore=ignore) == {"items": 3}


def test_gaps_in_categories():
    labels = pa.array([1.0, np.nan, 1.0, 2.0]).dictionary_encode()
    with pytest.raises(ValueError, match="missing"):
        gpucari.ari(labels, labels)
    assert gpucari.score(labels, labels, "items", drop_missing=True) == {"items": 3}
    large = pd.Series(pd.Categorical.from_codes([0, 1, -1, 1], [2**60, 2**60 + 1]))
    assert gpucari.contingency_table(large, large, drop_missing=True).tolist() == [[1, 0], [0, 2]]


def test_probabilities_and_mixtures():
    with pytest.raises(ValueError, match="argmax"):
        gpucari.ari(LABELS, ONE_HOT * 0.7 + 0.1)
    with pytest.raises(TypeError, match=r"b\.predict\(X\)"):
        gpucari.ari(LABELS, GaussianMixture(3, random_state=0).fit(ONE_HOT))


def test_a_huge_range_of_clusters(cli):
    assert "at most" in cli("fit", "x.csv", "--clusters", "2:99999999999999999999", 2).error


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_a_table_whose_counting_would_not_fit_is_refused():
    code = """
        import resource, gpucari, pytest
        resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30,) * 2)
        with pytest.raises(ValueError, match="sparse=True"):
            gpucari.contingency_table(range(17_000), range(17_000))
    """
    run_python(code, GPUCARI_BACKEND=None, OMP_NUM_THREADS="2")


@pytest.mark.parametrize("labels", [np.arange(2_000_000), np.broadcast_to(1, 2 * 10**9)])
def test_a_pair_that_cannot_fit_is_refused_with_its_size(host_backend, monkeypatch, labels):
    monkeypatch.setattr("gpucari._support.limits.host_memory", lambda: 5 * 10**7)
    with pytest.raises(ValueError, match=rf"{len(labels)},?\) needs [\d.]+ GB"):
        gpucari.ari(labels, labels)
    assert gpucari.ari(*[np.arange(2_000_000) % 7] * 2) == 1


@pytest.mark.parametrize(
    ("labels", "memory"), [(np.arange(2_000_000), 10**8), (np.broadcast_to(1, 2 * 10**9), 10**9)]
)
@pytest.mark.parametrize(
    "call",
    [
        gpucari.cluster_agreement,
        gpucari.item_agreement,
        lambda a, b: gpucari.nmi(a, b, weights=np.broadcast_to(0.5, len(a))),
    ],
)
def test_so_are_its_agreements_and_its_weights(monkeypatch, call, labels, memory):
    monkeypatch.setattr("gpucari._support.limits.host_memory", lambda: memory)
    with pytest.raises(ValueError, match=rf"{len(labels)},?\) needs [\d.]+ GB"):
        call(labels, labels)
    call(*[np.arange(2_000_000) % 7] * 2)


@pytest.mark.parametrize(
    "rows", [np.broadcast_to(1, (10**10, 3)), sparse.coo_array((10**11, 3))], ids=["view", "sparse"]
)
def test_so_are_too_many_new_rows(rows):
    fit = gpucari.cluster.BernoulliLBM(1, 1).fit(np.eye(3))
    with pytest.raises(ValueError, match=r"placing X of shape .* GB.*fewer rows"):
        fit.predict(rows)
