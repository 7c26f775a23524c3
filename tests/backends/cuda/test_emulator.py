"""The emulator catches the faults that it is there to catch."""

import re

import numpy as np
import pytest

import gpucari
from gpucari._backends.cuda import device
from tests.backends.cuda.emulator import cupy
from tests.backends.cuda.emulator.kernels import KernelFaultError
from tests.support import noisy

pytestmark = pytest.mark.usefixtures("emulated_gpu")

SAMPLES = """
extern __shared__ long long shared_memory[];
__global__ void write_at(int* out, long long i) { out[i] = 1; }
__global__ void write_shared_at(int* out, long long i) { ((int*)shared_memory)[i] = 1; }
__global__ void read_fresh(int* out, long long i) { out[threadIdx.x] = ((int*)shared_memory)[i]; }
__global__ void arrive(int* out, long long i) { out[atomicAdd(out + i, 1)] = threadIdx.x; }
__global__ void swap(int* out, long long i) {
    out[threadIdx.x] = __shfl_xor_sync(~0u, threadIdx.x, i);
}
__global__ void some_wait(int* out, long long i) { if (threadIdx.x < i) __syncthreads(); }
__global__ void some_vote(int* out, long long i) { if (threadIdx.x < i) __any_sync(~0u, true); }
"""


def run(name, i=0, *, grid=1, threads=64, shared=16, out=None):
    names = re.findall(r"void (\w+)", SAMPLES)
    kernel = cupy.RawModule(code=SAMPLES, options=(), name_expressions=names).get_function(name)
    out = cupy.zeros(65, np.int32) if out is None else out
    kernel((grid,), (threads,), (out, np.int64(i) if type(i) is int else i), shared_mem=shared)
    return out.get()[:64]


@pytest.mark.parametrize(
    ("name", "i", "keywords", "message"),
    [
        ("write_at", 65, {}, "out-of-bounds write"),
        ("write_at", -1, {}, "out-of-bounds write"),
        ("write_shared_at", 4, {"threads": 1}, "out-of-bounds write"),
        ("read_fresh", 4, {}, "out-of-bounds read"),
        ("write_shared_at", 3, {}, "race on word 3"),
        ("some_wait", 40, {}, "40 threads wait"),
        ("some_vote", 40, {}, "8 threads wait"),
        ("write_at", np.int32(0), {}, "argument 1 is no i8"),
        ("write_at", 0.0, {}, "argument 1 is no i8"),
        ("write_at", 0, {"grid": 13}, "a grid of 13"),
        ("write_at", 0, {"threads": 2048}, "a block of 2048"),
        ("write_at", 0, {"shared": 50_000}, "a shared memory of 50000"),
    ],
)
def test_faults(name, i, keywords, message):
    with pytest.raises(KernelFaultError, match=message):
        run(name, i, **keywords)
    assert run("write_at", 63)[63] == 1  # and it recovers


def test_arrays_must_have_the_kernels_type_and_layout():
    for out in (cupy.zeros(65, np.int64), cupy.zeros(130, np.int32)[::2]):
        with pytest.raises(KernelFaultError, match="argument 0"):
            run("write_at", out=out)


def test_garbage_order_and_shuffles():
    assert run("read_fresh").all()
    assert cupy.empty(9, np.int32).get().all()
    first, second = run("arrive", 64).tolist(), run("arrive", 64).tolist()
    assert sorted(first) == list(range(64)) != first != second
    assert run("swap", 5).tolist() == [thread ^ 5 for thread in range(64)]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("__syncthreads();\n            missed =", "missed =", "race on word"),
        ("records + pair, pairs, block", "records + pair + 1, pairs, block", "out-of-bounds write"),
    ],
    ids=["removed barrier", "write past the record"],
)
def test_a_fault_planted_in_the_real_kernels(monkeypatch, rng, old, new, message):
    source = device.source()
    assert source.count(old) == 1
    monkeypatch.setattr(device, "source", lambda: source.replace(old, new))
    with pytest.raises(KernelFaultError, match=message):
        gpucari.ari(*noisy(rng, 3, 500, 5))


def test_the_stand_in_refuses_what_cupy_refuses():
    array = cupy.zeros(3, np.int64)
    with pytest.raises(TypeError, match="Implicit conversion"):
        np.asarray(array)
    with pytest.raises(TypeError, match="Unsupported type"):
        array + np.zeros(3)
    with pytest.raises(TypeError, match="Unsupported type"):
        np.concatenate([array, np.zeros(3)])
    with cupy.cuda.Device(1), pytest.raises(ValueError, match="on device 0"):
        array + 1
