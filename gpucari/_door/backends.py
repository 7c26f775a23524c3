"""What `gpucari info` says about the backends."""

import functools
from collections.abc import Callable, Iterator

from gpucari._backends import checks
from gpucari._backends.loading import NAMES, problem_with, require
from gpucari._support.arrays import cupy
from gpucari._support.threads import thread_count


def backend_report() -> Iterator[tuple[str, object]]:
    """Yield the threads, whether each backend can run, and the GPU, each with its title."""
    yield "threads", thread_count()
    for name in NAMES:
        yield f"backend {name}", problem_with(name) or "available"
    if problem_with("cuda") is None:
        device = cupy().cuda.Device()
        runtime = cupy().cuda.runtime
        model = runtime.getDeviceProperties(device.id)["name"].decode()
        yield "gpu", f"{model}, sm_{device.compute_capability}, {device.mem_info[1] / 1e9:.1f} GB"
        yield "cuda", f"driver {runtime.driverGetVersion()}, runtime {runtime.runtimeGetVersion()}"


def self_checks(name: str) -> dict[str, Callable[[], str | None]]:
    """Return a backend's checks by their titles. Each says where it differs from NumPy."""
    backend = require(name)
    return {
        regime: functools.partial(checks.disagreement, backend, regime) for regime in checks.REGIMES
    }
