"""Choosing a backend. Nothing heavy is imported, and no driver touched, before the first use."""

import importlib
import importlib.util
import os
import threading
import warnings
from typing import Any, Protocol, cast, get_args

import numpy as np

from gpucari._backends.cells import Couples, Marks, Tables
from gpucari._backends.recipes import Recipe
from gpucari._program import Program
from gpucari._record import Needs
from gpucari._support.arrays import Array
from gpucari.typing import BackendName


class Backend(Protocol):
    """What a backend's module provides. It turns labels into records and knows no index."""

    NAME: BackendName
    ON_HOST: bool  # if so, it takes NumPy arrays only, and several threads may share a call

    def chunk_labels(self, resident: bool) -> int:
        """Return the labels, over both axes, to hand over at a time, from a GPU or the host."""

    def confirm(self) -> None:
        """Raise if the backend cannot run here."""

    def summarize(self, a: Array, b: Array, needs: Needs) -> Array:
        """Return the record of two 2-D integer arrays, row by row. One row stands for all."""

    def score(self, program: Program, couples: Couples, resident: bool) -> Array:
        """Summarize each axis and evaluate, for results that stay `resident` or go to the host."""

    def summarize_tables(self, tables: Tables, needs: Needs) -> Array:
        """Return the record of tables that are already counted."""

    def summarize_dense(self, tables: np.ndarray, needs: Needs) -> np.ndarray:
        """Return the record of a host stack of tables with one total, of shape (pairs, k, l)."""

    def tabulate(self, a: Array, b: Array, k: int, l: int) -> Array:
        """Return the (pairs, k, l) tables of codes below `k` and `l`. One row stands for all."""

    def rename(self, codes: Array, labels: Array, out: Array) -> None:
        """Write ``labels[row, codes[row, item]]`` to `out`. One row of codes stands for all."""

    def draw(self, recipe: Recipe, members: np.ndarray, redrawn: np.ndarray) -> Array:
        """Return the codes of these members. For PERTURB, each has so many items `redrawn`."""

    def prepare(self, labels: Array, needs: Needs) -> Any:
        """Do, once, the work on a block of partitions that all its pairs share."""

    def summarize_all_pairs(self, a: Any, b: Any, needs: Needs, memo: dict[int, Any]) -> Array:
        """Return the record of all pairs of two prepared blocks, in row-major order.

        All the tiles of a call get the same `memo`, which starts empty.
        """

    def narrow(self, labels: Array | list[np.ndarray], marks: Marks | None) -> Array | None:
        """Return whole numbers of a narrow range as C-ordered unsigned codes, and else None.

        A list holds contiguous rows of one length and dtype.
        """

    def evaluate(self, program: Program, records: dict[int, Array]) -> Array:
        """Return a row of results for each of a program's, from the record of each axis."""


# The module that each needs, and how to get it.
_REQUIREMENTS = {
    "cuda": (
        "cupy",
        "it needs an NVIDIA GPU, its driver, and gpucari's 'cuda12' or 'cuda13' extra",
    ),
    "numba": ("numba", "it needs gpucari's 'fast' extra, or: pip install numba"),
    "numpy": ("numpy", "it needs NumPy"),
}
_WORTH_LOADING, _WORTH_A_GPU = 2**20, 2**20  # labels
NAMES: tuple[BackendName, ...] = get_args(BackendName)  # in order of preference


def _is_installed(module: str) -> bool:
    try:
        return importlib.util.find_spec(module) is not None
    except (ImportError, ValueError):
        return False


