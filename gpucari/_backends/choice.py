"""The one rule by which a job gets its backend: start one when it would have paid for its start.

NumPy starts at once. Each other backend is credited with the time that it would have saved, on this
job and on all earlier ones in the process, and takes over once that exceeds the cost of starting
it. Times are estimated from a job's size and never read from a clock, so the same calls always
lead to the same choices.
"""

import operator
from typing import NamedTuple, cast

from gpucari._backends import loading
from gpucari._backends.protocol import Backend, HostBackend
from gpucari._support.threads import thread_count


class Work(NamedTuple):
    """The size of a job, or the seconds that a backend takes for each unit of it."""

    calls: float = 0  # one for each axis that is scored, and hundreds for a fit
    tables: float = 0  # contingency tables to reduce
    searches: float = 0  # tables that also need a matching, or the expected information
    labels: float = 0  # read from host memory, and counted once
    shared: float = 0  # counted for a pair of `pairwise`, which reads each partition only once
    drawn: float = 0  # drawn by the backend, and counted
    shuffled: float = 0  # shuffled by the backend, and counted
    fitted: float = 0  # cells of a table, times the starts that fit it; never by choice on a GPU


# These figures are rough, and only their orders of magnitude matter. Those of the CPU backends were
# measured on two cores, and those of the GPU are modelled, to be at least the host's share.
# Numba's start assumes that its compiled code is already on disk.
START_SECONDS = {"numpy": 0.0, "numba": 1.0, "cuda": 3.0}
_SECONDS = {
    "numpy": Work(7e-5, 2e-7, 5e-6, 3e-9, 6e-10, 1.2e-8, 3e-8, 3e-8),
    "numba": Work(6e-6, 3e-8, 5e-7, 5e-10, 4e-11, 8e-10, 2e-9, 5e-9),
    "cuda": Work(4e-4, 4e-9, 2e-8, 2e-9, 2e-12, 1e-11, 1e-10),
}
_MEASURED_THREADS = 2  # with which the costs were measured
_NUMPY_THREADS = 4  # it holds the GIL between its calls, so more are taken to gain nothing

Estimates = list[tuple[float, str]]  # seconds and backend, the quickest first

# The seconds that each backend would have saved so far, and the backends that have been started.
_credit: dict[str, float] = {}
_started = {"numpy"}


def estimate(work: Work, on_host: bool = False) -> Estimates:
    """Return how long each backend that might take a job would need for it."""
    names = (name for name in _SECONDS if not (on_host and name == "cuda"))
    threads = thread_count()
    return sorted((seconds_for(work, x, threads), x) for x in filter(loading.is_candidate, names))


def seconds_for(work: Work, name: str, threads: int) -> float:
    """Return how long one backend would need for a job, if the host has so many threads."""
    parts = Work(*map(operator.mul, work, _SECONDS[name]))
    # A call is one thread's work. A fit does use threads, but backends round it differently, and
    # its result must not depend on their number.
    fixed = parts.calls + parts.fitted
    if name == "cuda":
        return sum(parts)
    useful = min(threads, _NUMPY_THREADS) if name == "numpy" else threads
    return fixed + (sum(parts) - fixed) * _MEASURED_THREADS / useful


def choose(name: str | None, estimates: Estimates, resident: bool = False) -> Backend:
    """Return the backend that is named or forced, or else the one that suits a job.

    Labels that are `resident` on a GPU stay there.
    """
    if name is None:
        name = loading.forced_name()
    if name is not None:
        return loading.require(name)
    if resident:
        return loading.best()
    if (name := estimates[0][1]) in _started and (backend := loading.loaded(name)):
        # This is the usual case in a loop: the quickest backend is already running.
        return backend
    while True:
        name = _cheapest(estimates)
        if (backend := loading.if_it_runs(name)) is not None:
            return backend
        estimates = [x for x in estimates if x[1] != name]


def choose_on_host(name: str | None, work: Work) -> HostBackend:
    """Choose between the CPU backends, for a job that no GPU does."""
    name = loading.forced_name() if name is None else name
    if name == "cuda":
        return cast(
            HostBackend, loading.if_it_runs(_cheapest(estimate(work, True))) or loading.NUMPY
        )
    return cast(HostBackend, choose(name, estimate(work, True)))


def _cheapest(estimates: Estimates) -> str:
    """Return the quickest backend that has been started, or a quicker one that has earned it."""
    present, chosen = next(x for x in estimates if x[1] in _started)
    surplus = 0.0
    for seconds, name in estimates:
        if seconds < present:
            _credit[name] = credit = _credit.get(name, 0.0) + present - seconds
            if credit - START_SECONDS[name] > surplus:
                chosen = name
                surplus = credit - START_SECONDS[name]
    if surplus:
        _started.add(chosen)
        _credit.clear()  # the others must now earn their start against this one
    return chosen
