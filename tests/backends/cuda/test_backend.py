"""What the cuda backend does beyond the conformance suite: memory, devices, and its self-check."""

import functools
import re

import numpy as np
import pytest

import gpucari
from gpucari import _backends, simulate
from gpucari._backends import checks, choice
from gpucari._backends.cuda import counting, device, draws
from gpucari._indices.requests import as_request
from gpucari._record import OPTIONAL
from gpucari._support.arrays import to_host
from tests.backends.cuda.emulator import cupy as emulator
from tests.conformance.test_dropping import FORMS, alone, with_gaps
from tests.support import CO, MEANS, PLAIN, assert_same_bits, assert_scores, noisy

KERNEL_NAMES = re.findall(r"^(?:\w*KERNEL )?(\w+)\(i64 \w+, i64 team_size", device.source(), re.M)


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


def launched(machine):
    return [re.sub(r"(_\w{16})?<.*", "", launch.kernel) for launch in machine.launches]


@pytest.mark.parametrize("rare", [False, True])
def test_a_long_axis_is_shared_among_warps_with_the_same_bits(emulated_gpu, rng, rare):
    a, batch = noisy(rng, 40, 30_000, 6)
    batch[3, 1] += 9 * rare  # which no sample sees
    together = gpucari.score(a, batch, PLAIN)
    assert ("renumber" in launched(emulated_gpu)) == rare
    emulated_gpu.launches.clear()
    assert gpucari.score(a, batch[3], PLAIN) == {name: x[3] for name, x in together.items()}
    assert "sum_tables" in launched(emulated_gpu)


def test_a_first_call_compiles_only_what_it_runs(emulated_gpu):
    truth = simulate.balanced((500, 300), (5, 4))
    gpucari.cari(truth, simulate.perturb(truth, 0.3, 40, rng=0, lazy=True))
    assert launched(emulated_gpu) == ["count_perturbed", "count_perturbed", "evaluate"]
    assert len(emulated_gpu.compiled_on) == 2


def test_the_full_check_runs_every_kernel(emulated_gpu):
    backend = _backends.loading.require("cuda")
    assert not any(checks.disagreement(backend, regime) for regime in checks.REGIMES)
    assert set(launched(emulated_gpu)) == {*KERNEL_NAMES, "evaluate"}


@pytest.mark.parametrize(
    ("form", "launches", "waits"), [("resident", 5, 3), ("by column", 9, 7), ("lazy", 3, 1)]
)
def test_the_budget_of_a_chunk(emulated_gpu, form, launches, waits):
    truth = simulate.balanced((500, 300), (5, 4))
    runs = simulate.perturb(truth, 0.3, 40, rng=0, lazy=True)
    expected = gpucari.score(truth, runs, backend="numpy")
    if form != "lazy":
        order = "F" if form == "by column" else "C"
        runs = tuple(emulator.asarray(np.array(x, order=order)) for x in runs)
    gpucari.score(truth, runs)  # after which the kernels are proven
    emulated_gpu.launches.clear()
    emulated_gpu.downloads = 0
    scores = gpucari.score(truth, runs)
    assert len(emulated_gpu.launches) <= launches
    assert emulated_gpu.downloads <= waits
    assert_same_bits(scores if form == "lazy" else fetched(scores), expected)


@pytest.mark.parametrize(("dtype", "k"), [("u1", 5), ("i8", 5), ("u1", 20), ("i8", 50)])
def test_labels_are_read_once(emulated_gpu, rng, dtype, k):
    a, batch = (emulator.asarray(x.astype(dtype)) for x in noisy(rng, 70, 1000, k))
    gpucari.ari(a, batch)
    (launch,) = (x for x in emulated_gpu.launches if x.kernel.startswith("count"))
    assert launch.bytes_read[1] == 70 * 1000 * batch.itemsize
    assert (launch.shared_atomics == 0) == (k == 5)


