"""Missing and ignored labels: each pair equals its filtered self, scored alone."""

import functools

import dask.array
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score
from sklearn.metrics.cluster import contingency_matrix

import gpucari
from gpucari import simulate
from tests.support import CO, PLAIN, assert_same_bits, noisy

pytestmark = pytest.mark.usefixtures("backend")


def with_gaps(rng, pairs, n, k):
    """Return a reference and a batch, in which -1 marks a fifth of the items."""
    return tuple(np.where(rng.random(x.shape) < 0.2, -1, x) for x in noisy(rng, pairs, n, k))


def filtered(a, b):
    kept = (a != -1) & (b != -1)
    return a[kept], b[kept]


def alone(a, batch, metrics):
    scores = [gpucari.score(*filtered(a, b), metrics) for b in batch]
    return {name: [own[name] for own in scores] for name in metrics}


FORMS = {
    "ignored": (lambda x: x, {"ignore": -1}),
    "far": (lambda x: np.where(x < 0, 10**12, x * 1000), {"ignore": ["other", 10**12]}),
    "several": (
        lambda x: np.where(x < 0, -1 - np.arange(x.shape[-1]) % 3, x),
        {"ignore": range(-3, 0)},
    ),
    "nan": (lambda x: np.where(x < 0, np.nan, x), {"drop_missing": True}),
    "by column": (
        lambda x: np.asfortranarray(np.where(x < 0, np.nan, x), "f4"),
        {"ignore": np.nan},
    ),
    "masked": (lambda x: np.ma.masked_less(x, 0), {"drop_missing": True}),
    "none": (lambda x: np.where(x < 0, None, x).tolist(), {"drop_missing": True}),
    "text": (lambda x: x.astype(str), {"ignore": "-1"}),
    "nullable": (
        lambda x: pd.DataFrame(x.T, dtype="Int64").replace(-1, pd.NA).squeeze(axis=1),
        {"drop_missing": True},
    ),
}


@pytest.mark.parametrize(
    ("pairs", "n", "k"), [(17, 300, 4), (3, 900, 25), (2, 400, 300), (2, 30_000, 3)]
)
def test_every_index_and_form(rng, pairs, n, k):
    a, batch = with_gaps(rng, pairs, n, k)
    batch[0] = np.abs(batch[0])
    expected = alone(a, batch, [*PLAIN, "items"])
    for form, keywords in FORMS.values():
        assert_same_bits(gpucari.score(form(a), form(batch), expected, **keywords), expected)
    assert expected["items"][1] == len(filtered(a, batch[1])[0])
    assert expected["ari"][1] == pytest.approx(adjusted_rand_score(*filtered(a, batch[1])))


def test_rows_and_columns_are_dropped_separately(rng):
    (z, Z), (w, W) = with_gaps(rng, 3, 80, 3), with_gaps(rng, 3, 50, 4)
    metrics = [*CO, "row_items", "column_items"]
    scores = gpucari.score((z, w), (Z, W), metrics, ignore=-1)
    for i in range(3):
        sides = zip(filtered(z, Z[i]), filtered(w, W[i]), strict=True)
        assert {name: x[i] for name, x in scores.items()} == gpucari.score(*sides, metrics)


def test_one_side_and_the_default():
    a, b = [0, 0, 1, 1, 2, 2], [5, 6, 0, 0, 7, 7]
    assert gpucari.score(a, b, ["ari", "items"], ignore={"a": 0}) == {"ari": 1, "items": 4}
    assert gpucari.score(a, b, "items", ignore=0) == {"items": 2}
    assert gpucari.score([-1, 0], [0, 1], "items", drop_missing=True) == {"items": 2}
    assert gpucari.entropy([0, 1, np.nan], drop_missing=True) == pytest.approx(np.log(2))
    with pytest.raises(ValueError, match="drop_missing=True"):
        gpucari.ari([0, np.nan], [0, 1], ignore=1)
    with pytest.raises(ValueError, match="the keys of ignore"):
        gpucari.ari(a, b, ignore={"truth": 0})


