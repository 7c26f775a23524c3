"""What must not change a result, down to the last bit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics.cluster import contingency_matrix, expected_mutual_information

import gpucari
from tests.support import ASYMMETRIC, CO, PLAIN, assert_same_bits, noisy

pytestmark = pytest.mark.usefixtures("backend")


@st.composite
def pairs(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, k, l = draw(st.integers(1, 300)), draw(st.integers(1, 70)), draw(st.integers(1, 70))
    a = rng.integers(k, size=n)
    return a, np.where(rng.random(n) < draw(st.floats(0, 1)), rng.integers(l, size=n), a)


@given(pairs(), pairs())
def test_symmetry(rows, columns):
    forward, backward = gpucari.score(*rows, PLAIN), gpucari.score(*rows[::-1], PLAIN)
    del forward["purity"]  # which has no mirror image among the indices
    assert forward == {name: backward[ASYMMETRIC.get(name, name)] for name in forward}
    a, b = zip(rows, columns, strict=True)
    assert gpucari.score(a, b, CO) == gpucari.score(b, a, CO)


@given(pairs(), st.sampled_from([1, -1, 3, 1000, 2**55]), st.integers(-300, 300))
def test_relabelling_and_item_order(pair, factor, offset):
    a, b = pair
    rng = np.random.default_rng(0)
    names, order = rng.permutation(70) * factor + offset, rng.permutation(len(a))
    assert gpucari.score(names[a][order], names[::-1][b][order], PLAIN) == gpucari.score(
        a, b, PLAIN
    )


@given(pairs(), pairs())
def test_ranges(rows, columns):
    a, b = zip(rows, columns, strict=True)
    scores = gpucari.score(*rows, PLAIN) | gpucari.score(a, b, CO)
    ranges = {"ari": (-0.5, 1), "cari": (-0.5, 1), "enmi": (0, 2), "mi": (0, 6), "vi": (0, 6)}
    # Adjusting for chance can only lower an index, and by most where no information is shared.
    table = contingency_matrix(*rows, sparse=True)
    chance = expected_mutual_information(table, len(rows[0]))
    entropy = np.mean([stats.entropy(np.bincount(labels)) for labels in rows])
    lowest = -chance / (entropy - chance) if entropy - chance > 1e-9 else 0
    ranges |= {"ami": (lowest - 1e-9, scores["nmi"] + 1e-12)}
    assert scores.pop("coami") <= scores["conmi"] + 1e-12
    ranges |= {"delta_mi": (-6, 6), "pami": (-1, 1)}
    for name, value in scores.items():
        low, high = ranges.get(name, (0, 1))
        assert low <= value <= high, name
    perfect = {"cari": 1, "enmi": 2, "conmi": 1, "ce": 0, "nce": 1, "coami": 1}
    assert gpucari.score(a, (-a[0], a[1] + 7), CO) == perfect


def looped(a, b, metrics):
    a, b = np.broadcast_arrays(a, b)
    n = a.shape[-1]
    one_by_one = [
        gpucari.score(x, y, metrics)
        for x, y in zip(a.reshape(-1, n), b.reshape(-1, n), strict=True)
    ]
    return {m: np.reshape([scores[m] for scores in one_by_one], a.shape[:-1]) for m in metrics}


@pytest.mark.parametrize(
    "shapes", [((), (5,)), ((5,), ()), ((5,), (5,)), ((3, 1), (4,)), ((1,), (2, 1, 3)), ((1,), ())]
)
@pytest.mark.parametrize("k", [4, 12, 60])
def test_batch_equals_loop(rng, shapes, k):
    a, b = (rng.integers(k, size=(*shape, 130)) for shape in shapes)
    for metrics in (PLAIN, ["ari"]):
        assert_same_bits(gpucari.score(a, b, metrics), looped(a, b, metrics))


@pytest.mark.parametrize("first", [0, 1, 2, 3])
def test_odd_partitions_in_a_batch(rng, first):
    a, batch = noisy(rng, 70, 1100, 4)
    batch[first] = np.arange(1100)
    batch[20] *= 10**15
    batch[21] -= 2
    batch[22] = 0
    batch[40] = rng.integers(45, size=1100)
    batch[69, -1] = 256
    for x, y in ((a, batch), (batch, a), (batch, batch[::-1])):
        assert_same_bits(gpucari.score(x, y, PLAIN), looped(x, y, PLAIN))


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", ">i4", ">u8"])
@pytest.mark.parametrize("n", [20, 200])
def test_integer_dtypes_to_their_limits(rng, dtype, n):
    a, batch = noisy(rng, 3, n, 4)
    expected = gpucari.score(a, batch, PLAIN)
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    for names in ([0, 1, 2, 3], [low, 1, 2, high], [high - 3, high - 2, high - 1, high]):
        names = np.array(names, dtype)  # noqa: PLW2901
        assert_same_bits(gpucari.score(names[a], names[batch], PLAIN), expected)
        assert_same_bits(gpucari.score(a, names[batch], PLAIN), expected)


@pytest.mark.parametrize(
    "layout",
    [
        np.asfortranarray,
        lambda x: np.repeat(x, 2, axis=-1)[..., ::2],
        lambda x: np.repeat(x, 2, axis=1)[:, ::2],
        lambda x: x[::-1, ::-1, ::-1].copy()[::-1, ::-1, ::-1],
        lambda x: np.frombuffer(b"\0" + x.tobytes(), x.dtype, offset=1).reshape(x.shape),
    ],
    ids=["transposed", "strided items", "strided batch", "reversed", "unaligned and read-only"],
)
def test_layouts(rng, layout):
    a, batch = noisy(rng, 6, 100, 5)
    batch = batch.reshape(2, 3, 100)
    for part in (np.s_[:], np.s_[0], np.s_[0, 0]):
        expected = gpucari.score(a, batch[part], PLAIN)
        assert_same_bits(gpucari.score(a, layout(batch)[part], PLAIN), expected)


def test_row_and_column_metrics(rng):
    (z, Z), (w, W) = noisy(rng, 4, 30, 3), noisy(rng, 4, 50, 4)
    for prefix, expected in (("row", (z, Z)), ("column", (w, W))):
        scores = gpucari.score((z, w), (Z, W), [f"{prefix}_{name}" for name in PLAIN])
        assert_same_bits(
            dict(zip(PLAIN, scores.values(), strict=True)), gpucari.score(*expected, PLAIN)
        )


def test_axes_broadcast_against_each_other(rng):
    (z, Z), (w, W) = noisy(rng, 3, 30, 3), noisy(rng, 4, 50, 4)
    expected = [[gpucari.cari((z, w), (x, y)) for y in W] for x in Z]
    assert gpucari.cari((z, w), (Z[:, None], W)).tolist() == expected
    assert gpucari.cari((z, w), (Z[0], W)).tolist() == expected[0]
    assert gpucari.score((z, w), (z, W), "row_ari")["row_ari"].tolist() == [1] * 4


def test_empty_batches():
    assert gpucari.ari([0, 1], np.empty((0, 2), int)).shape == (0,)
    assert gpucari.nmi([0, 1], np.empty((3, 0, 2))).shape == (3, 0)
    assert gpucari.cari(([0, 1], [0]), []).shape == (0,)


def test_input_is_left_alone(rng):
    a, batch = noisy(rng, 3, 100, 70)
    batch -= 5
    before = a.copy(), batch.copy()
    gpucari.score(a, batch, PLAIN)
    assert np.array_equal(a, before[0])
    assert np.array_equal(batch, before[1])