@pytest.mark.parametrize("share", [0, 0.2, 0.8, 1])
def test_lazy_copies_are_counted_without_being_written(emulated_gpu, rng, share):
    start, reference = rng.integers(5, size=1000), rng.integers(3, size=1000) * 7
    copies = simulate.perturb(start, share, 70, rng=0, lazy=True)
    for sides in ((reference, copies), (copies, reference)):
        emulated_gpu.launches.clear()
        scores = gpucari.score(*sides, PLAIN)
        assert emulated_gpu.launches[0].bytes_written < 70 * 300
        assert not any(name.startswith("draw") for name in launched(emulated_gpu))
        assert_same_bits(scores, gpucari.score(*sides, PLAIN, backend="numpy"))


def test_rows_too_long_for_one_warp_are_drawn_on_the_host(emulated_gpu, monkeypatch):
    monkeypatch.setattr(draws, "_MOST_ITEMS", dict.fromkeys(draws._MOST_ITEMS, 99))
    a = np.arange(100)
    ours, theirs = (
        gpucari.permutation_test(a % 9, a // 9, "ari", n_resamples=9, rng=0, backend=name)
        for name in ("cuda", "numpy")
    )
    assert not any(name.startswith("draw") for name in launched(emulated_gpu))
    assert np.array_equal(ours.null_distribution, theirs.null_distribution)


def test_equal_cluster_sizes_have_their_expectation_evaluated_once(emulated_gpu, rng):
    a = np.repeat([0, 1], [100, 200])
    gpucari.ami(a, rng.permuted(np.tile(a, (50, 1)), axis=1))
    phases = [x for x in emulated_gpu.launches if x.kernel.startswith("expect_tables")]
    assert phases[2].bytes_written == 3 * 8  # for 100 with 100, 100 with 200, and 200 with 200


@pytest.mark.parametrize(
    "dtypes", [("i1", "u1"), ("u2", "i4"), ("i8", "i8"), ("u1", "i8"), ("i8", "i2")]
)
@pytest.mark.parametrize("k", [2, 6, 7])
def test_every_alignment_and_tail(cupy, rng, dtypes, k):
    lows = [-3 if dtype[0] == "i" else np.iinfo(dtype).max - k + 1 for dtype in dtypes]
    for n in (17, 47, 131):  # rows of an odd length start at every offset
        a, b = (
            (rng.integers(k, size=(17, n + pad)) + low).astype(dtype)
            for dtype, low, pad in zip(dtypes, lows, (0, 2), strict=True)
        )
        b[9, n // 2] = np.iinfo(b.dtype).max // 2 + 1  # equal to others in its low bits
        scores = gpucari.ari(cupy.asarray(a), cupy.asarray(b)[:, 1:-1])
        assert np.array_equal(scores.get(), gpucari.ari(a, b[:, 1:-1], backend="numpy"))


def test_counters_in_registers_do_not_overflow(cupy):
    labels = np.zeros((17, 300_000), np.uint8)
    labels[:, :9] = 1
    assert gpucari.score(labels, labels[0], ["ari", "items"])["ari"].tolist() == [1] * 17


def test_formulas_round_as_in_numpy(cupy, rng):
    (z, Z), (w, W) = noisy(rng, 30, 100, 5), noisy(rng, 30, 70, 3)
    for mean in MEANS:
        program = as_request([*CO, *(f"row_{name}" for name in PLAIN)], mean).program
        host = _backends.loading.require("numpy")
        records = {0: host.summarize(z[None], Z, OPTIONAL), 1: host.summarize(w[None], W, OPTIONAL)}
        for name in ("cuda", "numba"):
            values = to_host(_backends.loading.require(name).evaluate(program, records))
            assert values.tobytes() == host.evaluate(program, records).tobytes()


def test_resident_labels_stay_on_the_device(emulated_gpu, rng):
    a, batch = noisy(rng, 6, 5000, 4)
    a, batch = 7 * a, batch + 1000
    for call in (
        gpucari.contingency_table,
        gpucari.align,
        functools.partial(gpucari.pairwise, metric="ari"),
    ):
        call(emulator.asarray(a), emulator.asarray(batch))  # the self-check fetches a sample
        emulated_gpu.bytes_downloaded = 0
        result = call(emulator.asarray(a), emulator.asarray(batch))
        assert emulated_gpu.bytes_downloaded < 1000
        assert np.array_equal(result.get(), call(a, batch, backend="numpy"))


def test_tiles_and_resamples_halve_when_memory_runs_out(emulated_gpu, rng):
    a, batch = noisy(rng, 40, 60, 5)
    test = functools.partial(gpucari.permutation_test, a, batch[0], "ari", n_resamples=600, rng=0)
    device.current_gpu()
    for call in (
        functools.partial(gpucari.pairwise, batch, metric="nmi"),
        lambda **x: test(**x).null_distribution,
    ):
        emulated_gpu.taken_by_others, emulated_gpu.refusals = (
            emulated_gpu.memory - emulated_gpu.in_use - 30_000,
            0,
        )
        np.testing.assert_allclose(call(), call(backend="numpy"), rtol=0, atol=1e-12)
        assert emulated_gpu.refusals


def test_which_jobs_go_to_the_gpu(emulated_gpu, rng, monkeypatch):
    monkeypatch.delenv("GPUCARI_BACKEND")
    monkeypatch.setattr(choice, "_started", {"numpy", "numba", "cuda"})
    # Small jobs must do, so the price of a launch is cut to match.
    monkeypatch.setitem(choice._SECONDS, "cuda", choice._SECONDS["cuda"]._replace(calls=7e-6))
    a, batch = noisy(rng, 20, 300, 3)
    for call, used in (
        (lambda: gpucari.ari(a, batch), False),
        (lambda: gpucari.pairwise(batch[:2], metric="ari"), False),
        (lambda: gpucari.pairwise(batch, metric="ari"), True),
        (lambda: gpucari.ari(a, simulate.perturb(a, 0.1, 20, rng=0, lazy=True)), True),
        (lambda: gpucari.permutation_test(a, np.arange(300), "ari", n_resamples=20), True),
        (lambda: gpucari.ari(a, emulator.asarray(a)), True),
    ):
        emulated_gpu.launches.clear()
        call()
        assert bool(emulated_gpu.launches) == used


def test_an_old_card_is_told_to_use_cuda_12(emulated_gpu, monkeypatch):
    monkeypatch.setattr(emulator.Device, "compute_capability", "70")
    monkeypatch.setattr(emulator.cuda.runtime, "runtimeGetVersion", lambda: 13_000)
    monkeypatch.setattr(_backends.loading._process, "tried", {})
    with pytest.raises(RuntimeError, match=r"sm_70.*'cuda12' extra"):
        gpucari.ari([0, 1], [1, 0])


def test_small_device_limits_are_respected(emulated_gpu, rng):
    emulated_gpu.limits |= {"MaxGridDimX": 2, "MaxSharedMemoryPerBlock": 2048}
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
    assert [dtype.itemsize for _, dtype in emulated_gpu.uploads if _[1:] == (50,)] == [1, width]
    assert_scores(scores, gpucari.score(a, batch, PLAIN, backend="numpy"))


def test_chunks_fit_free_memory_and_halve_when_it_runs_out(emulated_gpu, rng):
    a, batch = noisy(rng, 100, 1000, 4)
    expected = gpucari.ari(a, batch, backend="numpy")
    emulated_gpu.memory = 2**20
    assert np.array_equal(gpucari.ari(a, batch), expected)
    assert (launched(emulated_gpu).count("evaluate"), emulated_gpu.refusals) == (4, 0)
    emulated_gpu.taken_by_others = 2**20 - emulated_gpu.in_use - 12_000
    assert np.array_equal(gpucari.ari(a, batch), expected)
    assert emulated_gpu.refusals > 0
    emulated_gpu.taken_by_others = 2**20
    with pytest.raises(MemoryError):
        gpucari.ari(a, batch)


def test_left_over_pairs_go_in_groups(emulated_gpu, rng, monkeypatch):
    monkeypatch.setattr(counting, "_GENERAL_LABELS", 5000)
    a, batch = noisy(rng, 12, 200, 4)
    batch[[0, 1, 2, 4, 7, 8, 11]] *= 10**6
    assert_scores(gpucari.score(a, batch, PLAIN), gpucari.score(a, batch, PLAIN, backend="numpy"))
    assert launched(emulated_gpu).count("count_few") == 12


@pytest.mark.parametrize("wrap", [lambda array: array, emulator.Foreign, emulator.Capsule])
def test_labels_are_scored_on_their_own_device(emulated_gpu, rng, wrap):
    a, batch = noisy(rng, 3, 100, 4)
    with emulator.cuda.Device(1):
        resident = wrap(emulator.asarray(batch))
    for _ in range(2):
        result = gpucari.ari(a, resident)
    assert (result.device.id, emulated_gpu.current, set(emulated_gpu.compiled_on)) == (1, 0, {1})
    assert np.array_equal(result.get(), gpucari.ari(a, batch, backend="numpy"))
    with pytest.raises(ValueError, match="different GPUs"):
        gpucari.ari(emulator.asarray(a), resident)


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("squares += (i64)count * count", "squares += count", "self-check failed: count_few"),
        ("struct Team {", "struct Team", "CompileError"),
    ],
)
def test_wrong_or_broken_kernels_step_down(emulated_gpu, monkeypatch, old, new, reason):
    source = device.source().replace(old, new)
    monkeypatch.setattr(device, "source", lambda *_: source)
    monkeypatch.setattr(_backends.loading._process, "tried", {})
    monkeypatch.setattr(_backends.loading._process, "passed_over", set())
    a = np.arange(90) % 3
    with pytest.raises(RuntimeError, match=reason):
        gpucari.ari(a, a)
    monkeypatch.delenv("GPUCARI_BACKEND")
    monkeypatch.setattr(_backends.loading._process, "tried", {})
    with pytest.warns(RuntimeWarning, match=f"(?s){reason}.*'cuda12'.*using numba") as warnings:
        assert [gpucari.ari(emulator.asarray(a), a).get(), gpucari.get_backend()] == [1, "numba"]
    assert len(warnings) == 1


