"""Show versions and backends."""

import argparse
import importlib.metadata
import os
import platform

import gpucari
from gpucari._backends import NAMES, problem_with
from gpucari._threads import thread_count

_PACKAGES = ("numpy", "scipy", "numba", "llvmlite", "cupy", "cupy-cuda12x", "cupy-cuda13x")
_SETTINGS = ("GPUCARI_BACKEND", "GPUCARI_NUM_THREADS", "OMP_NUM_THREADS", "CUDA_VISIBLE_DEVICES")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command's arguments."""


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
    _show("in use", gpucari.get_backend())
    return 0


def _show(key: str, value: object) -> None:
    print(f"{key:<14} {value}", flush=True)
