"""Weighted items, against repeated ones and against exact arithmetic."""

import collections
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.optimize import linear_sum_assignment

import gpucari
from tests.support import CO, PLAIN, assert_same_bits, assert_scores, noisy

pytestmark = pytest.mark.usefixtures("backend")
SCALE_FREE = "mi nmi vi homogeneity completeness purity misclassification".split()


@pytest.mark.parametrize("dropping", [{}, {"ignore": 1}])
@pytest.mark.parametrize(("clusters", "spacing"), [(4, 1), (4, -(10**12)), (70, 1)])
def test_whole_weights_repeat_the_items(rng, clusters, spacing, dropping):
    a, b = ((x - 1) * spacing + 1 for x in noisy(rng, 5, 120, clusters))
    weights, names = rng.integers(5, size=120), [*PLAIN, "items", "clusters"]
    x, y = a.repeat(weights), b.repeat(weights, axis=1)
    for own in (weights, weights.astype(float).tolist()):
        scores = gpucari.score(a, b, names, weights=own, **dropping)
        assert_same_bits(scores, gpucari.score(x, y, names, **dropping))
    square = gpucari.pairwise(b, metric="nmi", weights=weights, **dropping)
    assert np.array_equal(square, gpucari.pairwise(y, metric="nmi", **dropping))
    table = gpucari.contingency_table(x, y[0], **dropping)
    assert np.array_equal(gpucari.contingency_table(a, b[0], weights=weights, **dropping), table)
    listed = gpucari.contingency_table(a, b[0], weights=weights, sparse=True, **dropping)
    assert np.array_equal(listed.toarray(), table)


def test_either_axis_of_lazy_copartitions(rng):
    truth = gpucari.simulate.balanced((40, 30), (3, 2))
    copies = gpucari.simulate.perturb(truth, 0.4, 6, rng=0, lazy=True)
    rows, columns = rng.integers(1, 4, 40), rng.integers(3, size=30)
    for weights in ((rows, columns), (None, columns)):
        times = [1 if x is None else x for x in weights]
        a, b = (tuple(map(np.repeat, map(np.asarray, x), times, (-1, -1))) for x in (truth, copies))
        assert_same_bits(gpucari.score(truth, copies, CO, weights=weights), gpucari.score(a, b, CO))


def exact(a, b, weights):
    """Return some indices from Python's integers, and the table."""
    cells = collections.Counter()
    for x, y, weight in zip(a.tolist(), b.tolist(), weights.tolist(), strict=True):
        cells[x, y] += Fraction(weight)
    table = np.full((a.max() + 1, b.max() + 1), Fraction(0))
    for place, count in cells.items():
        table[place] = count
    n, margins = table.sum(), (table.sum(axis=1), table.sum(axis=0))
    both, in_a, in_b, pairs = ((x * (x - 1)).sum() for x in (table, *margins, np.array([n])))
    chance = in_a * in_b / pairs
    h, h_a, h_b = (stats.entropy((x / n).astype(float).ravel()) for x in (table, *margins))
    return table, {
        "ari": float((both - chance) / ((in_a + in_b) / 2 - chance)),
        "jaccard": float(both / (in_a + in_b - both)),
        "nmi": (h_a + h_b - h) / (h_a + h_b) * 2,
        "purity": float(table.max(axis=0).sum() / n),
        "misclassification": float(
            1 - table[linear_sum_assignment(table.astype(float), True)].sum() / n
        ),
    }


@pytest.mark.parametrize("clusters", [5, 90])
@pytest.mark.parametrize("most", [2**30, 2**46])
def test_totals_past_32_bits(rng, clusters, most):
    (a, b), weights = noisy(rng, 3, 128, clusters), rng.integers(most, size=128)
    table, expected = exact(a, b[2], weights)
    scores = gpucari.score(a, b, [*expected, "items"], weights=weights)
    assert_scores({name: x[2] for name, x in scores.items()}, expected)
    assert scores["items"][0] == weights.sum()
    for given in (table.astype(np.int64), sparse.coo_array(table.astype(np.int64))):
        assert_scores(gpucari.score_table(given, expected), expected)
    pair, both = ((a, b[2]), (-a, b[2] + 1)), (weights, weights)
    same = gpucari.score(*pair, ["cari", "enmi", "nce", "row_fmi", "column_ri"], weights=both)
    assert list(same.values()) == [1, 2, 1, 1, 1]
    other = gpucari.cari((a, [0]), (b[2], [0]), weights=(weights, None))
    assert other == pytest.approx(expected["ari"], abs=1e-12)


