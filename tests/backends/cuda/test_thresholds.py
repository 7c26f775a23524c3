"""Each limit that decides between two kernels, on both of its sides.

The limits are written out here, so that a change to one of them fails a test.
"""

import numpy as np
import pytest

import gpucari
from gpucari import simulate
from gpucari._backends.cuda import device
from tests.backends.cuda.emulator import cupy as emulator
from tests.backends.cuda.test_backend import fetched
from tests.support import assert_same_bits

METRICS = ["ari", "nmi"]


def spanning(rng, k, l, n, pairs=3, dtype="u1"):
    """Return a reference and a batch, whose first and last items reach the table's corners."""
    a = rng.integers(k, size=n).astype(dtype)
    batch = rng.integers(l, size=(pairs, n)).astype(dtype)
    a[[0, -1]] = 0, k - 1
    batch[:, [0, -1]] = 0, l - 1
    return a, batch


def kernels_for(machine, a, b, metrics=METRICS):
    """Check the scores against NumPy's, and return the launches as one text."""
    assert_same_bits(gpucari.score(a, b, metrics), gpucari.score(a, b, metrics, backend="numpy"))
    return " ".join(launch.kernel for launch in machine.launches)


@pytest.mark.parametrize(
    ("k", "l", "n", "kernel"),
    [
        (8, 8, 200, "count_few"),
        (8, 9, 200, "count_packed"),
        (9, 8, 200, "count_packed"),
        (5, 5, 128, "count_few<u8, u8, 5, 2, 4,"),  # four lanes take a short pair
        (5, 5, 129, "count_few<u8, u8, 5, 1, 32,"),
        (62, 66, 200, "count_packed<u8, u8, 32,"),  # a warp has the table to itself
        (63, 66, 200, "count_packed<u8, u8, 128,"),
        (62, 67, 200, "count_packed<u8, u8, 128,"),
        (128, 3, 200, "count_packed<u8, u8, 32, 2,"),  # bytes are read by the word
        (129, 3, 200, "count_packed<u8, u8, 32, 0,"),
        (3, 128, 200, "count_packed<u8, u8, 32, 2,"),
        (3, 129, 200, "count_packed<u8, u8, 32, 0,"),
        (160, 150, 3000, "count_packed"),  # the table fills shared memory
        (161, 150, 3000, "count_global"),
        (161, 150, 2987, "count_global"),  # the cells are at most 8 n + 256
        (161, 150, 2986, "renumber"),
    ],
)
def test_the_size_of_the_table(emulated_gpu, rng, k, l, n, kernel):
    assert kernel in kernels_for(emulated_gpu, *spanning(rng, k, l, n))


@pytest.mark.parametrize(("n", "in_parts"), [(16_383, False), (16_384, True)])
@pytest.mark.parametrize("k", [5, 20])
def test_a_lone_long_pair_is_cut(emulated_gpu, rng, k, n, in_parts):
    assert ("sum_tables" in kernels_for(emulated_gpu, *spanning(rng, k, k, n, 1))) == in_parts


@pytest.mark.parametrize(("n", "in_parts"), [(65_535, False), (65_536, True), (130_050, True)])
def test_cells_of_16_bits_do_not_overflow(emulated_gpu, n, in_parts):
    emulated_gpu.limits["MultiProcessorCount"] = 1  # so that only the cells' size cuts a pair
    a, b = np.zeros((2, 18, n), np.uint8)
    a[0, :999] = 19
    b[0, :700] = 19
    b[1] = 1
    b[2, :300] = 1
    assert ("sum_tables" in kernels_for(emulated_gpu, a, b)) == in_parts


@pytest.mark.parametrize(("n", "kernel"), [(2**17, "count_all_pairs"), (2**17 + 1, "count_packed")])
def test_the_longest_partitions_whose_masks_are_kept(emulated_gpu, rng, n, kernel):
    _, batch = spanning(rng, 3, 3, n, 2)
    expected = gpucari.pairwise(batch, metric="ari", backend="numpy")
    assert np.array_equal(gpucari.pairwise(batch, metric="ari"), expected)
    assert any(x.kernel.startswith(kernel) for x in emulated_gpu.launches)


@pytest.mark.parametrize(("l", "on_device"), [(120, True), (121, False)])
def test_the_largest_table_that_a_warp_matches(emulated_gpu, rng, l, on_device):
    kernels = kernels_for(emulated_gpu, *spanning(rng, 100, l, 2000, 1), ["misclassification"])
    assert ("match_tables" in kernels) == on_device


@pytest.mark.parametrize(
    ("k", "l", "n", "kernel"),
    [
        (7, 15, 300, "count_perturbed<0,"),  # a lane adds up the table
        (7, 16, 300, "count_perturbed<1,"),
        (76, 78, 1408, "count_perturbed<1,"),  # four warps' tables and bits fill shared memory
        (76, 78, 1409, "draw_perturbed"),
        (12, 12, 65_535, "count_perturbed<1,"),
        (12, 12, 65_536, "draw_perturbed"),
    ],
)
def test_lazy_copies(emulated_gpu, rng, k, l, n, kernel):
    copies = simulate.perturb(np.arange(n) % l, 100 / n, 3, rng=0, lazy=True)
    assert kernel in kernels_for(emulated_gpu, rng.permutation(n) % k, copies)


@pytest.mark.parametrize("k", [5, 20])
def test_no_word_is_read_outside_an_offset_view(emulated_gpu, rng, k):
    # The emulator refuses a read before or after the array that a kernel is given.
    a, b = rng.integers(k, size=(2, 2, 80), dtype=np.uint8)
    for first in range(8):
        for second in range(8):
            views = np.s_[:, first : first + 61], np.s_[:, second : second + 61]
            scores = gpucari.ari(emulator.asarray(a)[views[0]], emulator.asarray(b)[views[1]])
            assert np.array_equal(
                scores.get(), gpucari.ari(a[views[0]], b[views[1]], backend="numpy")
            )


def test_cards_without_the_dot_product_instruction(emulated_gpu, rng, monkeypatch):
    monkeypatch.setattr(device, "OPTIONS", (*device.OPTIONS, "-D__CUDA_ARCH__=520"))
    a, batch = spanning(rng, 20, 20, 1500)
    a[:600] = batch[:, :600] = 7  # so that a cell has a high byte
    scores = gpucari.score(a, emulator.asarray(batch), ["ari"])
    assert_same_bits(fetched(scores), gpucari.score(a, batch, ["ari"], backend="numpy"))
