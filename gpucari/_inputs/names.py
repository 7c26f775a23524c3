"""Labels with their names kept, for the functions that return labels or order by them."""

import functools
import itertools
from typing import Any

import numpy as np

from gpucari._backends.loading import NUMPY
from gpucari._backends.protocol import Backend
from gpucari._inputs.arguments import as_axes
from gpucari._inputs.encoding import Locate, encode
from gpucari._inputs.separate import ListStack, joined
from gpucari._inputs.stacks import ArrayStack, PlacesStack, Stack, as_places
from gpucari._support.arrays import (
    Array,
    is_instance,
    label_dtype,
    range_dtype,
    to_host,
    using,
)
from gpucari._support.chunks import slices
from gpucari._support.codes import compact_codes, factorized
from gpucari._support.threads import run_tasks, thread_count

_RUN_LABELS = 2**19  # that are read at a time


def sorted_codes(stack: Stack) -> tuple[np.ndarray, np.ndarray]:
    """Return a stack's sorted distinct labels, and each item's position among them.

    If the stack drops items, those get 0 as everywhere, and the positions count from 1.
    """
    if stack.size == 0:
        return np.empty(0, np.int64), np.empty((0, stack.n), np.intp)
    with using(stack.device):
        if isinstance(stack, ListStack) and stack.dtype is None:
            return _sorted_members(stack)
        codes = stack.read(slice(0, stack.size), NUMPY)  # refuses what is no label
    return _ranked(stack.values(), to_host(codes) != 0 if stack.dropping else None)


def _sorted_members(stack: ListStack) -> tuple[np.ndarray, np.ndarray]:
    """Sort the labels of a list of partitions by looking at one item of each cluster.

    That spares turning a whole categorical column into text.
    """
    rows = []
    samples = []
    kept = []
    for member in range(stack.size):
        read = to_host(stack.read_member(member, NUMPY))
        (codes,), (clusters,) = compact_codes(read)
        items = np.empty(clusters, np.intp)
        items[codes] = np.arange(stack.n)
        rows.append(codes)
        samples.append(stack.member_labels(member, items))
        kept.append(read[0, items] != 0)
    names, places = _ranked(joined(samples), np.concatenate(kept) if stack.dropping else None)
    translations = np.split(
        places.astype(label_dtype(len(names) + 1)), np.cumsum([len(x) for x in samples])[:-1]
    )
    return names, np.array([table[codes] for table, codes in zip(translations, rows, strict=True)])


def _ranked(values: np.ndarray, kept: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    values = np.asarray(values)
    if kept is not None:
        names, places = _ranked(values[kept], None)
        codes = np.zeros(values.shape, label_dtype(len(names) + 1))
        codes[kept] = places + 1
        return names, codes
    if (
        values.dtype.kind in "iu"
        and values.size
        and values.min() >= 0
        and values.max() < values.size
    ):
        # Small integers can be ranked with a look-up table, which is quicker than a sort.
        used = np.zeros(int(values.max()) + 1, bool)
        used[values] = True
        return np.flatnonzero(used).astype(values.dtype), (used.cumsum() - 1)[values]
    if values.dtype != object:
        names, codes = np.unique(values, return_inverse=True)
        return names, codes.reshape(values.shape)
    distinct, places = factorized(values.ravel().tolist())
    try:
        order = sorted(range(len(distinct)), key=distinct.__getitem__)
    except TypeError:  # numbers beside strings, say
        keys = [(type(label).__name__, str(label)) for label in distinct]
        order = sorted(range(len(distinct)), key=keys.__getitem__)
    ordered = [distinct[place] for place in order]
    codes = np.argsort(order)[places]
    names = np.fromiter(ordered, object, len(ordered))
    if {type(label) for label in ordered} in ({str}, {float}):
        names = np.array(ordered)
    return names, codes.reshape(values.shape)


def one_copartition(
    value: Any, name: str, caller: str, plain: bool = False
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the sorted labels and codes of each axis of one co-partition, or `plain` partition."""
    stacks = as_axes(value, name, not plain, caller)
    for stack in stacks:
        if stack.batch:
            kind = "partition" if plain else "co-partition"
            raise ValueError(
                f"{caller} takes one {kind}, but {stack.name} is a batch of {stack.batch}"
            )
    return [(names, codes[0]) for names, codes in map(sorted_codes, stacks)]


def in_smallest_dtype(names: np.ndarray) -> np.ndarray:
    """Return sorted integer labels in the smallest dtype that holds them, and others unchanged."""
    if names.dtype.kind not in "iu":
        return names
    return names.astype(range_dtype(int(names[0]), int(names[-1])))


def sorted_stack(stack: Stack, backend: Backend | None = None) -> tuple[np.ndarray, Stack]:
    """Return a stack's sorted distinct labels, and a stack of each item's position among them."""
    if stack.size == 0 or stack.dtype is None or stack.dtype.kind not in "iuf" or stack.dropping:
        names, codes = sorted_codes(stack)
        return names, as_places(
            ArrayStack(stack.name, codes.reshape(*stack.batch, stack.n)), len(names)
        )
    chosen = backend or NUMPY
    found = []

    def find(run: slice) -> None:
        found.append(_distinct(stack.labels(run, chosen), functools.partial(stack.locate, run)))

    with using(stack.device):
        threads = thread_count() if chosen.ON_HOST and stack.device is None else 1
        labels = _RUN_LABELS if threads > 1 else chosen.chunk_labels(False)
        run_tasks(find, slices(stack.size, max(labels // stack.n, 1)), threads)
    names = np.unique(np.concatenate(found)).astype(stack.dtype)
    return names, PlacesStack(stack, names)


def _distinct(block: Array, locate: Locate) -> np.ndarray:
    if block.dtype.kind == "f" or is_instance(block, "numpy.ma", "MaskedArray"):
        encode(block, locate, NUMPY)  # refuses what is no label
    low, high = int(block.min()), int(block.max())
    # The first labels usually include every value in the range, and then the rest need not be read.
    first = to_host(np.unique(block[0, : 16 * (high - low + 16)]))
    return first if len(first) > high - low else to_host(np.unique(block))


def with_new_names(names: np.ndarray, count: int, stack: Stack, word: str) -> np.ndarray:
    """Return sorted labels followed by `count` new ones, none of which the `stack` ignores.

    They are the next integers or, if the labels are not numbers, the `word` and a number.
    """
    if count <= 0:
        return names
    taken = names.tolist()
    known = {*taken, *(stack.dropping.ignored if stack.dropping else ())}
    if names.dtype.kind not in "mM" and all(isinstance(name, int | float) for name in taken):
        following = (
            x for x in itertools.count(int(taken[-1]) + 1 if taken else 0) if x not in known
        )
        whole = [*map(int, taken), *itertools.islice(following, count)]
        for dtype in (names.dtype, np.int64, np.uint64):
            if np.dtype(dtype).kind in "iu":
                limits = np.iinfo(dtype)
                if limits.min <= whole[0] and whole[-1] <= limits.max:
                    return np.array(whole, dtype)
        return np.array(whole, object)
    numbered = (f"{word} {i}" for i in itertools.count(1))
    fresh = (name for name in numbered if name not in known)
    new = np.array(list(itertools.islice(fresh, count)))
    return (
        np.concatenate([names, new])
        if names.dtype.kind == "U"
        else np.array([*names, *new], object)
    )
