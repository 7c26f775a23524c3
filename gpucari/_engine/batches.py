"""Which pairs are scored, in which chunks."""

import functools
import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from gpucari._backends import Backend
from gpucari._indices.requests import Request
from gpucari._inputs.stacks import Axes, batch_shape, device_of
from gpucari._record import Record
from gpucari._support.arrays import Array, cupy, placed, using
from gpucari._support.chunks import in_halves_if_needed, slices
from gpucari._support.limits import require_room
from gpucari._support.threads import progress_bar, run_tasks, thread_count

_PAIR_OVERHEAD = 128  # a pair's record and temporaries take the room of this many labels
_THREAD_WORTH = 2**18  # fewer labels than this are counted before another thread wakes


def score_stacks(
    a: Axes, b: Axes, request: Request, backend: Backend, progress: bool
) -> dict[str, Any]:
    """Score checked stacks, one per axis on each side."""
    batch, device = batch_shape(a + b), device_of(a + b)
    pairs = math.prod(batch)
    with using(device):
        if not batch and device is None and not progress:  # the chunking would cost a third more
            values = request.evaluate(_summarize_chunk(a, b, batch, slice(0, 1), request, backend))
            return {name: float(value) for name, value in values.items()}
        results = allocate(device, (len(request.indices), pairs), "score a part of the batch")
        one_at_a_time = threading.Lock()
        with progress_bar(progress, pairs, "pair") as advance:

            def work(chunk: slice) -> None:
                records = _summarize_chunk(a, b, batch, chunk, request, backend)
                # Two threads of short array operations spend their time trading the GIL.
                with one_at_a_time:
                    values = request.evaluate(records)
                for row, value in enumerate(values.values()):
                    results[row, chunk] = placed(value, device)
                advance(chunk.stop - chunk.start)

            for_each_chunk(work, pairs, sum(a[axis].n for axis in request.needs), backend, device)
        return request.named(results, batch)


def _summarize_chunk(
    a: Axes,
    b: Axes,
    batch: tuple[int, ...],
    chunk: slice,
    request: Request,
    backend: Backend,
) -> dict[int, Record]:
    records = {}
    for axis, needs in request.needs.items():
        x, y = (side[axis].read_broadcast(batch, chunk, backend) for side in (a, b))
        record = Record(a[axis].n, backend.summarize(x, y, needs))
        # Arithmetic on NumPy scalars is ten times quicker than on arrays of one element.
        records[axis] = record if batch else Record(record.n, record.fields[:, 0])
    return records


def allocate(device: int | None, shape: tuple[int, ...], hint: str) -> Array:
    """Return an empty float64 result on the host or the current GPU, if there is room for it."""
    if device is None:
        require_room("the result", shape, 8, hint)
        return np.empty(shape)
    require_room("the result", shape, 8, hint, memory=cupy().cuda.Device().mem_info[1])
    return cupy().empty(shape, np.float64)


def for_each_chunk(
    work: Callable[[slice], None], pairs: int, items: int, backend: Backend, device: int | None
) -> None:
    """Cut pairs of so many `items` into chunks that the threads share evenly, and work on each."""
    labels = pairs * (items + _PAIR_OVERHEAD)
    threads = max(min(usable_threads(backend, device), labels // _THREAD_WORTH, pairs), 1)
    rounds = max(math.ceil(labels / (backend.chunk_labels(device is not None) * threads)), 1)
    size = max(math.ceil(pairs / (rounds * threads)), 1)
    run_tasks(functools.partial(in_halves_if_needed, work), slices(pairs, size), threads)


def usable_threads(backend: Backend, device: int | None) -> int:
    """Return the threads for a call: one if it touches a GPU, whose stream is per thread."""
    return thread_count() if backend.ON_HOST and device is None else 1
