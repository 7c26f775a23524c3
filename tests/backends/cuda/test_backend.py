"""What the cuda backend does beyond the conformance suite: memory, devices, and its self-check."""

import numpy as np
import pytest

import gpucari
from gpucari import _backends
from gpucari._backends import checks
from gpucari._backends.cuda import counting, device
from tests.backends.cuda.emulator import cupy as emulator
from tests.support import CO, PLAIN, assert_same_bits, assert_scores, noisy


def fetched(scores):
    return {name: value.get() for name, value in scores.items()}


@pytest.mark.parametrize("dtype", ["?", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4"])
def test_device_input_gives_device_results(cupy, rng, dtype):
    a, batch = (x.astype(dtype) for x in noisy(rng, 5, 300, 200))
    scores = gpucari.score(cupy.asarray(a), cupy.asarray(batch), PLAIN)
    assert all(isinstance(value, cupy.ndarray) for value in scores.values())
    assert_scores(fetched(scores), gpucari.score(a, batch, PLAIN, backend="numpy"))


@pytest.mark.parametrize("k", [5, 150])
def test_device_layouts_lists_and_broadcasting(cupy, rng, k):
    a, batch = noisy(rng, 6, 200, k)
    expected = gpucari.score(a, batch, PLAIN)
    for view in (
        cupy.asarray(batch.T.copy()).T,
        cupy.asarray(batch.repeat(3, axis=1))[:, ::3],
        cupy.asarray(batch[::-1, ::-1].copy())[::-1, ::-1],
        list(cupy.asarray(batch)),
        [cupy.asarray(batch[0]), *batch[1:]],
    ):
        assert_same_bits(fetched(gpucari.score(a, view, PLAIN)), expected)
    resident = cupy.asarray(batch)
    grid = gpucari.score((resident.reshape(6, 1, 200), a), (resident, a), CO)
    assert_same_bits(fetched(grid), gpucari.score((batch[:, None], a), (batch, a), CO))
    assert gpucari.ari(a, resident[0]).get() == expected["ari"][0]
    assert_scores(fetched(gpucari.score(a, resident, PLAIN, backend="numpy")), expected)


def test_bad_device_labels_are_located(cupy):
    with pytest.raises(ValueError, match=r"b\[1, 2\] is missing"):
        gpucari.ari([0, 1, 2], cupy.asarray(np.array([[0, 1, 2], [0, 1, np.nan]])))


@pytest.mark.parametrize("regime", checks.REGIMES)
def test_every_regime_agrees_with_numpy_and_repeats_its_bits(cupy, regime):
    a, b = checks.REGIMES[regime].draw()
    scores = gpucari.score(a, b, PLAIN)
    assert_scores(scores, gpucari.score(a, b, PLAIN, backend="numpy"))
    assert_same_bits(gpucari.score(a, b[:2], PLAIN), {k: v[:2] for k, v in scores.items()})


def test_a_long_axis_is_shared_among_blocks_with_the_same_bits(emulated_gpu, rng):
    a, batch = noisy(rng, 12, 30_000, 6)
    together = gpucari.score(a, batch, PLAIN)
    assert [launch.kernel for launch in emulated_gpu.launches] == ["summarize_pairs<15>"]
    assert gpucari.score(a, batch[3], PLAIN) == {name: x[3] for name, x in together.items()}
    assert "count_dense" in [launch.kernel for launch in emulated_gpu.launches]


def test_the_self_check_runs_every_kernel(emulated_gpu):
    _backends.select("cuda").confirm()
    ran = {launch.kernel for launch in emulated_gpu.launches}
    assert ran == set(device.KERNELS)


def test_one_launch_and_about_one_read_serve_a_chunk(emulated_gpu, rng):
    a, batch = map(emulator.asarray, noisy(rng, 240, 1000, 5))
    gpucari.ari(a, batch)
    (launch,) = emulated_gpu.launches
    assert emulated_gpu.downloads == 1
    assert launch.bytes_read[1] == (240 + 12) * 8000  # each of 12 blocks also measures one row
    assert (launch.bytes_written, launch.global_atomics) == (0, 240 * 5)


def test_small_device_limits_are_respected(emulated_gpu, rng):
    emulated_gpu.limits |= {"MaxGridDimX": 2, "MaxSharedMemoryPerBlock": 1024}
    for k in (3, 14, 40):
        a, batch = noisy(rng, 5, 400, k)
        assert_scores(
            gpucari.score(a, batch, PLAIN), gpucari.score(a, batch, PLAIN, backend="numpy")
        )


@pytest.mark.parametrize(
    ("names", "width"),
    [([0, 1, 255], 1), ([-(2**63), 3 - 2**63, 9 - 2**63], 1), ([0, 1, 256], 2), ([0, 1, 2**32], 8)],
)
def test_host_labels_travel_narrowed(emulated_gpu, rng, names, width):
    a, batch = noisy(rng, 4, 50, 3)
    scores = gpucari.score(a, np.array(names)[batch], PLAIN)
    assert [dtype.itemsize for _, dtype in emulated_gpu.uploads[:2]] == [1, width]
    assert_scores(scores, gpucari.score(a, batch, PLAIN, backend="numpy"))


def test_chunks_fit_free_memory_and_halve_when_it_runs_out(emulated_gpu, rng):
    a, batch = noisy(rng, 100, 1000, 4)
    expected = gpucari.ari(a, batch, backend="numpy")
    emulated_gpu.memory = 2**20
    assert np.array_equal(gpucari.ari(a, batch), expected)
    assert (len(emulated_gpu.launches), emulated_gpu.refusals) == (4, 0)
    emulated_gpu.taken_by_others = 2**20 - 12_000
    assert np.array_equal(gpucari.ari(a, batch), expected)
    assert emulated_gpu.refusals > 0
    emulated_gpu.taken_by_others = 2**20
    with pytest.raises(MemoryError):
        gpucari.ari(a, batch)


def test_left_over_pairs_go_in_groups(emulated_gpu, rng, monkeypatch):
    monkeypatch.setattr(counting, "_GENERAL_LABELS", 5000)
    a, batch = noisy(rng, 12, 200, 4)
    batch[[0, 1, 2, 4, 7, 8, 11]] *= 1000
    assert_scores(gpucari.score(a, batch, PLAIN), gpucari.score(a, batch, PLAIN, backend="numpy"))
    assert [launch.kernel for launch in emulated_gpu.launches].count("count_dense") == 3


@pytest.mark.parametrize("wrap", [lambda array: array, emulator.Foreign, emulator.Capsule])
def test_labels_are_scored_on_their_own_device(emulated_gpu, rng, wrap):
    a, batch = noisy(rng, 3, 100, 4)
    with emulator.cuda.Device(1):
        resident = wrap(emulator.asarray(batch))
    for _ in range(2):
        result = gpucari.ari(a, resident)
    assert (result.device.id, emulated_gpu.current, emulated_gpu.compiled_on) == (1, 0, [1])
    assert np.array_equal(result.get(), gpucari.ari(a, batch, backend="numpy"))
    with pytest.raises(ValueError, match="different GPUs"):
        gpucari.ari(emulator.asarray(a), resident)


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("squares += count * count", "squares += count", "self-check failed on few clusters"),
        ("struct Team {", "struct Team", "CompileError"),
    ],
)
def test_wrong_or_broken_kernels_step_down(emulated_gpu, monkeypatch, old, new, reason):
    source = device.source().replace(old, new)
    monkeypatch.setattr(device, "source", lambda: source)
    monkeypatch.setattr(_backends._selection, "tried", {})
    monkeypatch.setattr(_backends._selection, "automatic", None)
    with pytest.raises(RuntimeError, match=reason):
        gpucari.ari([0, 1], [1, 0])
    monkeypatch.delenv("GPUCARI_BACKEND")
    with pytest.warns(RuntimeWarning, match=f"{reason}.*using numba") as warnings:
        assert [gpucari.ari([0, 1], [1, 0]), gpucari.get_backend()] == [1, "numba"]
    assert len(warnings) == 1


def test_info_check(cupy, cli, monkeypatch):
    monkeypatch.setattr(
        checks, "REGIMES", {name: checks.REGIMES[name] for name in checks.QUICK[:2]}
    )
    outcome = cli("info", "--check")
    assert (outcome.status, outcome.out.count("agrees with numpy")) == (0, 4)
    assert "sm_" in outcome.out
    monkeypatch.setattr(counting, "uploaded", lambda labels: cupy.asarray(labels // 2))
    outcome = cli("info", "--check")
    assert outcome.status == 1
    assert "check cuda     few clusters: FAILED: SQUARES of pair 0" in outcome.out
