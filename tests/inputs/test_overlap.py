"""Biclusters that overlap do not form a grid."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from sklearn.datasets import make_checkerboard

import gpucari

APART, OVERLAPPING = [[1, 1, 0, 0], [0, 0, 1, 0]], [[1, 1, 0, 0], [0, 1, 1, 0]]


@pytest.mark.parametrize(
    "matrices", [(OVERLAPPING,), (APART, OVERLAPPING), (OVERLAPPING, OVERLAPPING)]
)
def test_overlap_gets_one_warning(matrices):
    with pytest.warns(UserWarning, match="consensus_score") as caught:
        labels = gpucari.from_indicators(*matrices)
    assert [x.filename for x in caught] == [__file__]
    assert np.atleast_2d(labels)[-1].tolist() == [1, 0, 2, 3]


def test_repeated_and_empty_clusters_get_none():
    with warnings.catch_warnings(action="error"):
        gpucari.from_indicators(*make_checkerboard((30, 20), (4, 3), random_state=0)[1:])
        gpucari.from_indicators([*APART, [0] * 4, *APART])


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_study_warns_once(n_jobs):
    designs = {"small": lambda rng: (rng.random((4, 4)), ([0, 1, 2, 3], [0, 0, 1, 2]))}
    biclusters = OVERLAPPING, APART
    methods = {"plaid": lambda table: SimpleNamespace(biclusters_=biclusters)}
    with pytest.warns(UserWarning, match="consensus_score") as caught:
        results = gpucari.study(designs, methods, 5, "cari", n_jobs=n_jobs, rng=0)
    assert len(caught) == 1
    assert results["cari"].tolist() == [1] * 5
