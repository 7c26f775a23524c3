"""Running the engine on the blocks of Dask arrays. Each worker uses its own backend."""

import functools
import math
import warnings
from typing import Any

import numpy as np

from gpucari._backends.loading import NUMPY, check_backend_name, steps_down
from gpucari._engine.all_pairs import pairwise_stacks
from gpucari._engine.batches import score_stacks
from gpucari._engine.placement import backend_for
from gpucari._indices.requests import Request, as_request
from gpucari._inputs.encoding import Dropping
from gpucari._inputs.lazy import LazyStack
from gpucari._inputs.stacks import ArrayStack, Axes, DaskStack, Stack, as_array, batch_shape
from gpucari._record import Weights
from gpucari._support.arrays import on_device
from gpucari._support.threads import limited_threads

_TILE_SIDE = 2048  # a block of all pairs then takes 32 MB
_LAZY_LABELS = 2**24  # that one task draws
_ITEM_AXES = ("rows", "columns")


def has_dask(stacks: Axes) -> bool:
    """Tell whether any of `stacks` is a Dask array."""
    return any(isinstance(stack, DaskStack) for stack in stacks)


def dask_score(a: Axes, b: Axes, request: Request, backend: str | None) -> dict[str, Any]:
    """Return what `score_stacks` would, as Dask arrays."""
    leading = _batch_axes(len(batch_shape(a + b)))
    metrics = list(request.indices)
    scores = _blockwise(
        _task(_stacked_scores, a + b, request, backend),
        [*leading, "metric"],
        [(list(map(_blocks, side)), leading) for side in (a, b)],
        new_axes={"metric": len(metrics)},
        token="gpucari-score",
    )
    return {name: scores[..., position] for position, name in enumerate(metrics)}


def dask_pairwise(a: Axes, b: Axes, request: Request, backend: str | None) -> Any:
    """Return what `pairwise_stacks` would, as a Dask array."""
    down, along = len(batch_shape(a)), len(batch_shape(b))
    leading = _batch_axes(down + along)
    task = _task(pairwise_stacks, a + b, request, backend)
    x, y = ([_tiled(_blocks(stack)) for stack in side] for side in (a, b))
    sides = [(x, leading[:down]), (y, leading[down:])]
    square = _blockwise(task, leading, sides, token="gpucari-pairwise")
    (index,) = request.indices.values()
    return _mirrored(square) if a is b and index.symmetric and down == 1 else square


def _mirrored(square: Any) -> Any:
    """Take the blocks below the diagonal from those above, so that they are never computed."""
    import dask.array as da

    blocks = square.blocks
    lower = (
        da.concatenate([blocks[:i, i].T, blocks[i, i:]], axis=1)
        for i in range(1, square.numblocks[0])
    )
    return da.concatenate([blocks[0], *lower])


def _blocks(stack: Stack) -> Any:
    """Return any stack as a Dask array whose blocks hold whole partitions."""
    import dask.array as da

    if isinstance(stack, DaskStack):
        array = stack.array
    elif isinstance(stack, LazyStack) and stack.batch:
        rows = max(_LAZY_LABELS // (stack.n * math.prod(stack.batch[1:]) or 1), 1)
        meta = np.empty((0,) * stack.source.ndim, stack.dtype)
        array = da.from_array(stack.source, (rows, *stack.source.shape[1:]), meta=meta)
    else:
        labels = stack.read(slice(0, stack.size), NUMPY) if stack.size else np.empty(0, int)
        array = da.from_array(labels.reshape(*stack.batch, stack.n), name=False)
    if array.numblocks[-1] > 1:
        leading = "auto" if array.dtype != object else 1
        array = array.rechunk((leading,) * (array.ndim - 1) + (-1,))
    return array


def _task(compare: Any, stacks: Axes, request: Request, backend: str | None) -> Any:
    check_backend_name(backend)
    names = [f"a block of {stack.name}" for stack in stacks]
    # A stack that is not lazy is read at once, and then its dropped items are those coded 0.
    droppings = [
        x.dropping and (x.dropping if _is_lazy(x) else Dropping(False, (0,))) for x in stacks
    ]
    metrics = tuple(request.indices), request.average_method
    return functools.partial(
        _run_task, compare, names, droppings, metrics, dict(request.weights), backend
    )


def _is_lazy(stack: Stack) -> bool:
    return isinstance(stack, DaskStack) or (isinstance(stack, LazyStack) and bool(stack.batch))


@steps_down
def _run_task(
    compare: Any,
    names: list[str],
    droppings: list[Dropping | None],
    metrics: tuple[tuple[str, ...], str],
    weights: dict[int, Weights],
    backend: str | None,
    *blocks: Any,
) -> Any:
    """On a worker, compare the blocks of a's axes with those of b's."""
    stacks = tuple(map(ArrayStack, names, map(as_array, blocks, names)))
    for stack, dropping in zip(stacks, droppings, strict=True):
        stack.dropping = dropping
    a, b = stacks[: len(stacks) // 2], stacks[len(stacks) // 2 :]
    with limited_threads(1):
        request = as_request(*metrics).with_weights(weights)
        chosen = backend_for(backend, a, b, request, compare is pairwise_stacks)
        return compare(a, b, request, chosen, False)


def _stacked_scores(*arguments: Any) -> Any:
    return np.stack(list(score_stacks(*arguments).values()), axis=-1)


def _batch_axes(count: int) -> list[str]:
    return [f"batch {axis}" for axis in range(count)]


def _meta(arrays: list[Any], ndim: int) -> Any:
    resident = [array._meta for array in arrays if on_device(array._meta)]
    return (resident or [np.empty(0)])[0].astype(float).reshape(-1)[:0].reshape((0,) * max(ndim, 1))


def _blockwise(
    task: Any, output: list[Any], sides: list[tuple[list[Any], list[Any]]], **options: Any
) -> Any:
    """Map `task` over the blocks of two sides, each given as its arrays and its batch's axes."""
    import dask.array as da

    operands = []
    arrays = []
    for axes, leading in sides:
        for array, items in zip(axes, _ITEM_AXES, strict=False):
            operands += [array, (*leading[len(leading) + 1 - array.ndim :], items)]
            arrays.append(array)
    meta = _meta(arrays, len(output))
    # All pairs always have more blocks than either side, so Dask's warning about it is noise.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Increasing number of chunks")
        return da.blockwise(task, tuple(output), *operands, concatenate=True, meta=meta, **options)


def _tiled(array: Any) -> Any:
    return (
        array.rechunk({0: _TILE_SIDE})
        if array.ndim > 1 and array.chunksize[0] > _TILE_SIDE
        else array
    )
