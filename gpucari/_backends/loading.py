"""Loading the backends. Nothing heavy is imported, and no driver touched, before the first use."""

from __future__ import annotations

import functools
import importlib
import importlib.util
import os
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast, get_args

from gpucari._backends import faults
from gpucari._backends import numpy as numpy_package
from gpucari._backends.protocol import Backend, HostBackend
from gpucari._support.warning import warn
from gpucari.typing import BackendName

_VARIABLE = "GPUCARI_BACKEND"
NUMPY = cast(HostBackend, numpy_package)

# The module that each needs, and how to get it.
_REQUIREMENTS = {
    "cuda": (
        "cupy",
        "it needs an NVIDIA GPU, its driver, and gpucari's 'cuda12' or 'cuda13' extra",
    ),
    "numba": ("numba", "it needs gpucari's 'fast' extra, or: pip install numba"),
    "numpy": ("numpy", "it needs NumPy"),
}
NAMES: tuple[BackendName, ...] = get_args(BackendName)  # in order of preference


Job = TypeVar("Job", bound=Callable[..., Any])


class BackendError(RuntimeError):
    """A backend turned out, in the middle of a job, not to work."""


def _is_installed(module: str) -> bool:
    try:
        return importlib.util.find_spec(module) is not None
    except (ImportError, ValueError):
        return False


class _Process:
    """What this process has learnt about its backends."""

    def __init__(self) -> None:
        self.installed = [name for name in NAMES if _is_installed(_REQUIREMENTS[name][0])]
        self.tried: dict[str, Backend | Exception] = {}
        self.passed_over: set[str] = set()  # the backends that failed, and have been warned of
        self.begun: set[str] = set()  # the backends whose loading has at least begun
        self.lock = threading.RLock()

    def attempt(self, name: str) -> Backend | Exception:
        if name not in self.tried:
            with self.lock:
                if name not in self.tried:
                    self.begun.add(name)
                    outcome = _load(name)
                    # A lack of host memory may pass, so it is not remembered.
                    if isinstance(outcome, MemoryError) and not faults.is_gpu_fault(outcome):
                        return outcome
                    self.tried[name] = outcome
        return self.tried[name]


def _after_fork() -> None:
    """Give up the backends that a forked child cannot use."""
    _process.lock = threading.RLock()
    remedy = "start processes with multiprocessing's 'spawn' method"
    if "cuda" in _process.begun:
        give_up(
            "cuda", f"CUDA does not work in a process that was forked after its start; {remedy}"
        )
    if "numba" in _process.begun - _process.tried.keys() or faults.numba_is_locked():
        give_up("numba", f"this process was forked while another thread was in Numba; {remedy}")


def _load(name: str) -> Backend | Exception:
    try:
        backend = cast(Backend, importlib.import_module(f"gpucari._backends.{name}"))
        backend.confirm()
    except Exception as error:  # drivers and compilers fail in many ways, all with one remedy
        return error
    return backend


_process = _Process()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def _describe(error: Exception) -> str:
    """Put the reason why a backend cannot run on one line."""
    return f"{type(error).__name__}: {' '.join(str(error).split())[:400]}"


def check_backend_name(name: str | None) -> None:
    """Refuse a name that is neither None nor a backend's."""
    if name is not None and name not in NAMES:
        raise ValueError(f"unknown backend {name!r}; the backends are {', '.join(NAMES)}")


def forced_name() -> str | None:
    """Return the backend that GPUCARI_BACKEND names, if it is set."""
    return os.environ.get(_VARIABLE, "").strip() or None


def require(name: str) -> Backend:
    """Return the backend `name`, or raise if it cannot run."""
    # A GPU that ran out of memory is tried again for a job that insists on it.
    if (outcome := _process.tried.get(name)) is None or isinstance(outcome, MemoryError):
        check_backend_name(name)
        if outcome is not None:
            _process.tried.pop(name, None)
        outcome = _process.attempt(name)
    if isinstance(outcome, Exception):
        reason = f"the {name} backend cannot run ({_describe(outcome)}); {_REQUIREMENTS[name][1]}"
        raise RuntimeError(reason) from outcome
    return outcome


