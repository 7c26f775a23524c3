"""What a user waits for: whole processes, from the interpreter's start to its exit."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

from benchmarks.measure import Settings, duration, print_table

_START = """
import numpy, gpucari
truth = gpucari.simulate.balanced((1000, 800), (5, 4))
def study(copies):
    return gpucari.cari(truth, gpucari.simulate.perturb(truth, 0.2, copies, rng=0, lazy=True))
"""
_RUNS = "runs = gpucari.simulate.perturb(numpy.arange(300) % 4, 0.3, 100, rng=0)\n"
_SMALL_JOBS = {
    "A study of 10,000 copies": "study(10_000)",
    "`ami` of three items": "gpucari.ami([0, 0, 1], [0, 1, 1])",
    "`pairwise` and `consensus` of 100 runs": (
        f"{_RUNS}gpucari.pairwise(runs, metric='ari'); gpucari.consensus(runs)"
    ),
}
_LARGE_JOBS = {
    "A study of a million copies": "study(1_000_000)",
    "Sixty studies of 10,000 copies": "for _ in range(60): study(10_000)",
}
_MOST_ROUNDS = 7


def _seconds(code: str, backend: str, cache: str) -> float:
    """Time a process. An empty `backend` leaves the choice to gpucari."""
    environment = {**os.environ, "NUMBA_CACHE_DIR": cache, "GPUCARI_BACKEND": backend}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)
    return time.perf_counter() - start


def _medians(runs: list[tuple[str, str]], cache: str, settings: Settings) -> list[float]:
    rounds = range(min(settings.rounds, _MOST_ROUNDS))
    times = [[_seconds(code, backend, cache) for code, backend in runs] for _ in rounds]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def _small(name: str, settings: Settings) -> list[str]:
    code = _START + _SMALL_JOBS[name]
    with tempfile.TemporaryDirectory() as cache:
        own, peer = _medians([(code, ""), (code, "numpy")], cache, settings)
        if any(os.scandir(cache)):
            raise RuntimeError(f"{name} compiled something, so its cache was not empty")
        compiling = _seconds(code, "numba", cache)
    return [name, duration(own), f"{own / peer:.2f}", duration(compiling)]


def _large(name: str, settings: Settings) -> list[str]:
    code = _START + _LARGE_JOBS[name]
    with tempfile.TemporaryDirectory() as cache:
        compiling = _seconds(code, "", cache)
        own, peer = _medians([(code, ""), (code, "numba")], cache, settings)
    return [name, duration(own), f"{own / peer:.2f}", duration(compiling)]


def startup(settings: Settings) -> None:
    """Time whole jobs with the backend left to gpucari, beside the best forced backend."""
    print_table(
        "Small jobs as whole processes, with an empty Numba cache",
        ["Job", "Time", "Time / NumPy alone", "First run on forced Numba"],
        (_small(name, settings) for name in _SMALL_JOBS),
    )
    print_table(
        "Large jobs as whole processes, with a warm Numba cache",
        ["Job", "Time", "Time / forced Numba", "First run, which compiles"],
        (_large(name, settings) for name in _LARGE_JOBS),
    )
    own, peer = _medians([("import gpucari", ""), ("import numpy", "")], "", settings)
    print_table(
        "import gpucari", ["Time", "Time / import numpy"], [[duration(own), f"{own / peer:.2f}"]]
    )
