"""Scoring two sides pair by pair, in chunks that the threads share."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gpucari._backends.protocol import Backend
from gpucari._engine.weighted import counter_for, evaluated
from gpucari._indices.requests import Request
from gpucari._inputs.stacks import Axes, batch_shape, device_of
from gpucari._support.arrays import Array, cupy, placed, using
from gpucari._support.chunks import even_slices, in_halves_if_needed
from gpucari._support.limits import require_room
from gpucari._support.threads import progress_bar, run_tasks, thread_count
from gpucari._support.warning import warn

_SCORE_BYTES = 8  # float64
_PAIR_OVERHEAD = 128  # a pair's record and temporaries take the room of this many labels
_THREAD_WORTH = 2**18  # fewer labels than this are counted before another thread wakes


def score_stacks(
    a: Axes, b: Axes, request: Request, backend: Backend, progress: bool, quiet: bool = False
) -> dict[str, Any]:
    """Score two sides, each with a stack for each axis. If `quiet`, NaN gives no warning."""
    batch = batch_shape(a + b)
    device = device_of(a + b)
    pairs = math.prod(batch)
    request = with_drops(request, a)
    with using(device):
        results = allocate(device, (len(request.indices), pairs), "score a part of the batch")
        for stack in (side[axis] for axis in request.needs for side in (a, b)):
            # A single partition is converted here, so that the threads do not each do it.
            if stack.size == 1 and pairs > 1:
                stack.read_broadcast(batch, slice(0, 1), backend)
        with progress_bar(progress, pairs, "pair") as advance:

            def work(chunk: slice) -> None:
                records = {
                    axis: counter_for(backend, request, axis).summarize(
                        a[axis].to_count(batch, chunk, backend),
                        b[axis].to_count(batch, chunk, backend),
                        needs,
                    )
                    for axis, needs in request.needs.items()
                }
                values = evaluated(backend, request, records, device is not None)
                results[:, chunk] = placed(values, device)
                advance(chunk.stop - chunk.start)

            drawn = all(stack.DRAWN or stack.size == 1 for stack in a + b)
            items = sum(a[axis].n for axis in request.needs)
            for_each_chunk(work, pairs, items, backend, device, drawn)
        if not quiet and has_emptied(request, results):
            warn_of_emptied()
        return request.named(results, batch)


def with_drops(request: Request, side: Axes) -> Request:
    """Return the request for stacks that may mark dropped items."""
    axes = [axis for axis, stack in enumerate(side) if stack.dropping]
    return request.dropping_on(axes) if axes else request


def has_emptied(request: Request, results: Array) -> bool:
    """Tell whether some pair had no item left."""
    drops = any(needs.drops for needs in request.needs.values())
    return drops and bool((results != results).any())


def warn_of_emptied() -> None:
    """Say why some results are NaN."""
    warn("some pairs have no item left after dropping, and their scores are NaN", RuntimeWarning)


def allocate(device: int | None, shape: tuple[int, ...], hint: str, besides: int = 0) -> Array:
    """Return an empty float64 result on the host or the current GPU, if there is room for it."""
    if device is None:
        require_room("the result", shape, _SCORE_BYTES, hint, besides=besides)
        return np.empty(shape)
    require_room("the result", shape, _SCORE_BYTES, hint, memory=cupy().cuda.Device().mem_info[1])
    return cupy().empty(shape, np.float64)


def is_one_chunk(pairs: int, items: int) -> bool:
    """Tell whether so many pairs are too few to be cut up, or shared among threads."""
    return pairs * (items + _PAIR_OVERHEAD) < 2 * _THREAD_WORTH


def for_each_chunk(
    work: Callable[[slice], None],
    pairs: int,
    items: int,
    backend: Backend,
    device: int | None,
    drawn: bool = False,
) -> None:
    """Cut pairs of so many `items` into chunks that the threads share evenly, and work on each."""
    if pairs and backend.ON_HOST and is_one_chunk(pairs, items):
        in_halves_if_needed(work, slice(0, pairs))
        return
    labels = pairs * (items + _PAIR_OVERHEAD)
    threads = max(min(usable_threads(backend, device), labels // _THREAD_WORTH, pairs), 1)
    rounds = max(
        math.ceil(labels / (backend.chunk_labels(drawn or device is not None) * threads)), 1
    )
    run_tasks(
        functools.partial(in_halves_if_needed, work), even_slices(pairs, rounds * threads), threads
    )


def usable_threads(backend: Backend, device: int | None) -> int:
    """Return the threads for a call: one if it touches a GPU, whose stream is per thread."""
    return thread_count() if backend.ON_HOST and device is None else 1
