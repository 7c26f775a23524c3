"""Entropies, and indices from tables."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import gpucari
from tests import oracles
from tests.support import MEANS, PLAIN, VECTORS, assert_scores, labels_of

pytestmark = pytest.mark.usefixtures("backend")


def test_entropy(rng):
    batch = rng.integers([[1], [2], [9], [400]], size=(4, 500))
    expected = [stats.entropy(np.bincount(labels)) for labels in batch]
    assert_scores({"entropy": gpucari.entropy(batch)}, {"entropy": expected})


def test_entropy_keeps_its_digits_when_one_cluster_holds_nearly_all():
    n = 100_000
    exact = np.log(n) / n - (n - 1) / n * np.log1p(-1 / n)
    assert gpucari.entropy(np.arange(n) == 0) == pytest.approx(exact, rel=1e-14, abs=0)


@pytest.mark.parametrize("a", [[0, 0, 0], [0, 1, 2], [0, 0, 1, 1, 2], [0, 0, 0, 1, 1, 1]])
def test_adjusted_entropy(a):
    expected = oracles.entropy(a) - oracles.expected_mi(a, a)
    assert gpucari.adjusted_entropy(a) == pytest.approx(expected, abs=1e-12)
    assert gpucari.adjusted_entropy(a, pairwise=True) == pytest.approx(
        oracles.pami(a, a), abs=1e-12
    )


@pytest.mark.parametrize("form", [list, sparse.csc_array, sparse.coo_matrix, pd.DataFrame])
def test_score_table_on_the_vectors(form):
    for number, case in enumerate(VECTORS["partitions"].values()):
        mean = MEANS[number % 4]
        expected = {k: v[mean] if isinstance(v, dict) else v for k, v in case["expected"].items()}
        assert_scores(
            gpucari.score_table(form(case["table"]), PLAIN, average_method=mean), expected
        )


@pytest.mark.parametrize("dtype", ["u1", "i8", "f4"])
def test_a_stack_of_tables_with_their_own_totals(rng, monkeypatch, dtype):
    monkeypatch.setattr("gpucari._api.score_table._CHUNK_CELLS", 50)
    tables = rng.integers(200, size=(2, 3, 4, 5)) * rng.integers(2, size=(2, 3, 4, 1))
    tables[..., 0, 0] += 1
    scores = gpucari.score_table(tables.astype(dtype), PLAIN)
    for position in np.ndindex(2, 3):
        expected = gpucari.score(*labels_of(tables[position]), PLAIN)
        assert_scores({name: values[position] for name, values in scores.items()}, expected)


def test_tables_at_the_limits():
    huge = sparse.coo_array(([2, 1, 1, 0], ([0, 10**11, 10**11, 5], [7, 9, 9, 5])), (10**12, 10))
    assert gpucari.score_table(huge, ["ari", "ami"]) == {"ari": 1, "ami": 1}
    half = 2**29 - 1
    scores = gpucari.score_table([[half, half], [half, half]], ["ari", "ami", "misclassification"])
    # 2 n MI is chi-squared with one degree of freedom, so the expected MI is 1 / (2 n).
    expected = {"ari": -1 / (4 * half - 2), "ami": -1 / (8 * half * np.log(2))}
    assert_scores(scores, expected | {"misclassification": 0.5})
    assert gpucari.score_table(np.empty((0, 2, 2)))["ari"].shape == (0,)
