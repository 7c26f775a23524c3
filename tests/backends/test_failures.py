"""A backend that fails, at any point of a job or in a forked child, hands over to the next."""

import itertools
import os
import warnings

import numpy as np
import pytest

import gpucari
from gpucari._backends import choice, faults, loading
from gpucari._backends.cuda import device
from tests.backends.cuda.emulator import cupy as emulator
from tests.support import ROOT, run_python

RUNS = np.random.default_rng(0).integers(3, size=(3, 40))
CALLS = {
    emulator: "asarray ascontiguousarray empty full matmul get_default_memory_pool",
    emulator.Machine: "allocate",
    emulator.ndarray: "get __setitem__",
    emulator.Device: "__init__",
    emulator.RawModule: "__init__ get_function",
    emulator.RawKernel: "__call__",
}
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")


def lazy(size):
    return gpucari.simulate.perturb(RUNS[0], 0.3, size, rng=0, lazy=True)


JOBS = {
    "score": lambda **x: gpucari.ari(RUNS[0], RUNS.tolist(), **x),
    "lazy": lambda **x: gpucari.ari(lazy(1), lazy(3), **x),
    "pairwise": lambda **x: gpucari.pairwise(RUNS, metric="ari", **x),
    "consensus": lambda **x: gpucari.consensus(RUNS[:2, :8], **x).labels,
    "table": lambda **x: gpucari.contingency_table(RUNS[0], RUNS, **x),
    "align": lambda **x: gpucari.align(RUNS[0], RUNS, **x),
    "entropy": lambda **x: gpucari.entropy(lazy(1), **x),
    "permutation": lambda **x: (
        gpucari.permutation_test(RUNS[0], np.arange(40), "ari", n_resamples=3, rng=0, **x).pvalue
    ),
}


@pytest.fixture
def fail_from(emulated_gpu, monkeypatch):
    """Return a function that starts afresh, with a GPU that fails for good at its n-th call."""
    monkeypatch.delenv("GPUCARI_BACKEND")
    monkeypatch.setitem(choice._SECONDS, "cuda", choice.Work())
    state = {"left": np.inf}

    def failing(function):
        def call(*arguments, **keywords):
            state["left"] -= 1
            if state["left"] < 0:
                raise state["kind"]("injected")
            return function(*arguments, **keywords)

        return call

    for owner, names in CALLS.items():
        for name in names.split():
            monkeypatch.setattr(owner, name, failing(getattr(owner, name)))

    def start(n, kind=emulator.CUDARuntimeError):
        state.update(left=n, kind=kind)
        device._gpu.cache_clear()
        monkeypatch.setattr(loading, "_process", loading._Process())
        loading._process.installed = ["cuda", "numpy"]
        monkeypatch.setattr(choice, "_started", {"numpy", "cuda"})
        return state

    return start


@pytest.mark.parametrize(
    ("job", "kind"),
    [(job, emulator.CUDARuntimeError) for job in JOBS]
    + [(job, emulator.OutOfMemoryError) for job in ("lazy", "pairwise", "table")],
)
def test_each_call_fails_in_turn(fail_from, job, kind):
    expected = JOBS[job](backend="numpy")
    for n in itertools.count():
        state = fail_from(n, kind)
        with warnings.catch_warnings(record=True, action="always") as caught:
            assert np.array_equal(JOBS[job](), expected)
            if state["left"] >= 0:
                break
            assert gpucari.get_backend() == "numpy"
        assert ["injected" in str(x.message) or "room" in str(x.message) for x in caught] == [True]
    assert n > 5
    assert not caught


def test_a_command_prints_its_answer_once(fail_from, cli):
    np.save("runs.npy", RUNS)
    command = "pairwise", "runs.npy", "--metric", "ari"
    expected = cli(*command, "--backend", "numpy").lines
    for n in itertools.count(0, 3):
        state = fail_from(n)
        with warnings.catch_warnings(action="always"):
            outcome = cli(*command)
        assert (outcome.lines, outcome.err.count("warning:")) == (expected, state["left"] < 0)
        if state["left"] >= 0:
            break
    assert n > 5


