import functools
import importlib
import os
import sys

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from gpucari import _backends
from gpucari._backends import choice
from gpucari._backends.cuda import device
from gpucari._cli import main
from tests.backends.cuda.emulator import cupy as emulator
from tests.backends.cuda.emulator.kernels import BUILD_FOLDER, missing_tool
from tests.support import CLASSIC3, Outcome, require_cuda_tool

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# The workers already fill the cores, so idle threads of theirs must not spin.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ["MPLBACKEND"] = "Agg"  # on a desktop, a figure would otherwise open a window


@pytest.fixture(autouse=True, scope="session")
def _shared_builds(tmp_path_factory):
    # The workers of one run have their temporary folders side by side.
    if "PYTEST_XDIST_WORKER" in os.environ:
        os.environ[BUILD_FOLDER] = str(tmp_path_factory.getbasetemp().parent)


@pytest.fixture(autouse=True)
def _default_backend(monkeypatch):
    # A test that names no backend gets the choice of a new process on a machine without a GPU.
    monkeypatch.delenv("GPUCARI_BACKEND", raising=False)
    process = _backends.loading._process
    monkeypatch.setattr(process, "installed", [x for x in process.installed if x != "cuda"])
    monkeypatch.setattr(choice, "_credit", {})
    monkeypatch.setattr(choice, "_started", {"numpy"})


@pytest.fixture(params=["numpy", "numba"])
def host_backend(request, monkeypatch):
    monkeypatch.setenv("GPUCARI_BACKEND", request.param)
    return request.param


@pytest.fixture(params=["numpy", "numba", "emulated_gpu", "real_gpu"])
def backend(request, monkeypatch):
    """Make each backend in turn the one that calls use."""
    if request.param.endswith("gpu"):
        request.getfixturevalue(request.param)
    else:
        monkeypatch.setenv("GPUCARI_BACKEND", request.param)
    return request.param


@pytest.fixture(params=["emulated_gpu", "real_gpu"])
def cupy(request):
    """Use the cuda backend, and return CuPy or its stand-in."""
    request.getfixturevalue(request.param)
    return sys.modules["cupy"]


@functools.cache
def _has_gpu():
    # Asked of CuPy and not of the backend, whose failure on a real GPU must not become a skip.
    try:
        return importlib.import_module("cupy").cuda.runtime.getDeviceCount() > 0
    except (ImportError, RuntimeError):
        return False


@pytest.fixture
def real_gpu(monkeypatch):
    if not _has_gpu():
        pytest.skip("needs an NVIDIA GPU, and the cuda12 or cuda13 extra")
    monkeypatch.setattr(_backends.loading._process, "installed", list(_backends.loading.NAMES))
    monkeypatch.setenv("GPUCARI_BACKEND", "cuda")


@functools.cache
def _selection_with_emulator():
    selection = _backends.loading._Process()
    selection.installed = list(_backends.loading.NAMES)
    return selection


@pytest.fixture
def emulated_gpu(monkeypatch):
    """Use the cuda backend on the emulator, and return the pretend machine, as yet unused."""
    require_cuda_tool(missing_tool())
    monkeypatch.setitem(sys.modules, "cupy", emulator)
    monkeypatch.setattr(_backends.loading, "_process", _selection_with_emulator())
    monkeypatch.setenv("GPUCARI_BACKEND", "cuda")
    device._gpu.cache_clear()
    monkeypatch.setattr(emulator, "machine", emulator.Machine())
    yield emulator.machine
    device._gpu.cache_clear()


@pytest.fixture
def rng():
    return np.random.default_rng(20)


@pytest.fixture
def classic3():
    if not (CLASSIC3 / "classic3_runs.npz").exists():
        pytest.skip("Classic3 is not distributed here; set GPUCARI_CLASSIC3 to its folder")
    return CLASSIC3


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return run
