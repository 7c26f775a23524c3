"""Timing contenders in turns, checking that they agree, and printing Markdown tables."""

import dataclasses
import time
import tracemalloc
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

Call = Callable[[], Any]


@dataclasses.dataclass
class Settings:
    """What the command line sets."""

    rounds: int = 15
    classic3: Path | None = None
    chart: Path | None = None
    movielens: Path | None = None


def race(
    calls: dict[str, Call], rounds: int, pause: float = 0.0
) -> tuple[dict[str, float], dict[str, Any]]:
    """Return each call's median time after a warm-up, and its result.

    The calls take turns, so that a slow spell of the machine falls on all of them. A `pause`
    before each lets the threads of BLAS and OpenMP stop spinning after the last.
    """
    results = {name: call() for name, call in calls.items()}
    times: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(rounds):
        for name, call in calls.items():
            time.sleep(pause)
            start = time.perf_counter()
            call()
            times[name].append(time.perf_counter() - start)
    return {name: float(np.median(values)) for name, values in times.items()}, results


def peak_megabytes(call: Call) -> float:
    """Return the most memory that a call has allocated at once, beyond the array it returns."""
    tracemalloc.start()
    try:
        result = call()
        return (tracemalloc.get_traced_memory()[1] - getattr(result, "nbytes", 0)) / 1e6
    finally:
        tracemalloc.stop()


def check_agreement(what: str, ours: Any, theirs: Any, tolerance: float = 1e-10) -> None:
    """Stop if a peer's answers, perhaps for the first pairs only, differ from ours."""
    theirs = np.atleast_1d(theirs)
    ours = np.atleast_1d(ours.get() if hasattr(ours, "get") else ours)[: len(theirs)]
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance, err_msg=what)


def duration(seconds: float) -> str:
    """Format a time with three digits."""
    for unit, scale in (("µs", 1e6), ("ms", 1e3)):
        if seconds * scale < 999.5:
            return f"{seconds * scale:.3g} {unit}"
    return f"{seconds:.3g} s"


def ratio(value: float) -> str:
    """Format how many times faster."""
    return f"{value:,.0f}x" if value >= 100 else f"{value:.1f}x"


def print_table(title: str, header: Sequence[str], lines: Iterable[Sequence[Any]]) -> None:
    """Print a table, each line as soon as it is measured."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for line in lines:
        print(f"| {' | '.join(map(str, line))} |", flush=True)
