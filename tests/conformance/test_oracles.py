"""Agreement with brute force, scikit-learn and SciPy."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from sklearn import metrics

import gpucari
from tests import oracles
from tests.support import CO, PLAIN, assert_scores, noisy

pytestmark = pytest.mark.usefixtures("backend")


def misclassification(a, b):
    table = metrics.cluster.contingency_matrix(a, b)
    return 1 - table[linear_sum_assignment(table, maximize=True)].sum() / len(a)


PEERS = {
    "ri": metrics.rand_score,
    "ari": metrics.adjusted_rand_score,
    "fmi": metrics.fowlkes_mallows_score,
    "mi": metrics.mutual_info_score,
    "nmi": metrics.normalized_mutual_info_score,
    "ami": metrics.adjusted_mutual_info_score,
    "homogeneity": metrics.homogeneity_score,
    "completeness": metrics.completeness_score,
    "misclassification": misclassification,
}


def test_every_cell_of_a_small_matrix(rng):
    for _ in range(25):
        shape = rng.integers(1, 6, size=2)
        a, b = (tuple(rng.integers(3, size=n).tolist() for n in shape) for _ in "ab")
        cells = oracles.cell_labels(a), oracles.cell_labels(b)
        expected = {
            "cari": oracles.ari(*cells),
            "conmi": oracles.nmi_max(*cells),
            "enmi": oracles.nmi_max(a[0], b[0]) + oracles.nmi_max(a[1], b[1]),
            "ce": oracles.ce(a, b),
        }
        assert_scores(gpucari.score(a, b, CO), expected)


def test_all_swaps_and_all_shuffles(rng):
    for n in [2, 3, 4, 5, 6] * 4:
        a, b = rng.integers(rng.integers(2, 5), size=(2, n)).tolist()
        expected = {
            "pami": oracles.pami(a, b),
            "delta_mi": oracles.mi(a, b) - oracles.expected_mi(a, b),
        }
        assert_scores(gpucari.score(a, b, PLAIN), expected)


# Sizes on both sides of each change of method: vector tails, bit masks, scattering, sorting.
@pytest.mark.parametrize(
    ("n", "k", "l"),
    [
        *[(n, 3, 4) for n in (31, 63, 64, 65, 127, 512, 513, 1000)],
        (700, 2, 32),
        (3000, 33, 2),
        (999, 16, 17),
        (1300, 50, 50),
        (300, 100, 90),
        (2000, 300, 3),
        (2000, 3, 300),
        (9000, 254, 255),
        (9000, 256, 257),
        (70000, 6, 5),
    ],
)
def test_scikit_learn(rng, n, k, l):
    a = rng.integers(k, size=n)
    batch = np.where(rng.random((3, n)) < [[0.1], [0.6], [1]], rng.integers(l, size=(3, n)), a % l)
    expected = {name: [peer(a, b) for b in batch] for name, peer in PEERS.items()}
    assert_scores(gpucari.score(a, batch, PLAIN), expected)
    assert_scores(gpucari.score(a, batch, "ari"), {"ari": expected["ari"]})


@pytest.mark.parametrize(("n", "k", "l"), [(12, 4, 6), (40, 9, 7), (60, 30, 25), (900, 40, 45)])
def test_matching_of_unrelated_partitions(rng, n, k, l):
    a, b = rng.integers(k, size=(40, n)), rng.integers(l, size=(40, n))
    expected = {"misclassification": [misclassification(*pair) for pair in zip(a, b, strict=True)]}
    assert_scores(gpucari.score(a, b, "misclassification"), expected)


@pytest.mark.parametrize("share", [0.5, 1])
def test_matching_of_sparse_tables(rng, share):
    a, (b,) = noisy(rng, 1, 6000, 1500, share)
    assert gpucari.misclassification(a, b) == pytest.approx(misclassification(a, b), abs=1e-12)
