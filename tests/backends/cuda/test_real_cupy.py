"""What can be asked of the real CuPy without a GPU."""

import contextlib
import importlib
import inspect
import operator
import re

import pytest

from gpucari._backends.faults import is_gpu_fault
from tests.backends.cuda.emulator import cupy as stand_in
from tests.backends.cuda.nvrtc import find_tool
from tests.support import ROOT, require_cuda_tool, run_python


@pytest.fixture
def real():
    try:
        return importlib.import_module("cupy")
    except ImportError:
        require_cuda_tool("needs CuPy, from the dev extra")


def parameters(function):
    """Return a function's parameter names. Compiled ones may list them only in their docstring."""
    listed = re.findall(r"^\s*[\w.]+\((.*)\)", function.__doc__ or "", re.M)
    names = set(re.findall(r"\w+", " ".join(listed)))
    with contextlib.suppress(ValueError):
        names |= set(inspect.signature(function).parameters)
    return names


def test_the_stand_in_has_nothing_that_cupy_lacks(real):
    """The backend runs on the stand-in, so it uses no other name or keyword."""
    classes = ["ndarray", "RawModule", "RawKernel", "cuda.Device", "cuda.MemoryPool"]
    paths = [*stand_in.__all__, *(f"cuda.runtime.{name}" for name in vars(stand_in.cuda.runtime))]
    couples = [(operator.attrgetter(p)(stand_in), operator.attrgetter(p)(real)) for p in paths]
    for path in classes:
        ours, theirs = getattr(stand_in, path.split(".")[-1]), operator.attrgetter(path)(real)
        names = [name for name in vars(ours) if name[0] != "_" or name == "__call__"]
        couples += [(getattr(ours, name), getattr(theirs, name)) for name in names]
    for ours, theirs in couples:
        if callable(ours) and ours is not stand_in.ndarray:
            assert parameters(ours) - {"self"} <= parameters(theirs), theirs
    assert all(hasattr(real, name) for name in stand_in.DISPATCHED)
    assert issubclass(real.cuda.memory.OutOfMemoryError, MemoryError)
    assert hasattr(real.cuda.runtime.PointerAttributes, "device")
    assert all(hasattr(real.cuda.runtime, f"cudaDevAttr{key}") for key in stand_in.machine.limits)


def test_every_name_in_the_source_exists(real):
    source = "".join(path.read_text("utf-8") for path in (ROOT / "gpucari").rglob("*.py"))
    paths = set(re.findall(r"cupy\(\)\.([\w.]+)", source))
    assert "RawModule" in paths
    for path in paths:
        assert operator.attrgetter(path)(real)


def test_without_a_gpu_selection_steps_down_and_forcing_raises(real):
    done = run_python(
        """
        import warnings, gpucari
        warnings.simplefilter("always")
        print(gpucari.ari([0, 1], [1, 0]), gpucari.ari([0, 1], [0, 0]), gpucari.get_backend())
        try:
            gpucari.ari([0], [0], backend="cuda")
        except RuntimeError as error:
            print(error)
        """,
        GPUCARI_BACKEND=None,
        CUDA_VISIBLE_DEVICES="",
    )
    assert done.stdout.startswith("1.0 0.0 numba\nthe cuda backend cannot run (CUDARuntimeError")
    assert done.stderr.count("RuntimeWarning") == 1


def test_the_real_cupy_accepts_every_call(real, tmp_path):
    require_cuda_tool(not find_tool("include/cuda_fp16.h") and "needs the dev extra's headers")
    code = "from tests.backends.cuda.driverless import main; main()"
    done = run_python(code, cwd=ROOT, GPUCARI_BACKEND="cuda", CUPY_CACHE_DIR=str(tmp_path))
    assert int(done.stdout) > 40


def test_the_errors_of_the_real_cupy_are_recognised(real):
    errors = [
        real.cuda.runtime.CUDARuntimeError(2),
        real.cuda.memory.OutOfMemoryError(1, 1),
        real.cuda.compiler.CompileException("log", "source", "name", ()),
        *(x.__new__(x) for x in (real.cuda.driver.CUDADriverError, real.cuda.nvrtc.NVRTCError)),
    ]
    assert all(map(is_gpu_fault, errors))
