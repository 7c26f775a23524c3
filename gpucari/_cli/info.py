"""Show versions and backends, and check that the backends agree."""

import argparse
import importlib.metadata
import os
import platform

import gpucari
from gpucari._backends import checks
from gpucari._backends.loading import NAMES, problem_with, require
from gpucari._backends.protocol import Backend
from gpucari._support.arrays import cupy
from gpucari._support.threads import thread_count

_PACKAGES = ("numpy", "scipy", "numba", "llvmlite", "cupy", "cupy-cuda12x", "cupy-cuda13x")
_SETTINGS = ("GPUCARI_BACKEND", "GPUCARI_NUM_THREADS", "OMP_NUM_THREADS", "CUDA_VISIBLE_DEVICES")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command's arguments."""
    parser.add_argument(
        "--check",
        action="store_true",
        help="compare every available backend with NumPy in every regime; status 1 if one differs",
    )


def run(arguments: argparse.Namespace) -> int:
    """Run the command."""
    _show("gpucari", gpucari.__version__)
    _show("python", f"{platform.python_version()} on {platform.platform()}")
    for package in _PACKAGES:
        for found in list(importlib.metadata.distributions(name=package))[:1]:
            _show(package, found.version)
    for name in _SETTINGS:
        if name in os.environ:
            _show("setting", f"{name}={os.environ[name]}")
    _show("threads", thread_count())
    for name in NAMES:
        _show(f"backend {name}", problem_with(name) or "available")
    if problem_with("cuda") is None:
        _show_gpu()
    _show("in use", gpucari.get_backend())
    if not arguments.check:
        return 0
    others = [require(name) for name in gpucari.available_backends() if name != "numpy"]
    if not others:
        _show("check", "only numpy runs here, so there is nothing to compare it with")
    passed = [_check(backend, regime) for backend in others for regime in checks.REGIMES]
    return 0 if all(passed) else 1


def _show_gpu() -> None:
    device, runtime = cupy().cuda.Device(), cupy().cuda.runtime
    name = runtime.getDeviceProperties(device.id)["name"].decode()
    _show("gpu", f"{name}, sm_{device.compute_capability}, {device.mem_info[1] / 1e9:.1f} GB")
    _show("cuda", f"driver {runtime.driverGetVersion()}, runtime {runtime.runtimeGetVersion()}")


def _check(backend: Backend, regime: str) -> bool:
    try:
        fault = checks.disagreement(backend, regime)
    except Exception as error:  # the report is most wanted when something is broken
        fault = f"{type(error).__name__}: {error}"
    _show(
        f"check {backend.NAME}", f"{regime}: {f'FAILED: {fault}' if fault else 'agrees with numpy'}"
    )
    return fault is None


def _show(key: str, value: object) -> None:
    print(f"{key:<14} {value}", flush=True)
