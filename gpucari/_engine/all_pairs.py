"""All pairs of two batches, a square tile at a time."""

import functools
import itertools
import math
from typing import Any

import numpy as np

from gpucari._backends.protocol import Backend
from gpucari._engine.batches import (
    allocate,
    has_emptied,
    usable_threads,
    warn_of_emptied,
    with_drops,
)
from gpucari._engine.weighted import counter_for, evaluated
from gpucari._indices.requests import Request
from gpucari._inputs.stacks import Axes, batch_shape, device_of
from gpucari._support.arrays import Array, placed, using
from gpucari._support.chunks import in_halves_if_needed, slices
from gpucari._support.limits import require_room
from gpucari._support.threads import progress_bar, run_tasks

_TILE_CHUNKS = 8  # prepared labels are counted about this many times faster than raw ones
_LONGEST_SIDE = 2048  # such a tile's record takes up to 570 MB, and only a GPU gets one
_LONG = 2**16  # a pair of so many labels has tiles of about 20 a side
_PAIR_OVERHEAD = 1024  # a pair's table, record and temporaries take the room of this many labels
_HINT = "pass a memory map as out=, or score a part of the batch"


def pairwise_stacks(
    a: Axes,
    b: Axes,
    request: Request,
    backend: Backend,
    progress: bool,
    out: Array = None,
    quiet: bool = False,
) -> Array:
    """Score all pairs of checked stacks, one per axis on each side, by the request's one metric."""
    (index,) = request.indices.values()
    request = with_drops(request, a)
    device = device_of(a + b)
    shape = batch_shape(a) + batch_shape(b)
    rows, columns = math.prod(batch_shape(a)), math.prod(batch_shape(b))
    labels = sum(a[axis].n for axis in request.needs) + _PAIR_OVERHEAD
    mirrored = a is b and index.symmetric
    with using(device):
        # Every partition stays prepared until the end.
        held = backend.PREPARED_BYTES * (rows + columns * (a is not b)) * (labels - _PAIR_OVERHEAD)
        if out is None:
            out = allocate(device, shape, _HINT, held)
        else:
            out = _checked(out, shape, device)
            require_room("the result", shape, 0, _HINT, besides=held)
        if not rows * columns:
            return out
        # Batches of several axes are flattened, which for some layouts of `out` makes a copy.
        square = out.reshape(rows, columns)
        home = None if isinstance(out, np.ndarray) else device
        side = _tile_side(labels, backend)
        threads = usable_threads(backend, device)
        first = _prepared(a, request, backend, side, threads)
        second = first if a is b else _prepared(b, request, backend, side, threads)
        tiles: Any = itertools.product(first, second)
        if mirrored:
            tiles = itertools.combinations_with_replacement(first, 2)
        memo: dict[int, Any] = {}
        emptied: list[bool] = []
        with progress_bar(progress, rows * columns, "pair") as advance:

            def score_rows(tile: Any, part: slice) -> None:
                (down, x), (along, y) = tile
                x = x if part == down else _prepare(a, part, request, backend)
                records = {
                    axis: counter_for(backend, request, axis).summarize_all_pairs(
                        x[axis], y[axis], needs, memo
                    )
                    for axis, needs in request.needs.items()
                }
                values = placed(evaluated(backend, request, records, home is not None), home)
                emptied.append(has_emptied(request, values))
                square[part, along] = values = values.reshape(part.stop - part.start, -1)
                if twice := mirrored and down != along:
                    square[along, part] = values.T
                advance(math.prod(values.shape) * (1 + twice))

            def work(tile: Any) -> None:
                in_halves_if_needed(functools.partial(score_rows, tile), tile[0][0])

            run_tasks(work, tiles, threads)
        if square.shape != shape and not out.flags.c_contiguous:
            out[...] = square.reshape(shape)
    if any(emptied) and not quiet:
        warn_of_emptied()
    return out


def _tile_side(labels: int, backend: Backend) -> int:
    """Return the partitions along a tile's side, if a pair has so many `labels`."""
    room = _TILE_CHUNKS * backend.chunk_labels(True)
    # A partition is read once for all its partners in a tile. So on the host, longer partitions get
    # no smaller tiles, until one side alone would fill the room.
    side = math.isqrt(room // (min(labels, _LONG) if backend.ON_HOST else labels))
    side = max(min(side, room // labels, _LONGEST_SIDE), 1)
    # A multiple of 32 fills the CPU's vectors and the GPU's warps.
    return side // 32 * 32 or side


def _prepared(
    stacks: Axes, request: Request, backend: Backend, side: int, threads: int
) -> list[tuple[slice, dict[int, Any]]]:
    """Cut one side into blocks, and have the backend prepare each axis of each."""
    blocks: list[tuple[slice, dict[int, Any]]] = []

    def prepare(run: slice) -> None:
        blocks.append((run, _prepare(stacks, run, request, backend)))

    runs = slices(math.prod(batch_shape(stacks)), side)
    run_tasks(functools.partial(in_halves_if_needed, prepare), runs, threads)
    return sorted(blocks, key=lambda block: block[0].start)


def _prepare(stacks: Axes, run: slice, request: Request, backend: Backend) -> dict[int, Any]:
    axes = {}
    for axis, needs in request.needs.items():
        codes = stacks[axis].read_broadcast(batch_shape(stacks), run, backend)
        # A single partition comes as one row, and is repeated for the block.
        if len(codes) < run.stop - run.start:
            codes = codes[np.zeros(run.stop - run.start, np.intp)]
        axes[axis] = counter_for(backend, request, axis).prepare(codes, needs)
    return axes


def _checked(out: Any, shape: tuple[int, ...], device: int | None) -> Array:
    resident = device is not None and getattr(getattr(out, "device", None), "id", None) == device
    if not (isinstance(out, np.ndarray) or resident) or out.dtype.kind != "f":
        raise TypeError("out must be an array of floats, on the host or on the labels' GPU")
    if out.shape != shape:
        raise ValueError(f"out has shape {out.shape}, and the result has shape {shape}")
    if not resident and not out.flags.writeable:
        raise ValueError("out is read-only; open a memory map with mode 'w+' or 'r+'")
    return out
