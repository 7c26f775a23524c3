"""Where the methods run that are not fitted in batches: on joblib's workers, or on this thread."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from gpucari._support.extras import import_extra


class Workers(NamedTuple):
    """Some workers, and the function that spreads calls over them."""

    jobs: int
    map: Callable[..., Iterator[Any]]  # yields each result as soon as it is there


@contextlib.contextmanager
def workers(n_jobs: int | None) -> Iterator[Workers]:
    """Yield joblib's workers, or this thread. Without `n_jobs`, joblib's own setting decides."""
    try:
        joblib = None if n_jobs == 1 else import_extra("joblib", "cluster", "n_jobs")
    except ImportError:
        if n_jobs is not None:
            raise
        joblib = None
    if joblib is None or joblib.effective_n_jobs(n_jobs) == 1:
        yield Workers(1, map)
        return
    # Each table is sent once, so a memory map of it would save nothing. joblib would keep all of
    # those maps until the study ends.
    try:
        parallel = joblib.Parallel(n_jobs, max_nbytes=None, return_as="generator_unordered")
    except ValueError:  # some of joblib's backends return only whole lists
        parallel = joblib.Parallel(n_jobs, max_nbytes=None)
    with parallel:
        yield Workers(joblib.effective_n_jobs(n_jobs), functools.partial(_spread, parallel, joblib))


def _spread(parallel: Any, joblib: Any, function: Any, arguments: Sequence[Any]) -> Iterator[Any]:
    yield from parallel(joblib.delayed(function)(x) for x in arguments)
