"""Show versions and backends, and check that the backends agree."""

import argparse
import functools
import importlib.metadata
import importlib.util
import os
import platform
import time
from collections.abc import Callable

import numpy as np

import gpucari
from gpucari import _door
from gpucari.typing import BackendName

_TIMED_SECONDS = 0.1  # a shorter job would be timed too roughly
_MOST_COPIES = 10**7
_PACKAGES = ("numpy", "scipy", "numba", "llvmlite", "cupy", "cupy-cuda12x", "cupy-cuda13x")
_SETTINGS = ("GPUCARI_BACKEND", "GPUCARI_NUM_THREADS", "OMP_NUM_THREADS", "CUDA_VISIBLE_DEVICES")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command's arguments."""
    parser.add_argument(
        "--check",
        action="store_true",
        help="compare every available backend with NumPy, and time each; status 1 if one differs",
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
    for title, value in _door.backend_report():
        _show(title, value)
    _show("in use", gpucari.get_backend())
    if not arguments.check:
        return 0
    others = [name for name in gpucari.available_backends() if name != "numpy"]
    if not others:
        _show("check", "only numpy runs here, so there is nothing to compare it with")
    passed = []
    for name in others:
        for title, find_fault in _door.self_checks(name).items():
            passed.append(_check(f"check {name}", title, find_fault))
    if importlib.util.find_spec("sklearn"):
        for name in others:
            passed.append(_check(f"check {name}", "a fit", functools.partial(_fit_fault, name)))
    for name in gpucari.available_backends():  # which a failed check may have changed
        try:
            _show(f"speed {name}", _speed(name))
        except Exception as error:
            _show(f"speed {name}", f"FAILED: {type(error).__name__}: {error}")
            passed.append(False)
    return 0 if all(passed) else 1


def _fit_fault(backend: BackendName) -> str | None:
    tables, _ = gpucari.simulate.gaussian_lbm((30, 20), [[2, 0], [0, 1]], size=2, rng=0)
    fit = gpucari.cluster.GaussianLBM(n_init=2, random_state=0).fit_batch
    ours, theirs = (fit(tables, backend=name).criterion_ for name in (backend, "numpy"))
    if np.allclose(ours, theirs, rtol=1e-7):
        return None
    return f"it ends at {ours}, and NumPy at {theirs}"


def _speed(backend: BackendName) -> str:
    """Time the README's job, with ever more copies until it takes long enough to be timed."""
    truth = gpucari.simulate.balanced((1000, 800), (5, 4))
    count = 1
    seconds = 0.0
    gpucari.cari(truth, gpucari.simulate.perturb(truth, 0.2, 10, rng=0, lazy=True), backend=backend)
    while seconds < _TIMED_SECONDS and count < _MOST_COPIES:
        count *= 10
        copies = gpucari.simulate.perturb(truth, 0.2, count, rng=0, lazy=True)
        start = time.perf_counter()
        gpucari.cari(truth, copies, backend=backend)
        seconds = time.perf_counter() - start
    return f"cari of {count / seconds:,.0f} copies of 1000 x 800 a second, timed on {count:,}"


def _check(key: str, what: str, find_fault: Callable[[], str | None]) -> bool:
    try:
        fault = find_fault()
    except Exception as error:  # the report is most wanted when something is broken
        fault = f"{type(error).__name__}: {error}"
    _show(key, f"{what}: {f'FAILED: {fault}' if fault else 'agrees with numpy'}")
    return fault is None


def _show(key: str, value: object) -> None:
    print(f"{key:<14} {value}", flush=True)
