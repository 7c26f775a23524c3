"""All pairs of two batches, a square tile at a time."""

import itertools
import math
import threading
from typing import Any

import numpy as np

from gpucari._backends import Backend
from gpucari._engine.batches import allocate, usable_threads
from gpucari._indices.requests import Request
from gpucari._inputs.stacks import Axes, batch_shape, device_of
from gpucari._record import Record
from gpucari._support.arrays import Array, placed, using
from gpucari._support.chunks import slices
from gpucari._support.threads import progress_bar, run_tasks

_TILE_CHUNKS = 8  # prepared labels are counted about this many times faster than raw ones
_PAIR_OVERHEAD = 1024  # a pair's table, record and temporaries take the room of this many labels
_HINT = "pass a memory map as out=, or score a part of the batch"


def pairwise_stacks(
    a: Axes,
    b: Axes,
    request: Request,
    backend: Backend,
    progress: bool,
    out: Array = None,
) -> Array:
    """Score all pairs of checked stacks, one per axis on each side, by the request's one metric."""
    ((metric, index),) = request.indices.items()
    device, shape = device_of(a + b), batch_shape(a) + batch_shape(b)
    rows, columns = math.prod(batch_shape(a)), math.prod(batch_shape(b))
    labels = sum(a[axis].n for axis in request.needs) + _PAIR_OVERHEAD
    mirrored = a is b and index.symmetric
    with using(device):
        out = allocate(device, shape, _HINT) if out is None else _checked(out, shape, device)
        if not rows * columns:
            return out
        # Batches of several axes are flattened, which for some layouts of `out` makes a copy.
        square, home = out.reshape(rows, columns), None if isinstance(out, np.ndarray) else device
        side = max(math.isqrt(_TILE_CHUNKS * backend.chunk_labels(False) // labels), 1)
        threads = usable_threads(backend, device)
        first = _prepared(a, request, backend, side, threads)
        second = first if a is b else _prepared(b, request, backend, side, threads)
        tiles: Any = itertools.product(first, second)
        if mirrored:
            tiles = itertools.combinations_with_replacement(first, 2)
        one_at_a_time = threading.Lock()  # as in score_stacks
        with progress_bar(progress, rows * columns, "pair") as advance:

            def work(tile: Any) -> None:
                (down, x), (along, y) = tile
                records = {
                    axis: Record(a[axis].n, backend.summarize_all_pairs(x[axis], y[axis], needs))
                    for axis, needs in request.needs.items()
                }
                with one_at_a_time:
                    values = placed(request.evaluate(records)[metric], home)
                square[down, along] = values = values.reshape(down.stop - down.start, -1)
                if twice := mirrored and down != along:
                    square[along, down] = values.T
                advance(math.prod(values.shape) * (1 + twice))

            run_tasks(work, tiles, threads)
        if square.shape != shape and not out.flags.c_contiguous:
            out[...] = square.reshape(shape)
    return out


def _prepared(
    stacks: Axes, request: Request, backend: Backend, side: int, threads: int
) -> list[tuple[slice, dict[int, Any]]]:
    """Cut one side into blocks, and have the backend prepare each axis of each."""
    batch = batch_shape(stacks)
    blocks: list[tuple[slice, dict[int, Any]]] = [
        (run, {}) for run in slices(math.prod(batch), side)
    ]

    def prepare(block: tuple[slice, dict[int, Any]]) -> None:
        run, axes = block
        for axis in request.needs:
            codes, clusters = stacks[axis].read_compact(batch, run)
            copies = (run.stop - run.start) // len(codes)  # a lone partition comes as one row
            axes[axis] = backend.prepare(codes.repeat(copies, axis=0), clusters.repeat(copies))

    run_tasks(prepare, blocks, threads)
    return blocks


def _checked(out: Any, shape: tuple[int, ...], device: int | None) -> Array:
    resident = device is not None and getattr(getattr(out, "device", None), "id", None) == device
    if not (isinstance(out, np.ndarray) or resident) or out.dtype.kind != "f":
        raise TypeError("out must be an array of floats, on the host or on the labels' GPU")
    if out.shape != shape:
        raise ValueError(f"out has shape {out.shape}, and the result has shape {shape}")
    if not resident and not out.flags.writeable:
        raise ValueError("out is read-only; open a memory map with mode 'w+' or 'r+'")
    return out
