"""Measures of association, against the published figures, SciPy and their definitions."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, special, stats

import gpucari
from gpucari import association
from tests.support import BUDGET_GROUPS, TABLE_4_1, peak_bytes

GROUPS = [1, 1, 2, 2, 3, 3], [1, 1, 1, 2, 2]
MEASURES = {
    "phi_squared": association.phi_squared,
    "mutual_information": association.mutual_information,
}
COEFFICIENTS = [association.pearson, association.tschuprow, association.cramer]


@pytest.mark.parametrize("form", [np.array, pd.DataFrame, sparse.lil_array, sparse.coo_matrix])
def test_table_4_1(form):
    x = form(TABLE_4_1)
    sums = association.aggregate(x, GROUPS)
    assert sums.tolist() == [[30, 2], [4, 23], [25, 16]]
    assert [round(association.phi_squared(table), 3) for table in (x, sums)] == [0.415, 0.378]
    assert round(association.mutual_information(x), 3) == 0.254
    assert round(association.mutual_information(sums), 4) == 0.2146
    assert [round(association.loss(x, GROUPS, name), 3) for name in MEASURES] == [0.037, 0.04]
    assert association.approximation(x, GROUPS)[2].round(3).tolist() == [
        0.008,
        0.007,
        0.006,
        0.061,
        0.058,
    ]
    assert round(association.correspondence_analysis(x).explained.sum(), 4) == 0.9888


def test_time_budget():
    x = gpucari.datasets.load_time_budget().counts
    sums = association.aggregate(x, BUDGET_GROUPS)
    assert sums.T.tolist() == [
        [1765, 1291, 1741, 2690, 1201],
        [3165, 1860, 710, 89, 9134],
        [9363, 3993, 4832, 6818, 18456],
    ]
    assert [round(association.phi_squared(table), 5) for table in (x, sums)] == [0.14392, 0.11993]
    published = [
        [954, 993, 1011],
        [1396, 1168, 863],
        [1846, 437, 1024],
        [2165, 42, 1097],
        [322, 1423, 990],
    ]
    assert association.delta(x, BUDGET_GROUPS) * 1000 == pytest.approx(np.array(published), abs=1)
    assert round(association.correspondence_analysis(x).explained.sum(), 3) == 0.901


def test_scipy_and_stacks(rng):
    stack = rng.poisson(3, size=(4, 5, 7))
    padded = np.pad(stack, ((0, 0), (1, 0), (0, 2)))  # all-zero lines change nothing
    peers = {
        association.chi_squared: lambda x: stats.chi2_contingency(x).statistic,
        association.g_squared: lambda x: stats.chi2_contingency(x, lambda_=0).statistic,
        **{f: lambda x, f=f: stats.contingency.association(x, f.__name__) for f in COEFFICIENTS},
    }
    for function, peer in peers.items():
        expected = pytest.approx([peer(table) for table in stack], rel=1e-12)
        assert function(padded) == expected
        assert [function(table) for table in padded] == expected


@pytest.mark.parametrize("scale", [1e-300, 1, 1e300])
def test_limit_cases(scale):
    for function in [*MEASURES.values(), *COEFFICIENTS]:
        assert function(np.array([[1, 2, 4]]) * scale) == 0
    assert association.cramer(np.eye(3) * scale) == pytest.approx(1, abs=1e-15)
    assert association.mutual_information(np.eye(3) * scale) == pytest.approx(np.log(3), abs=1e-15)


@given(st.integers(0, 2**32))
def test_propositions_4_2_and_4_3(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 9, size=2)
    x = rng.random(shape) * (rng.random(shape) < 0.7)
    x[0, 0] += 1
    groups = tuple(rng.integers(4, size=n) for n in shape)
    p, q = x / x.sum(), association.approximation(x, groups)
    independent = np.outer(p.sum(axis=1), p.sum(axis=0))
    distances = {
        "phi_squared": ((p - q)[independent > 0] ** 2 / independent[independent > 0]).sum(),
        "mutual_information": special.rel_entr(p, q).sum(),
    }
    for name, measure in MEASURES.items():
        assert measure(association.aggregate(x, groups)) == pytest.approx(measure(q), abs=1e-12)
        assert association.loss(x, groups, name) == pytest.approx(distances[name], abs=1e-12)
    for axis in (0, 1):
        assert q.sum(axis=axis) == pytest.approx(p.sum(axis=axis), abs=1e-15)


def test_a_batch_equals_a_loop(rng, monkeypatch):
    monkeypatch.setattr("gpucari.association._aggregation._CHUNK_ENTRIES", 500)
    x = rng.poisson(2, size=(9, 12))
    Z = rng.permuted(np.tile(np.arange(9) % 3, (5, 1, 1)), axis=2)
    W = rng.permuted(np.tile(np.arange(12) % 4 * -7, (3, 1)), axis=1)
    for function in (
        association.aggregate,
        association.delta,
        association.approximation,
        association.loss,
    ):
        looped = [[function(x, (z, w)) for w in W] for (z,) in Z]
        assert function(x, (Z, W)) == pytest.approx(np.array(looped), abs=1e-14)
    assert association.loss(x, []).shape == (0,)


@pytest.mark.parametrize("shape", [(7, 12), (12, 7), (420, 350)])
def test_correspondence_analysis_against_a_full_svd(rng, shape):
    x = (
        rng.poisson(3 * rng.random((shape[0], 4)) @ rng.random((4, shape[1])) ** 3)
        + np.eye(*shape)
        + 0.01
    )
    p = x / x.sum()
    r, c = p.sum(axis=1, keepdims=True), p.sum(axis=0, keepdims=True)
    u, s, vt = np.linalg.svd((p - r * c) / np.sqrt(r * c), full_matrices=False)
    result = association.correspondence_analysis(sparse.csr_array(np.pad(x, (0, 1))), 3)
    assert result.inertias == pytest.approx(s[:3] ** 2, rel=1e-9)
    expected = np.vstack(
        [(u * s / np.sqrt(r))[:, :3], [0] * 3, (vt.T * s / np.sqrt(c.T))[:, :3], [0] * 3]
    )
    found = np.vstack([result.row_coordinates, result.column_coordinates])
    assert found == pytest.approx(expected * np.sign(found[0] * expected[0]), abs=1e-8)


@pytest.mark.parametrize("n", [5, 400])
def test_no_association_maps_to_the_origin(n):
    result = association.correspondence_analysis(np.ones((n, n)))
    assert abs(result.row_coordinates).max() < 1e-12
    assert result.explained.max() < 1e-6


def test_a_sparse_table_stays_sparse():
    x, truth = gpucari.simulate.poisson_lbm(
        (30_000, 20_000), 4e-4 * np.eye(3) + 1e-4, sparse=True, rng=0
    )
    assert peak_bytes(lambda: association.loss(x, truth)) < 30e6
    assert peak_bytes(lambda: association.correspondence_analysis(x + spine(x.shape))) < 60e6


def spine(shape):
    """Return a first row and column that tie all lines of a very sparse table together."""
    rows, columns = (np.arange(n) for n in shape)
    places = np.r_[rows, 0 * columns], np.r_[0 * rows, columns]
    return sparse.coo_array((np.ones(sum(shape)), places))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: association.phi_squared([[0, 0]]), "positive, finite total"),
        (lambda: association.phi_squared([[1e308, 1e308]]), "positive, finite total"),
        (lambda: association.phi_squared([[[1]], [[0]]]), r"x\[1\] must have a positive"),
        (lambda: association.phi_squared([1, 2]), "rows and columns"),
        (lambda: association.cramer([[1, -2]]), r"x\[0, 1\] is -2"),
        (lambda: association.loss(TABLE_4_1, GROUPS[::-1]), "rows has 5 items, and x has 6 rows"),
        (lambda: association.loss(TABLE_4_1, GROUPS, "chi2"), "unknown measure"),
        (lambda: association.correspondence_analysis(np.eye(2)), "has only 1 axes"),
        (
            lambda: association.approximation(sparse.eye_array(10**6), (np.zeros(10**6),) * 2),
            "needs 8,000.0 GB",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
