"""No kernel may miscount a label that lies outside the range that was guessed from a sample."""

import numpy as np
import pytest

import gpucari
from gpucari._backends.cuda import counting
from gpucari._backends.cuda.launches import Pairs, count_dense
from gpucari._backends.cuda.sides import CodedSide
from gpucari._backends.loading import NUMPY
from gpucari._record import ITEMS, Needs, fields_for
from gpucari._support.arrays import to_host

TYPES = ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8"]
CLEAN_ROWS = 3


def strays(dtype, low, k):
    """List labels just outside a range, at the type's ends, and right in all bits but one."""
    limits = np.iinfo(dtype)
    steps = [sign * 2**bit for bit in range(limits.bits) for sign in (1, -1)]
    labels = {low + k, low + k + 1, -1, limits.min, limits.max, *(low + step for step in steps)}
    return sorted(x for x in labels if limits.min <= x <= limits.max and not low <= x < low + k)


def with_strays(rng, dtype, low, k, n, rows):
    """Return labels in the range, and a copy with one stray in each row but the first few."""
    outside = strays(dtype, low, k)
    rows = max(rows, len(outside))
    clean = rng.integers(low, low + k, (CLEAN_ROWS + rows, n), dtype)
    spoilt = clean.copy()
    for row in range(rows):
        # A step of 9 visits every lane, whether the lanes take a label or a word each.
        item = n - 1 - row // 8 if row % 8 == 7 and row > 40 else 9 * row % n
        spoilt[CLEAN_ROWS + row, item] = outside[row % len(outside)]
    return clean, spoilt


def assert_right_or_passed_over(cupy, a, b, low, k, crossed=False, needs=Needs.NOTHING):
    pairs = Pairs(CodedSide(cupy.asarray(a), low, k), CodedSide(cupy.asarray(b), low, k), crossed)
    ours = to_host(counting._counted(count_dense, pairs, needs))[fields_for(needs)]
    if crossed:
        a, b = a.repeat(len(b), axis=0), np.tile(b, (len(a), 1))
    theirs, counted = NUMPY.summarize(a, b, needs)[fields_for(needs)], ours[ITEMS] >= 0
    inside = [((x >= low) & (x <= low + k - 1)).all(axis=1) for x in (a, b)]
    assert counted[inside[0] & inside[1]].all()
    assert np.array_equal(ours[:, counted], theirs[:, counted])


def lows(dtype, k):
    limits = np.iinfo(dtype)
    return -3 if limits.min else 1, limits.max - k + 1


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("k", [8, 20, 40], ids=["masks", "a warp's table", "a block's table"])
def test_a_stray_in_any_lane_of_either_side(cupy, rng, dtype, k):
    for low in lows(dtype, k):
        clean, spoilt = with_strays(rng, dtype, low, k, 296, 64)
        clean = rng.permuted(clean, axis=1)
        assert_right_or_passed_over(cupy, clean, spoilt, low, k)
        assert_right_or_passed_over(cupy, spoilt, clean, low, k)


@pytest.mark.parametrize("dtype", ["u1", "i1", "i8"])
@pytest.mark.parametrize("n", [296, 301])
@pytest.mark.parametrize(
    ("k", "needs"), [(5, Needs.NOTHING), (20, Needs.ENTROPIES), (20, Needs.SWAPS)]
)
def test_a_stray_against_one_reference_or_in_it(cupy, rng, dtype, n, k, needs):
    for low in lows(dtype, k):
        clean, spoilt = with_strays(rng, dtype, low, k, n, 100)
        # A warp then meets a clean pair straight after one that it passed over.
        mixed = np.stack([spoilt, clean], axis=1).reshape(-1, n)
        assert_right_or_passed_over(cupy, clean[:1], mixed, low, k, needs=needs)
        assert_right_or_passed_over(cupy, spoilt, clean[:1], low, k, needs=needs)
        for row in spoilt[CLEAN_ROWS::9]:
            assert_right_or_passed_over(cupy, row[None], clean[:2], low, k, needs=needs)


@pytest.mark.parametrize(
    ("dtype", "k", "n"), [("u1", 5, 50), ("i1", 8, 100), ("u1", 8, 128), ("i8", 5, 100)]
)
def test_a_stray_among_short_pairs_that_share_a_warp(cupy, rng, dtype, k, n):
    low = lows(dtype, k)[0]
    outside = strays(dtype, low, k)
    # Every item has a stray in some row. Clean rows lie between, and the last warp is not full.
    clean = rng.integers(low, low + k, (3 * n + 1, n), dtype)
    spoilt = rng.permuted(clean, axis=1)
    spoilt[1::3][np.arange(n), np.arange(n)] = np.resize(np.array(outside, dtype), n)
    for other in (clean, clean[:1]):
        assert_right_or_passed_over(cupy, other, spoilt, low, k)
        assert_right_or_passed_over(cupy, spoilt, other, low, k)
    for row in spoilt[1::27]:
        assert_right_or_passed_over(cupy, row[None], clean[:11], low, k)


@pytest.mark.parametrize("dtype", TYPES)
def test_a_stray_among_all_pairs(cupy, rng, dtype):
    for low in lows(dtype, 5):
        clean, spoilt = with_strays(rng, dtype, low, 5, 70, 40)
        assert_right_or_passed_over(cupy, clean[:2], spoilt, low, 5, crossed=True)
        assert_right_or_passed_over(cupy, spoilt, clean[:2], low, 5, crossed=True)


@pytest.mark.parametrize("dtype", ["u1", "i8"])
@pytest.mark.parametrize(("k", "n"), [(5, 17_001), (20, 17_001), (120, 4001), (200, 4001)])
def test_a_stray_in_a_table_that_is_added_up_in_global_memory(cupy, rng, dtype, k, n):
    clean = rng.integers(1, 1 + k, (3, n), dtype)
    for label in (0, 1 + k, 255):
        spoilt = rng.permuted(clean, axis=1)
        spoilt[[1, 2], [rng.integers(n), n - 1]] = label
        assert_right_or_passed_over(cupy, clean, spoilt, 1, k)
        assert_right_or_passed_over(cupy, spoilt, clean, 1, k)


@pytest.mark.parametrize("dtype", ["i1", "i8"])
@pytest.mark.parametrize("k", [5, 20])
def test_a_stray_in_a_row_that_is_not_sampled_is_scored(cupy, rng, dtype, k):
    batch = rng.integers(k, size=(130, 296), dtype=dtype)
    for row, label in enumerate(strays("i1", 0, k)):
        batch[3 * row + 1, 19 * row % 296] = label
    resident = cupy.asarray(batch)
    assert CodedSide.of(resident, False)[1:] == (0, k)
    expected = gpucari.ari(batch[0], batch, backend="numpy")
    assert np.array_equal(gpucari.ari(batch[0], resident).get(), expected)


@pytest.mark.parametrize("rows", [1, 127])
def test_long_rows_are_sampled_in_pieces_from_end_to_end(cupy, rows):
    n, labels = 300_001, np.ones((rows, 300_001), np.uint8)
    labels[0, [0, n - 1]] = 0, 2
    assert CodedSide.of(cupy.asarray(labels), False)[1:] == (0, 3)
    labels[0, 127] = 3  # which shares its line of memory with the first label
    assert CodedSide.of(cupy.asarray(labels), False)[1:] == (0, 4)