class _Selection:
    """What this process has learnt about its backends."""

    def __init__(self) -> None:
        self.installed = [name for name in NAMES if _is_installed(_REQUIREMENTS[name][0])]
        self.tried: dict[str, Backend | Exception] = {}
        self.automatic: Backend | None = None
        self.lock = threading.RLock()

    def attempt(self, name: str) -> Backend | Exception:
        if name not in self.tried:
            with self.lock:
                if name not in self.tried:
                    self.tried[name] = _load(name)
        return self.tried[name]

    def choose(self) -> Backend:
        with self.lock:
            reasons = []
            for name in self.installed:
                if self.automatic is not None:
                    break
                outcome = self.attempt(name)
                if isinstance(outcome, Exception):
                    reasons.append(
                        f"the {name} backend {problem_with(name)}: {_REQUIREMENTS[name][1]}"
                    )
                else:
                    self.automatic = outcome
            assert self.automatic is not None  # numpy cannot fail
            if reasons:
                name = self.automatic.NAME
                message = f"{'; '.join(reasons)}; using {name}. GPUCARI_BACKEND={name} skips this"
                warnings.warn(message, RuntimeWarning, stacklevel=2)
            return self.automatic

    def after_fork(self) -> None:
        # A CUDA context does not survive a fork, so the child has to find out for itself.
        self.lock = threading.RLock()
        if not isinstance(self.tried.get("cuda"), Exception | None):
            del self.tried["cuda"]
            self.automatic = None


def _load(name: str) -> Backend | Exception:
    try:
        backend = cast(Backend, importlib.import_module(f"gpucari._backends.{name}"))
        backend.confirm()
    except Exception as error:  # drivers and compilers fail in many ways, all with one remedy
        return error
    return backend


_selection = _Selection()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _selection.after_fork())  # noqa: PLW0108


def _describe(error: Exception) -> str:
    """Put the reason why a backend cannot run on one line."""
    return f"{type(error).__name__}: {' '.join(str(error).split())[:400]}"


def check_backend_name(name: str | None) -> None:
    """Refuse a name that is neither None nor a backend's."""
    if name is not None and name not in NAMES:
        raise ValueError(f"unknown backend {name!r}; the backends are {', '.join(NAMES)}")


def forced_name() -> str | None:
    """Return the backend that GPUCARI_BACKEND names, if it is set."""
    return os.environ.get("GPUCARI_BACKEND", "").strip() or None


def select(name: str | None) -> Backend:
    """Return the backend `name`, else the one in GPUCARI_BACKEND, else the best that runs."""
    if name is None:
        name = forced_name()
    if name is None:
        return _selection.automatic or _selection.choose()
    check_backend_name(name)
    outcome = _selection.attempt(name)
    if isinstance(outcome, Exception):
        reason = f"the {name} backend cannot run ({_describe(outcome)}); {_REQUIREMENTS[name][1]}"
        raise RuntimeError(reason) from outcome
    return outcome


def select_for(
    name: str | None, resident: bool, reused: int = 0, start_at_once: bool = False
) -> Backend:
    """Choose for one job, unless a backend is named or forced.

    A GPU pays if the labels are `resident` on it, or if it would count many `reused` or drawn ones.
    For one pass over host labels, sending them takes longer than Numba's whole job.
    """
    if name is not None or forced_name() or resident:
        return select(name)
    if start_at_once:
        return select("numpy")
    if reused < _WORTH_A_GPU and problem_with("numba") is None:
        return select("numba")
    return select(None)


def select_host(labels: int = _WORTH_LOADING) -> Backend:
    """Return the CPU backend for so many labels: for a few, the one that starts at once."""
    if forced_name() != "numpy" and labels >= _WORTH_LOADING and problem_with("numba") is None:
        return select("numba")
    return select("numpy")


def problem_with(name: str) -> str | None:
    """Say why a backend is not available, or return None if it is."""
    if name not in _selection.installed:
        return f"not installed; {_REQUIREMENTS[name][1]}"
    outcome = _selection.attempt(name)
    return f"cannot run ({_describe(outcome)})" if isinstance(outcome, Exception) else None


def get_backend() -> BackendName:
    """Return the name of the backend that calls use unless they ask for another.

    Where that is ``"cuda"``, tiny calls and single passes over host labels still go to Numba, if it
    is installed. This counts as a first use: the choice made at import is confirmed, and if that
    backend cannot run, the next one takes over with a warning.

    Returns
    -------
    str
        ``"cuda"``, ``"numba"`` or ``"numpy"``. ``GPUCARI_BACKEND`` forces one.

    Examples
    --------
    >>> gpucari.get_backend() in gpucari.available_backends()
    True
    """
    return select(None).NAME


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
