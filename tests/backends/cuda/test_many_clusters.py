"""Tables of many clusters have cells of 16 bits, and one pass over them fills in the record."""

import numpy as np
import pytest

import gpucari
from gpucari import simulate
from tests.backends.cuda.emulator import cupy as emulator
from tests.backends.cuda.test_backend import fetched, launched
from tests.support import PLAIN, assert_same_bits, noisy


@pytest.mark.parametrize(
    ("k", "l", "metrics"), [(9, 20, ["ari"]), (64, 64, ["ari", "nmi"]), (70, 3, ["ari"])]
)
def test_every_alignment_of_both_sides(cupy, rng, k, l, metrics):
    for n in (2, 9, 14, 23, 31, 1103):
        # Rows that are 1 and 2 bytes longer than whole words meet at many pairs of offsets.
        a = rng.integers(-5, k - 5, (20, n + (1 - n) % 8), "i1")
        b = rng.integers(256 - l, 256, (20, n + 8 + (2 - n) % 8), "u1")
        a[0, :2], b[0, 3:5] = (-5, k - 6), (256 - l, 255)
        scores = gpucari.score(cupy.asarray(a)[:, :n], cupy.asarray(b)[:, 3 : n + 3], metrics)
        expected = gpucari.score(a[:, :n], b[:, 3 : n + 3], metrics, backend="numpy")
        assert_same_bits(fetched(scores), expected)


def test_a_warp_takes_pairs_in_turn_and_counts_each_once(emulated_gpu, rng):
    a, batch = (x.astype(np.uint8) for x in noisy(rng, 201, 200, 20))
    for sides in ((a, batch), (batch, a), (batch, batch[::-1].copy())):
        emulated_gpu.launches.clear()
        scores = gpucari.score(*map(emulator.asarray, sides), ["ari", "nmi"])
        assert launched(emulated_gpu)[2:] == ["count_packed", "evaluate"]
        assert_same_bits(fetched(scores), gpucari.score(*sides, ["ari", "nmi"], backend="numpy"))


def labels_of(table):
    """Return two partitions with this contingency table."""
    rows, columns = np.indices(table.shape)
    return rows.ravel().repeat(table.ravel()), columns.ravel().repeat(table.ravel())


@pytest.mark.parametrize("shape", [(9, 2), (15, 33), (64, 9), (65, 9), (139, 70), (10, 300)])
@pytest.mark.parametrize("ignore", [None, 0])
def test_small_and_large_cells_in_any_row(cupy, rng, shape, ignore):
    table = rng.choice([0, 1, 2, 3, 4, 5, 300], shape, p=[0.5, 0.2, 0.1, 0.1, 0.05, 0.048, 0.002])
    table[-1, -1] = 4
    a, b = labels_of(table)
    batch = np.array([b, rng.permutation(b), b] * 6)  # enough for the pairs to be left whole
    expected = gpucari.score(a, batch, PLAIN, ignore=ignore, backend="numpy")
    assert_same_bits(gpucari.score(a, batch, PLAIN, ignore=ignore), expected)


@pytest.mark.parametrize("k", [20, 90])
def test_an_evident_matching_needs_no_table_in_global_memory(emulated_gpu, rng, k):
    table = np.eye(k, dtype=int)[rng.permutation(k)] * 5
    table[:, 3] = 0  # an empty column claims no row
    evident = labels_of(table)
    taken = table[:, 0].argmax()
    table[taken, 1] = 6  # now two columns have their largest cell in one row
    for sides, matched, is_evident in (
        (evident, 5 * k - 5, True),
        (labels_of(table), 5 * k - 5, False),
    ):
        emulated_gpu.launches.clear()
        assert gpucari.misclassification(*sides) == pytest.approx(1 - matched / len(sides[0]))
        counting, matching = emulated_gpu.launches[-3:-1]
        assert (counting.bytes_written < 4 * k * k) == is_evident
        assert (matching.bytes_written == 0) == is_evident


@pytest.mark.parametrize("share", [0.2, 0.9])
def test_a_warp_draws_packed_copies_in_turn(emulated_gpu, rng, share):
    reference = rng.integers(13, size=300)
    copies = simulate.perturb(rng.integers(21, size=300), share, 140, rng=0, lazy=True)
    for sides in ((reference, copies), (copies, reference)):
        for metrics in (["ari", "nmi"], PLAIN):
            expected = gpucari.score(*sides, metrics, backend="numpy")
            assert_same_bits(gpucari.score(*sides, metrics), expected)
    assert "count_packed" not in launched(emulated_gpu)
