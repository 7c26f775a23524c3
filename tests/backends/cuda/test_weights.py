"""With weights, the tables are counted and reduced on the GPU, to the same bits as on the host."""

import numpy as np
import pytest

import gpucari
from tests.backends.cuda.emulator import cupy as emulator
from tests.backends.cuda.test_backend import fetched
from tests.support import PLAIN, assert_same_bits, noisy

FOR_FRACTIONS = ["nmi", "vi", "purity", "misclassification", "items"]
# For each kind of weights: how to draw them, and the indices that take them.
KINDS = {
    "small": (lambda rng, n: rng.integers(9, size=n), PLAIN),
    "huge": (lambda rng, n: rng.integers(2**38, size=n), ["ari", "ri", *FOR_FRACTIONS]),
    "fractions": (lambda rng, n: rng.lognormal(0, 3, n), FOR_FRACTIONS),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("ignore", [None, 1])
@pytest.mark.parametrize(
    ("pairs", "n", "k"), [(9, 200, 5), (3, 900, 40), (2, 17_000, 4), (2, 400, 300)]
)
def test_every_field_has_the_bits_of_the_host(cupy, rng, kind, ignore, pairs, n, k):
    draw, metrics = KINDS[kind]
    a, batch = noisy(rng, pairs, n, k)
    options = {"weights": draw(rng, n), "ignore": ignore}
    scores = gpucari.score(cupy.asarray(a), cupy.asarray(batch), metrics, **options)
    assert_same_bits(fetched(scores), gpucari.score(a, batch, metrics, **options, backend="numpy"))


@pytest.mark.parametrize("kind", KINDS)
def test_only_records_reach_the_host(emulated_gpu, rng, kind):
    draw, metrics = KINDS[kind]
    pairs = 6
    sides = [emulator.asarray(x) for x in noisy(rng, pairs, 1000, 30)]
    weights = draw(rng, 1000)
    for _ in range(2):  # the first call also fetches labels, to check the kernels
        emulated_gpu.bytes_downloaded = 0
        gpucari.score(*sides, metrics, weights=weights)
    assert emulated_gpu.bytes_downloaded <= 300 * pairs  # a table has 7,200


@pytest.mark.parametrize("total", [2**31 - 1, 2**31, 2**53])
def test_totals_at_the_limits_of_the_cells(cupy, rng, total):
    a, batch = noisy(rng, 3, 50, 3)
    weights = np.array([total - 49] + [1] * 49)
    metrics = KINDS["huge"][1]
    scores = gpucari.score(a, batch, metrics, weights=weights)
    assert scores["items"].tolist() == [total] * 3
    assert_same_bits(scores, gpucari.score(a, batch, metrics, weights=weights, backend="numpy"))


@pytest.mark.parametrize("kind", KINDS)
def test_a_label_that_no_sample_sees(cupy, rng, kind):
    a, batch = noisy(rng, 130, 40, 3)
    batch[1, 7] = 10**9
    weights = KINDS[kind][0](rng, 40)
    scores = gpucari.nmi(a, cupy.asarray(batch), weights=weights)
    assert np.array_equal(scores.get(), gpucari.nmi(a, batch, weights=weights, backend="numpy"))