@pytest.mark.parametrize("scale", [1e-200, 1, 1e9])
def test_fractions(rng, scale):
    (a, b), weights = noisy(rng, 2, 300, 6), rng.random(300) * scale
    table, expected = exact(a, b[1], weights)
    expected = {name: x for name, x in expected.items() if name in SCALE_FREE}
    assert_scores(gpucari.score(a, b[1], expected, weights=weights), expected)
    stack = np.array([table * 7, table]).astype(float)
    assert_scores(gpucari.score_table(stack, expected), expected)
    counted = gpucari.contingency_table(a, b[1], weights=weights)
    assert counted == pytest.approx(stack[1], rel=1e-12, abs=0)
    scores = gpucari.score(a, a, ["nmi", "items"], weights=weights)
    assert scores == {"nmi": 1, "items": pytest.approx(weights.sum(), rel=1e-12, abs=0)}


def test_a_pair_whose_weight_is_all_dropped():
    with pytest.warns(RuntimeWarning, match="no item left"):
        scores = gpucari.ari([0, 1, 2], [[9, 9, 1], [0, 1, 2]], weights=[2**40, 5, 0], ignore=9)
    assert np.array_equal(scores, [np.nan, 1], equal_nan=True)


@pytest.mark.parametrize(
    ("metric", "weights", "message"),
    [
        ("ari", [1, 0.5, 1], "ari counts whole items"),
        ("ami", [1, 2**31, 1], "ami shuffles single items"),
        ("nmi", [1, -1, 1], r"weights\[1\] is -1: a weight cannot be negative"),
        ("nmi", [1, 1, np.inf], r"weights\[2\] is inf"),
        ("nmi", [None, 1, 1], r"weights\[0\] is nan: missing"),
        ("nmi", [1, 1], "each of 3 items"),
        ("nmi", [0, 0, 0], "no item is left"),
        ("nmi", [2**53, 1, 0], r"the limit is 2\*\*53"),
    ],
)
def test_refusals(metric, weights, message):
    with pytest.raises(ValueError, match=message):
        gpucari.score([0, 0, 1], [0, 1, 1], metric, weights=weights)


@pytest.mark.parametrize("dropped_weight", [1e18, 0.5, 1e300, np.nan, -1])
@pytest.mark.parametrize("unit", [1, 0.1])
def test_any_weight_suits_an_item_that_every_pair_drops(rng, dropped_weight, unit):
    a, b = noisy(rng, 3, 40, 4)
    weights = unit * rng.integers(1, 9, size=40)
    names = SCALE_FREE + ["ami", "ari"] * (unit == 1)
    expected = gpucari.score(a[1:], b[:, 1:], names, weights=weights[1:])
    a[0] = -1
    given = np.append(dropped_weight, weights[1:])
    assert_same_bits(gpucari.score(a, b, names, weights=given, ignore=-1), expected)
    assert gpucari.nmi(b, a, weights=given, ignore=-1) == pytest.approx(expected["nmi"], abs=1e-15)
    table = gpucari.contingency_table(a[1:], b[0, 1:], weights=weights[1:])
    found = gpucari.contingency_table(a, b[0], weights=given, ignore=-1, sparse=True)
    assert np.array_equal(found.toarray(), table)


@pytest.mark.parametrize("heavy", [1e3, 1e9, 1e18, 1e200])
def test_a_weight_that_some_pairs_drop_does_not_round_the_others(rng, heavy):
    _, runs = noisy(rng, 4, 30, 3)
    weights = np.append(heavy, rng.random(29))
    runs[1::2, 0] = -1
    tables = np.zeros((4, 3, 3))
    for table, run in zip(tables, runs, strict=True):
        kept = run >= 0
        np.add.at(table, (runs[0, kept], run[kept]), weights[kept])
    options = {"weights": weights, "ignore": -1}
    found = gpucari.contingency_table(runs[0], runs, **options)
    np.testing.assert_allclose(found[1::2], tables[1::2], rtol=1e-13)
    purity = tables.max(axis=1).sum(axis=1) / tables.sum(axis=(1, 2))
    assert gpucari.purity(runs[0], runs, **options) == pytest.approx(purity, abs=1e-14)
    square = gpucari.pairwise(runs, metric="nmi", **options)
    alone = gpucari.nmi(runs[1, 1:], runs[:, 1:], weights=weights[1:])
    assert square[1] == pytest.approx(alone, abs=1e-14)
