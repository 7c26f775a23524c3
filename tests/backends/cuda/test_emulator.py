"""The emulator catches the faults that it is there to catch."""

import re

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score
from sklearn.metrics.cluster import contingency_matrix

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
        ("write_at", 0, {"grid": 2}, "blocks conflict"),
        ("write_at", 0, {"shared": 48 * 1024}, "a shared memory of 49152"),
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


def long_table():
    a, b = noisy(np.random.default_rng(0), 1, 80_000, 9)
    return np.array_equal(gpucari.contingency_table(a, b[0]), contingency_matrix(a, b[0]))


def far_rows():
    """Score rows that lie over 4 GB apart. Memory that is never written takes no room."""
    rows = np.zeros((2, 2**32 + 1004), np.uint8)[:, :300]
    rows[:] = batch = noisy(np.random.default_rng(0), 2, 300, 5)[1]
    return gpucari.ari(batch[0], cupy.ndarray(rows, 0)).get().tolist() == [
        1,
        pytest.approx(adjusted_rand_score(*batch)),
    ]


def odd_rows():
    a, batch = (x.astype("u1") for x in noisy(np.random.default_rng(0), 4, 301, 5))
    return gpucari.ari(a, batch) == pytest.approx([adjusted_rand_score(a, b) for b in batch])


@pytest.mark.parametrize("job", [long_table, far_rows, odd_rows])
def test_blocks_that_share_a_table_and_far_offsets(job):
    assert job()


def plant(monkeypatch, old, new):
    source = device.source()
    assert source.count(old) == 1
    monkeypatch.setattr(device, "source", lambda *_: source.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "job", "message"),
    [
        (
            "        __syncwarp();\n        if (lane() < count)",
            "if (lane() < count)",
            far_rows,
            "race",
        ),
        (
            "records[ITEMS * pairs + pair] = kept",
            "records[-pair] = kept",
            far_rows,
            "out-of-bounds",
        ),
        (
            "(const Word*)(labels - shift)",
            "(const Word*)(labels - shift / 2)",
            odd_rows,
            "misaligned",
        ),
        (
            "atomicAdd(global_table + cell, count)",
            "global_table[cell] += count",
            long_table,
            "blocks conflict",
        ),
    ],
    ids=["removed barrier", "write past the record", "misaligned vector", "plain add"],
)
def test_a_fault_planted_in_the_real_kernels(monkeypatch, old, new, job, message):
    plant(monkeypatch, old, new)
    with pytest.raises(KernelFaultError, match=message):
        job()


def test_an_offset_in_32_bits_is_noticed(monkeypatch):
    plant(monkeypatch, "(data + number * down)", "(data + (u32)(number * down))")
    monkeypatch.setattr(device, "_PROOF_LABELS", 0)  # the self-check would notice it first
    assert not far_rows()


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
