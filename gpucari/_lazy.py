"""Dask arrays in, Dask arrays out. Each task scores its blocks with its worker's own backend."""

import functools
import math
import sys
import warnings
from typing import Any

import numpy as np

from gpucari._arrays import is_instance, on_device
from gpucari._backends import check_backend_name, select
from gpucari._inputs import as_axes, batch_shape, check_same_items, split_copartition
from gpucari._labels import Stack, as_stack
from gpucari._pairwise import pairwise_stacks
from gpucari._request import Request, as_request
from gpucari._scoring import score_stacks
from gpucari._threads import single_threaded

_TILE_SIDE = 2048  # a block of all pairs then takes 32 MB
_ITEM_AXES = ("rows", "columns")


def _is_dask(value: Any) -> bool:
    return is_instance(value, "dask.array", "Array")


def is_lazy(*values: Any) -> bool:
    """Tell whether any of these partitions or co-partitions is a Dask array, or holds one."""
    return "dask.array" in sys.modules and any(
        _is_dask(axis) for value in values for axis in split_copartition(value) or (value,)
    )


def _side(value: Any, name: str, request: Request) -> tuple[tuple[Stack, ...], list[Any]]:
    """Check the shapes of one argument, and return its axes as Dask arrays of whole partitions."""
    import dask.array as da

    def outline(axis: Any) -> Any:
        if not _is_dask(axis):
            return axis
        if math.isnan(axis.size):
            raise ValueError(f"{name} has chunks of unknown size; call compute_chunk_sizes()")
        return np.broadcast_to(
            np.zeros((), axis.dtype if axis.dtype.kind in "cV" else int), axis.shape
        )

    axes = split_copartition(value)
    outlines = outline(value) if axes is None else tuple(map(outline, axes))
    stacks, arrays = as_axes(outlines, name, request.copartition, request.asker), []
    for stack, given in zip(stacks, axes or (value,) * len(stacks), strict=True):
        if not _is_dask(given):
            labels = stack.read(slice(0, stack.size)) if stack.size else np.empty(0, int)
            array = da.from_array(labels.reshape(*stack.batch, stack.n), name=False)
        else:
            array = given
        if array.numblocks[-1] > 1:
            leading = "auto" if array.dtype != object else 1
            array = array.rechunk((leading,) * (array.ndim - 1) + (-1,))
        arrays.append(array)
    return stacks, arrays


def _batch_axes(count: int) -> list[str]:
    return [f"batch {axis}" for axis in range(count)]


def _meta(arrays: list[Any], ndim: int) -> Any:
    resident = [array._meta for array in arrays if on_device(array._meta)]
    return (resident or [np.empty(0)])[0].astype(float).reshape(-1)[:0].reshape((0,) * max(ndim, 1))


def _run_task(compare: Any, names: list[str], settings: tuple[Any, ...], *blocks: Any) -> Any:
    """On a worker, compare the blocks of a's axes with those of b's."""
    metrics, average_method, backend = settings
    stacks = tuple(as_stack(x, f"a block of {name}") for x, name in zip(blocks, names, strict=True))
    a, b = stacks[: len(stacks) // 2], stacks[len(stacks) // 2 :]
    with single_threaded():
        return compare(a, b, as_request(metrics, average_method), select(backend), False)


def _stacked_scores(*arguments: Any) -> Any:
    return np.stack(list(score_stacks(*arguments).values()), axis=-1)


def _checked(
    a: Any, b: Any, request: Request, backend: str | None
) -> tuple[tuple[Stack, ...], tuple[Stack, ...], list[Any], list[Any]]:
    check_backend_name(backend)
    (first, x), (second, y) = _side(a, "a", request), _side(b, "b", request)
    for couple in zip(first, second, strict=True):
        check_same_items(*couple)
    return first, second, x, y


def _blockwise(
    task: Any, output: list[Any], sides: list[tuple[list[Any], list[Any]]], **options: Any
) -> Any:
    """Map `task` over the blocks of two sides, each given as its arrays and its batch's axes."""
    import dask.array as da

    operands, arrays = [], []
    for axes, leading in sides:
        for array, items in zip(axes, _ITEM_AXES, strict=False):
            operands += [array, (*leading[len(leading) + 1 - array.ndim :], items)]
            arrays.append(array)
    meta = _meta(arrays, len(output))
    with warnings.catch_warnings():  # that all pairs are more blocks than either side is no news
        warnings.filterwarnings("ignore", "Increasing number of chunks")
        return da.blockwise(task, tuple(output), *operands, concatenate=True, meta=meta, **options)


def lazy_score(
    a: Any, b: Any, request: Request, average_method: str, backend: str | None
) -> dict[str, Any]:
    """Do what `score` does, lazily."""
    first, second, x, y = _checked(a, b, request, backend)
    leading, metrics = _batch_axes(len(batch_shape(first + second))), list(request.indices)
    names = [stack.name for stack in first + second]
    task = functools.partial(_run_task, _stacked_scores, names, (metrics, average_method, backend))
    sides = [(x, leading), (y, leading)]
    scores = _blockwise(
        task, [*leading, "metric"], sides, new_axes={"metric": len(metrics)}, token="gpucari-score"
    )
    return {name: scores[..., position] for position, name in enumerate(metrics)}


def lazy_pairwise(
    a: Any, b: Any, request: Request, average_method: str, backend: str | None
) -> Any:
    """Do what `pairwise` does, lazily."""
    first, second, x, y = _checked(a, b, request, backend)
    down, along = len(batch_shape(first)), len(batch_shape(second))
    leading, names = _batch_axes(down + along), [stack.name for stack in first + second]
    task = functools.partial(
        _run_task, pairwise_stacks, names, (list(request.indices), average_method, backend)
    )
    sides = [(list(map(_tiled, x)), leading[:down]), (list(map(_tiled, y)), leading[down:])]
    return _blockwise(task, leading, sides, token="gpucari-pairwise")


def _tiled(array: Any) -> Any:
    return (
        array.rechunk({0: _TILE_SIDE})
        if array.ndim > 1 and array.chunksize[0] > _TILE_SIDE
        else array
    )
