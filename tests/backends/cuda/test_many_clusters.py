"""Bytes with many clusters are read by the word, and counted into cells of 16 bits if they fit."""

import numpy as np
import pytest

import gpucari
from tests.backends.cuda.emulator import cupy as emulator
from tests.backends.cuda.test_backend import fetched, launched
from tests.support import assert_same_bits, noisy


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


@pytest.mark.parametrize(("n", "kernel"), [(65_535, "count_packed"), (65_536, "count_many")])
def test_cells_of_16_bits_do_not_overflow(emulated_gpu, n, kernel):
    emulated_gpu.limits["MultiProcessorCount"] = 1  # so that no pair is cut into parts
    a, b = np.zeros((2, 18, n), np.uint8)
    a[0, :999], b[0, :700], b[1], b[2, :300] = 19, 19, 1, 1
    scores = gpucari.score(a, b, ["ari", "items"])
    assert kernel in launched(emulated_gpu)
    assert_same_bits(scores, gpucari.score(a, b, ["ari", "items"], backend="numpy"))


def test_a_warp_takes_pairs_in_turn_and_counts_each_once(emulated_gpu, rng):
    a, batch = (x.astype(np.uint8) for x in noisy(rng, 201, 200, 20))
    for sides in ((a, batch), (batch, a), (batch, batch[::-1].copy())):
        emulated_gpu.launches.clear()
        scores = gpucari.score(*map(emulator.asarray, sides), ["ari", "nmi"])
        assert launched(emulated_gpu)[2:] == ["count_packed", "evaluate"]
        assert_same_bits(fetched(scores), gpucari.score(*sides, ["ari", "nmi"], backend="numpy"))