def test_a_forced_gpu_raises(fail_from):
    fail_from(8)
    with pytest.raises(RuntimeError, match=r"cuda backend cannot run.*injected"):
        JOBS["score"](backend="cuda")


@pytest.mark.parametrize("n", [0, 5, 20, 80])
def test_a_fit_on_a_forced_gpu_says_why_it_failed(fail_from, n):
    tables = gpucari.simulate.gaussian_lbm((12, 8), [[1, 0], [0, 1]], size=2, rng=0)[0]
    fail_from(n)
    with pytest.raises(RuntimeError, match=r"cuda backend cannot run.*injected"):
        gpucari.cluster.GaussianLBM(n_init=2, random_state=0).fit_batch(tables, backend="cuda")
    assert gpucari.available_backends() == ["numpy"]


def test_a_card_that_refuses_a_context_is_not_offered(fail_from, monkeypatch):
    def refuse(_):
        raise emulator.CUDARuntimeError("cudaErrorDevicesUnavailable")

    fail_from(np.inf)
    monkeypatch.setattr(emulator.Device, "mem_info", property(refuse))
    with pytest.warns(RuntimeWarning, match="DevicesUnavailable"):
        assert gpucari.get_backend() == "numpy"


def test_a_second_backend_may_fail_too(fail_from):
    @loading.steps_down
    def job():
        if (name := gpucari.get_backend()) == "cuda":
            raise emulator.CUDARuntimeError("lost")
        if name == "numba":
            raise loading.give_up(name, "broken")
        return name

    fail_from(np.inf)
    loading._process.installed = list(loading.NAMES)
    with pytest.warns(RuntimeWarning) as caught:
        assert job() == "numpy"
    assert len(caught) == 2


def test_other_errors_are_not_the_gpus():
    with pytest.raises(ValueError, match="Unsupported dtype") as refusal:
        emulator.asarray(["text"])
    assert not any(map(faults.is_gpu_fault, [refusal.value, MemoryError(), RuntimeError()]))


def test_streams_do_not_share_the_cached_terms(emulated_gpu):
    first = device.current_gpu().known_terms(9)
    assert device.current_gpu().known_terms(9) is first
    emulated_gpu.stream = 7
    assert device.current_gpu().known_terms(9) is not first


IN_CHILD = """
if (child := os.fork()) == 0:
    signal.alarm(20)
    sys.modules["cupy"] = None
    print(gpucari.get_backend(), gpucari.ari([0, 0, 1], [1, 1, 0]))
    try:
        gpucari.ari([0], [0], backend=lost)
    except RuntimeError as error:
        print("spawn" in str(error), flush=True)
    os._exit(0)
assert os.waitpid(child, 0)[1] == 0
"""
WITH_CUDA = """
from tests.backends.cuda.emulator import cupy
sys.modules["cupy"], sys.modules["numba"], lost = cupy, None, "cuda"
import gpucari
assert gpucari.get_backend() == "cuda"
"""
WITH_THREAD = """
sys.modules["cupy"], lost, stuck = None, "numba", threading.Event()
import gpucari
def stall(*_):
    stuck.set()
    threading.Event().wait()
{}
threading.Thread(target=work, daemon=True).start()
assert stuck.wait(60)
"""
STARTING = """
sys.addaudithook(lambda event, x: event == "import" and x[0] == "numba" and stall())
work = gpucari.get_backend
"""
COMPILING = """
assert gpucari.get_backend() == "numba"
from gpucari._backends.numba import jit
jit._ForgivingCache.load_overload = jit._NoCache.load_overload = stall
work = lambda: gpucari.ari([0, 1], [1, 0], backend="numba")
"""


@needs_fork
@pytest.mark.parametrize(
    "parent",
    [WITH_CUDA, WITH_THREAD.format(STARTING), WITH_THREAD.format(COMPILING)],
    ids=["cuda", "starting numba", "compiling"],
)
def test_a_forked_child_goes_on_with_numpy(parent):
    code = f"import os, signal, sys, threading\n{parent}{IN_CHILD}"
    done = run_python(code, cwd=ROOT, GPUCARI_BACKEND=None)
    assert done.stdout == "numpy 1.0\nTrue\n"
    assert done.stderr.count("RuntimeWarning") == 1