def test_a_kernel_is_checked_on_each_device_that_runs_it(emulated_gpu, rng, monkeypatch):
    monkeypatch.setattr(_backends.loading._process, "tried", {})
    a, batch = noisy(rng, 9, 1000, 4)
    gpucari.ari(a, emulator.asarray(batch))
    source = device.source().replace("squares += (i64)count * count", "squares += count")
    monkeypatch.setattr(device, "source", lambda *_: source)  # which only a new device compiles
    with emulator.cuda.Device(1):
        resident = emulator.asarray(batch)
    with pytest.raises(RuntimeError, match="self-check failed"):
        gpucari.ari(a, resident)


def test_a_lack_of_memory_at_first_use_does_not_turn_the_gpu_off(emulated_gpu, rng):
    a, batch = noisy(rng, 3, 100, 4)
    emulated_gpu.taken_by_others = emulated_gpu.memory
    with pytest.raises(MemoryError):
        gpucari.ari(a, batch)
    emulated_gpu.taken_by_others = 0
    assert np.array_equal(gpucari.ari(a, batch), gpucari.ari(a, batch, backend="numpy"))


def test_info_check(cupy, cli, monkeypatch):
    monkeypatch.setattr(checks, "REGIMES", dict(list(checks.REGIMES.items())[:2]))
    monkeypatch.setattr("gpucari._cli.info._MOST_COPIES", 10)
    outcome = cli("info", "--check")
    assert (outcome.status, outcome.out.count("agrees with numpy")) == (0, 6)
    assert "check cuda     a fit: agrees with numpy" in outcome.out
    speeds = [line.split()[:2] for line in outcome.out.splitlines()[-3:]]
    assert sorted(speeds) == [["speed", name] for name in ("cuda", "numba", "numpy")]
    assert "sm_" in outcome.out
    backend = _backends.loading.require("cuda")
    monkeypatch.setattr(backend, "summarize", lambda a, b, x: counting.summarize(a, b // 2, x))
    outcome = cli("info", "--check")
    assert outcome.status == 1
    assert "check cuda     few clusters: FAILED: field 1 of pair 0" in outcome.out


def test_dropping_on_the_device(cupy, rng):
    a, batch = with_gaps(rng, 5, 300, 4)
    expected = alone(a, batch, ["nmi"])["nmi"]
    for form, keywords in (
        FORMS[name] for name in ("ignored", "far", "several", "nan", "by column")
    ):
        assert (
            gpucari.nmi(form(a), cupy.asarray(form(batch)), **keywords).get().tolist() == expected
        )
