"""The GPU's kernel for weights. The conformance suite runs it on host labels."""

import numpy as np
import pytest

import gpucari
from gpucari._backends.cuda.weights import weighted_source
from tests.backends.cuda import nvrtc
from tests.support import noisy, require_cuda_tool


@pytest.mark.parametrize(("pairs", "n"), [(30, 200), (1, 20_000)])
def test_labels_on_a_gpu_are_counted_there(emulated_gpu, rng, pairs, n):
    import cupy

    (a, b), weights = noisy(rng, pairs, n, 5), rng.integers(2**36, size=n)
    scores = gpucari.ari(cupy.asarray(a - 3), cupy.asarray(b.astype("u1")), weights=weights)
    assert np.array_equal(scores.get(), gpucari.ari(a, b, weights=weights, backend="numpy"))
    emulated_gpu.bytes_downloaded = 0
    gpucari.ari(cupy.asarray(a - 3), cupy.asarray(b.astype("u1")), weights=weights)
    assert emulated_gpu.bytes_downloaded <= 25 * 8 * pairs + 100


@pytest.mark.parametrize(("version", "architecture"), [(12, 60), (13, 120)])
def test_it_compiles(version, architecture):
    require_cuda_tool(not nvrtc.find_nvrtc(version) and "needs NVRTC, from the dev extra")
    names = ("count_weighted<u8,u64>",)
    log = nvrtc.compile_cuda(version, weighted_source(), names, architecture).log
    assert "0 bytes spill stores" in log