@pytest.mark.parametrize("k", [3, 200])
def test_a_pair_with_nothing_left(rng, k):
    a, batch = with_gaps(rng, 5, 200, k)
    batch[[0, 2, 4]] = -1
    with pytest.warns(RuntimeWarning, match="no item left") as caught:
        scores = gpucari.score(a, batch, [*PLAIN, "items"], ignore=-1)
    assert len(caught) == 1
    assert scores.pop("items")[::2].tolist() == [0, 0, 0]
    assert all(np.isnan(values[::2]).all() for values in scores.values())
    assert_same_bits({name: x[1::2] for name, x in scores.items()}, alone(a, batch[1::2], PLAIN))
    with pytest.warns(RuntimeWarning, match="no item left"):
        assert np.isnan(gpucari.ami([None], [None], drop_missing=True))


@pytest.mark.parametrize("k", [4, 20])
@pytest.mark.parametrize("metric", ["ari", "nmi", "ami", "misclassification", "items"])
def test_all_pairs(rng, k, metric):
    batch = with_gaps(rng, 18, 600, k)[1]
    square = gpucari.pairwise(batch, metric=metric, ignore=-1)
    assert square[3].tolist() == alone(batch[3], batch, [metric])[metric]
    one_sided = gpucari.pairwise(batch[:3], metric="items", ignore={"a": -1})
    assert one_sided.T.tolist() == [(batch[:3] != -1).sum(axis=1).tolist()] * 3


def test_dask_and_lazy_batches(rng):
    a, batch = with_gaps(rng, 6, 100, 3)
    lazy = dask.array.from_array(np.where(batch < 0, np.nan, batch), (4, -1))
    scores = gpucari.ari(a, lazy, drop_missing=True, ignore=-1).compute(scheduler="sync")
    assert scores.tolist() == alone(a, batch, ["ari"])["ari"]
    square = gpucari.pairwise(lazy, metric="ari", drop_missing=True).compute(scheduler="sync")
    assert np.array_equal(square, gpucari.pairwise(batch, metric="ari", ignore=-1))
    drawn = simulate.perturb(a, 0.3, 5, rng=0, lazy=True)
    assert gpucari.ari(a, drawn, ignore=-1).tolist() == alone(a, np.asarray(drawn), ["ari"])["ari"]


def test_tables_and_tests(rng):
    a, (b,) = with_gaps(rng, 1, 200, 4)
    a[0], b[0] = 9, -1  # a label that only a dropped item has
    table = contingency_matrix(*filtered(a, b))
    for form, keywords in (FORMS[name] for name in ("ignored", "nan", "masked", "none", "text")):
        assert np.array_equal(gpucari.contingency_table(form(a), form(b), **keywords), table)
    assert np.array_equal(gpucari.contingency_table(a, b, sparse=True, ignore=-1).toarray(), table)
    assert np.array_equal(gpucari.block_table((a, a), (b, b), ignore=-1), np.kron(table, table))
    test = functools.partial(gpucari.permutation_test, metric="ari", n_resamples=30, rng=0)
    assert np.array_equal(
        test(a, b, ignore=-1).null_distribution, test(*filtered(a, b)).null_distribution
    )
    with pytest.warns(RuntimeWarning, match="no item left"):
        assert np.isnan(test([-1, 0], [0, -1], ignore=-1).pvalue)


@pytest.mark.parametrize("k", [4, 150])
def test_align(rng, k):
    a, batch = with_gaps(rng, 3, 200, k)
    batch = np.where(batch < 0, -1, (batch + 1) % k)
    batch[0, np.flatnonzero(a < 0)[:2]] = 999  # a cluster that shares no item
    for b, aligned in zip(batch, gpucari.align(a, batch, ignore=-1), strict=True):
        assert np.array_equal(aligned == -1, b == -1)
        assert adjusted_rand_score(aligned, b) == 1
        assert np.not_equal(*filtered(a, aligned)).mean() == gpucari.misclassification(
            *filtered(a, b)
        )
    assert gpucari.align(["x", "y", None], [1, None, 0], drop_missing=True).tolist() == [
        "x",
        None,
        "unmatched 1",
    ]
    assert gpucari.align([0, 0, 1], [5, 5, 0], ignore={"b": 0}).tolist() == [0, 0, None]
