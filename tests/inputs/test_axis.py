"""Items may lie along any axes, as the pixels of images do."""

import dask.array
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import gpucari
from gpucari import simulate
from gpucari._inputs.item_axes import with_items_last
from tests.support import PLAIN

PIXELS = (-2, -1)
RNG = np.random.default_rng(0)
TRUTH = RNG.integers(4, size=(3, 6, 7))
FOUND = np.where(RNG.random(TRUTH.shape) < 0.3, 5, TRUTH)
EXPECTED = [adjusted_rand_score(x.ravel(), y.ravel()) for x, y in zip(TRUTH, FOUND, strict=True)]


def test_the_foreground_ari_of_masks(backend):
    expected = [adjusted_rand_score(x[x > 0], y[x > 0]) for x, y in zip(TRUTH, FOUND, strict=True)]
    assert gpucari.ari(TRUTH, FOUND, axis=PIXELS, ignore={"a": 0}) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("order", "axis"),
    [((0, 1, 2), (1, 2)), ((0, 1, 2), (-1, 1)), ((1, 2, 0), (0, 1)), ((2, 0, 1), [0, 2])],
)
def test_the_items_may_lie_on_any_axes(order, axis):
    a, b = (x.transpose(order).copy() for x in (TRUTH, FOUND))
    assert gpucari.ari(a, b, axis=axis) == pytest.approx(EXPECTED)


@pytest.mark.parametrize("name", [x for x in PLAIN if hasattr(gpucari, x)])
def test_every_index_takes_it(name):
    index = getattr(gpucari, name)
    flat = index(TRUTH.reshape(3, -1), FOUND.reshape(3, -1))
    assert np.array_equal(index(TRUTH, FOUND, axis=PIXELS), flat)


@pytest.mark.parametrize("index", [gpucari.entropy, gpucari.adjusted_entropy])
def test_the_indices_of_one_partition_take_it(index):
    assert np.array_equal(index(FOUND, axis=PIXELS), index(FOUND.reshape(3, -1)))


@pytest.mark.parametrize(
    "form",
    [
        list,
        np.ndarray.tolist,
        np.asfortranarray,
        lambda x: x.astype(str),
        lambda x: [x[0].astype(np.uint64), x[1] + 2**60, x[2].astype(str)],
        lambda x: dask.array.from_array(x, (2, 3, 4)),
    ],
)
def test_other_containers(form):
    assert np.asarray(gpucari.ari(TRUTH, form(FOUND), axis=PIXELS)) == pytest.approx(EXPECTED)


@pytest.mark.parametrize("form", [lambda x: x, list])
def test_masks_are_kept(form):
    masked = form(np.ma.masked_equal(TRUTH, 0))
    expected = gpucari.ari(TRUTH, FOUND, axis=PIXELS, ignore={"a": 0})
    assert np.array_equal(gpucari.ari(masked, FOUND, axis=PIXELS, drop_missing=True), expected)


def test_a_single_partition_has_only_the_items_axes():
    expected = [adjusted_rand_score(TRUTH[0].ravel(), x.ravel()) for x in FOUND]
    assert gpucari.ari(TRUTH[0], FOUND, axis=(1, 2)) == pytest.approx(expected)
    by_column = FOUND.reshape(3, -1).T
    for truth in (TRUTH[0].ravel(), pd.Series(TRUTH[0].ravel()), TRUTH[0].ravel().tolist()):
        assert gpucari.ari(truth, by_column, axis=0) == pytest.approx(expected)
    assert gpucari.ari(TRUTH[0], FOUND[0], axis=(0, 1)) == pytest.approx(EXPECTED[0])


def test_batches_broadcast_and_may_be_empty():
    runs = np.stack([FOUND, TRUTH])
    for axis in (PIXELS, (2, 3)):
        np.testing.assert_allclose(gpucari.ari(TRUTH, runs, axis=axis), [EXPECTED, [1] * 3])
    assert gpucari.ari(TRUTH[:0], FOUND[:0], axis=PIXELS).shape == (0,)


def test_lazy_copies():
    start = np.arange(20) % 3
    copies = simulate.perturb(start, 0.5, 20, rng=0, lazy=True)
    assert np.array_equal(gpucari.ari(start, copies, axis=1), gpucari.ari(start, copies))
    assert np.array_equal(
        gpucari.ari(start, copies, axis=0), gpucari.ari(start, np.asarray(copies).T)
    )


def test_weights_have_the_shape_of_an_image():
    weights = RNG.integers(4, size=(6, 7))
    x, y = (side[0].ravel().repeat(weights.ravel()) for side in (TRUTH, FOUND))
    for given in (weights, weights.ravel()):
        scores = gpucari.ari(TRUTH, FOUND, axis=PIXELS, weights=given)
        assert scores[0] == pytest.approx(adjusted_rand_score(x, y))
    with pytest.raises(
        ValueError, match=r"weights has shape \(7, 6\), and the items have \(6, 7\)"
    ):
        gpucari.ari(TRUTH, FOUND, axis=PIXELS, weights=weights.T)


@pytest.mark.parametrize("axis", [PIXELS, (-1, -2), (0, 1), 0])
def test_contiguous_input_is_not_copied(axis):
    flat, _ = with_items_last({"a": TRUTH}, axis)
    assert np.shares_memory(flat, TRUTH)


def test_masks_stay_on_their_gpu(cupy):
    truth, found = cupy.asarray(TRUTH), cupy.asarray(FOUND)
    assert with_items_last({"a": truth}, PIXELS)[0].data.ptr == truth.data.ptr
    for b in (found, list(found), [found[0], FOUND[1], FOUND[2]]):
        assert gpucari.ari(truth, b, axis=PIXELS).get() == pytest.approx(EXPECTED)


@pytest.mark.parametrize(
    ("a", "b", "axis", "message"),
    [
        (TRUTH, FOUND.reshape(3, 7, 6), PIXELS, r"shape \(6, 7\) in a and \(7, 6\) in b"),
        (TRUTH, FOUND, 3, "axis 3 is out of bounds"),
        (TRUTH, FOUND, -4, "axis -4 is out of bounds"),
        (TRUTH, FOUND, (2, -1), "twice"),
        (TRUTH, FOUND, (), "integer"),
        (TRUTH, FOUND, None, "integer"),
        (TRUTH, FOUND, True, "integer"),
        (TRUTH, FOUND, -1.0, "integer"),
        (TRUTH.ravel(), FOUND, PIXELS, r"a has shape \(126,\), too few axes"),
        (TRUTH, FOUND[None], (1, 2), "a has fewer axes.*two ways"),
        (TRUTH, [FOUND[0], FOUND[1].T], PIXELS, r"b is ragged: b\[1\]"),
        (TRUTH[0], pd.DataFrame(FOUND[0]), 0, "b is a data frame"),
        (([0, 1], [0, 1]), ([0, 1], [0, 1]), 0, "a is a co-partition"),
    ],
)
def test_what_is_refused(a, b, axis, message):
    with pytest.raises((TypeError, ValueError), match=message):
        gpucari.score(a, b, axis=axis)