def give_up(name: str, reason: str) -> BackendError:
    """Note that a backend does not work after all, and return the error to raise."""
    _process.tried[name] = error = BackendError(reason)
    return error


def steps_down(job: Job) -> Job:
    """Wrap a job so that it runs again if its backend gives up midway, or if the GPU fails.

    The job then chooses again, which takes the next backend with a warning, or raises if the first
    was forced.
    """

    @functools.wraps(job)
    def run(*arguments: Any, **keywords: Any) -> Any:
        gpu_failed = False
        for _ in NAMES[1:]:
            try:
                return job(*arguments, **keywords)
            except BackendError:
                continue
            except Exception as error:
                # A second fault means that the job cannot do without the GPU.
                if gpu_failed or not faults.is_gpu_fault(error):
                    raise
                gpu_failed = True
                if loaded("cuda"):
                    # The error itself is not kept, because its traceback holds the job's arrays.
                    kind = MemoryError if isinstance(error, MemoryError) else BackendError
                    _process.tried["cuda"] = kind(_describe(error))
        return job(*arguments, **keywords)

    return cast(Job, run)


def loaded(name: str) -> Backend | None:
    """Return a backend if it is already running."""
    outcome = _process.tried.get(name)
    return None if isinstance(outcome, Exception) else outcome


def is_candidate(name: str) -> bool:
    """Tell, without loading it, whether a backend is installed and has not been passed over."""
    return name in _process.installed and name not in _process.passed_over


def if_it_runs(name: str) -> Backend | None:
    """Return an installed backend. If it cannot run, warn once and return None."""
    if not is_candidate(name):
        return None
    outcome = _process.attempt(name)
    if not isinstance(outcome, Exception):
        return outcome
    with _process.lock:
        if name in _process.passed_over:  # another thread has just warned
            return None
        if name in _process.tried:
            _process.passed_over.add(name)
    following = next(filter(is_candidate, NAMES[NAMES.index(cast(BackendName, name)) + 1 :]))
    warn(
        f"the {name} backend {problem_with(name)}: {_REQUIREMENTS[name][1]}; using {following}. "
        f"GPUCARI_BACKEND={following} skips this",
        RuntimeWarning,
    )
    return None


def best() -> Backend:
    """Return the backend in GPUCARI_BACKEND, or else the first that runs."""
    name = forced_name()
    return require(name) if name else next(filter(None, map(if_it_runs, NAMES)))


def problem_with(name: str) -> str | None:
    """Say why a backend is not available, or return None if it is."""
    if name not in _process.installed:
        return f"not installed; {_REQUIREMENTS[name][1]}"
    outcome = _process.attempt(name)
    return f"cannot run ({_describe(outcome)})" if isinstance(outcome, Exception) else None


def get_backend() -> BackendName:
    """Return the name of the best backend that runs here, or of the one that is forced.

    Large jobs use it. Small ones stay on NumPy until its start would pay, and single passes over
    host labels go to Numba rather than to a GPU. This call loads the backend, and if that cannot
    run, the next one takes over with a warning.

    Returns
    -------
    str
        ``"cuda"``, ``"numba"`` or ``"numpy"``. ``GPUCARI_BACKEND`` forces one.

    Examples
    --------
    >>> gpucari.get_backend() in gpucari.available_backends()
    True
    """
    return best().NAME


def available_backends() -> list[BackendName]:
    """Try every installed backend, and return the names of those that run, best first.

    Returns
    -------
    list of str
        Always ends with ``"numpy"``.

    Examples
    --------
    >>> gpucari.available_backends()[-1]
    'numpy'
    """
    return [name for name in NAMES if problem_with(name) is None]
