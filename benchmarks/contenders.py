"""The calls that are timed: gpucari on each backend, the peers' loops, and the read floor."""

import contextlib
import functools
import importlib
import itertools
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

import gpucari
from benchmarks.measure import Call
from gpucari._support.threads import thread_count

with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, contextlib.chdir(folder):
    sparsebm_cari = importlib.import_module("sparsebm.utils").CARI  # its import starts a log file


def ours(function: Callable[..., Any], *arguments: Any) -> dict[str, Call]:
    """Return a call for each backend. A GPU has two: from host input, and from its own memory."""
    calls: dict[str, Call] = {}
    for backend in gpucari.available_backends():
        call = functools.partial(function, backend=backend)
        if backend == "cuda":
            calls["cuda, host input"] = functools.partial(call, *arguments)
            calls["cuda, device input"] = _on_device(call, arguments)
        else:
            calls[backend] = functools.partial(call, *arguments)
    return calls


def _on_device(call: Callable[..., Any], arguments: tuple[Any, ...]) -> Call:
    import cupy

    def moved(value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(moved, value))
        return cupy.asarray(value) if isinstance(value, np.ndarray) else value

    resident = moved(arguments)

    def synchronised() -> Any:
        result = call(*resident)
        cupy.cuda.get_current_stream().synchronize()
        return result

    return synchronised


def loop(function: Callable[..., float], *stacks: np.ndarray, first: int | None = None) -> Call:
    """Return a Python loop of a peer's function over the pairs, or over the `first` of them."""

    def run() -> np.ndarray:
        rows = (itertools.repeat(stack) if stack.ndim == 1 else stack[:first] for stack in stacks)
        return np.array(list(map(function, *rows)))

    return run


def on_both_axes(function: Callable[..., float], a: Any, b: Any, first: int | None = None) -> Call:
    """Return the loop of a peer that has no CARI: it counts the same two tables a pair."""
    loops = [loop(function, x, y, first=first) for x, y in zip(a, b, strict=True)]
    return lambda: np.column_stack([run() for run in loops])


@functools.cache
def _readers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_count())


def read_floor(*arrays: np.ndarray) -> Call:
    """Return one read of the arrays, on as many threads as gpucari uses."""
    parts = [part for array in arrays for part in np.array_split(array.ravel(), thread_count())]
    return lambda: list(_readers().map(np.max, parts))
