"""The null distribution of a metric under shuffles of one side."""

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from gpucari._backends.choice import Work, choose, choose_on_host, estimate
from gpucari._backends.loading import steps_down
from gpucari._backends.protocol import Backend, HostBackend
from gpucari._backends.recipes import SHUFFLE, Draws, Recipe, new_keys
from gpucari._engine.batches import usable_threads
from gpucari._indices.requests import Request
from gpucari._record import Needs
from gpucari._support.arrays import Array, to_host
from gpucari._support.chunks import in_halves_if_needed, slices
from gpucari._support.threads import run_tasks

_CELL_COST = 40  # sampling a cell takes as long as shuffling and counting this many items
_SAMPLED_ITEMS = 10**9  # the limit of NumPy's hypergeometric sampler
# Tables are sampled in blocks that depend only on the input, so a seed means the same everywhere.
_BLOCKS = 4
_FEWEST_TABLES = 256  # of a block; with fewer, the calls cost more than the draws
_MOST_TABLES = 2**13
_MOST_CELLS = 2**22  # of a block's tables, which bounds the memory


class _Axis:
    """The resamples of one axis. Both partitions are a single row of codes without gaps."""

    def __init__(self, a: np.ndarray, b: np.ndarray, key: int, needs: Needs) -> None:
        self._a = a
        self._key = key
        self._needs = needs
        self._sizes = (np.bincount(a[0]), np.bincount(b[0]))
        self.n = a.shape[1]
        k, l = map(len, self._sizes)
        self._recipe = Recipe(SHUFFLE, key, self.n, l, b[0])
        self.sampled = _CELL_COST * (k - 1) * (l - 1) <= self.n < _SAMPLED_ITEMS
        self.cells = k * l if self.sampled else 0

    def record(self, block: slice, backend: Backend) -> Array:
        """Return the record of a block of resamples."""
        if self.sampled:
            rng = np.random.default_rng([self._key, block.start])
            tables = _sample_tables(*self._sizes, block.stop - block.start, rng)
            return cast(HostBackend, backend).summarize_tables(tables, self._needs)
        parts = []

        def shuffle(chunk: slice) -> None:
            draws = Draws(self._recipe, range(block.start, block.stop)[chunk])
            shuffled = backend.draw(draws) if backend.ON_HOST else draws
            parts.append(to_host(backend.summarize(self._a, shuffled, self._needs)))

        for chunk in slices(block.stop - block.start, max(backend.chunk_labels(True) // self.n, 1)):
            in_halves_if_needed(shuffle, chunk)
        return np.concatenate(parts, axis=1)


@steps_down
def fill_null(
    null: np.ndarray,
    codes: dict[int, list[np.ndarray]],
    request: Request,
    backend_name: str | None,
    resident: bool,
    key: int,
    advance: Callable[[int], Any],
) -> None:
    """Score so many shuffles of one pair, given by the gapless codes of each axis."""
    keys = new_keys(key, 2)
    axes = {axis: _Axis(a, b, keys[axis], request.needs[axis]) for axis, (a, b) in codes.items()}
    shuffled = len(null) * sum(axis.n for axis in axes.values() if not axis.sampled)
    job = Work(len(axes), len(null) * len(axes), len(null) * request.searches, shuffled=shuffled)
    if any(axis.sampled for axis in axes.values()):  # which the host's threads do
        backend: Backend = choose_on_host(backend_name, job)
    else:
        backend = choose(backend_name, estimate(job), resident)
    threads = usable_threads(backend, None)
    if cells := max(axis.cells for axis in axes.values()):
        size = min(
            max(math.ceil(len(null) / _BLOCKS), _FEWEST_TABLES), _MOST_TABLES, _MOST_CELLS // cells
        )
    # A shuffle depends only on its number, so the blocks may have any size.
    else:
        labels = sum(axis.n + 128 for axis in axes.values())
        size = min(backend.chunk_labels(True) // labels, math.ceil(len(null) / threads))

    def work(block: slice) -> None:
        records = {number: axis.record(block, backend) for number, axis in axes.items()}

        def evaluate(part: slice) -> None:
            chunk = {axis: np.ascontiguousarray(x[:, part]) for axis, x in records.items()}
            (null[block][part],) = to_host(backend.evaluate(request.program, chunk))

        in_halves_if_needed(evaluate, slice(0, block.stop - block.start))
        advance(block.stop - block.start)

    run_tasks(work, slices(len(null), max(size, 1)), threads)


def _sample_tables(
    rows: np.ndarray, columns: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Return (count, k, l) tables with these margins, distributed as those of random shuffles.

    Given the cells above it and to its left, a cell is hypergeometric. The cells of an antidiagonal
    do not depend on each other, so they are drawn together. ``scipy.stats.random_table`` is as
    quick, but importing it takes several times as long as a whole test.
    """
    k, l = len(rows), len(columns)
    tables = np.empty((k, l, count), np.int64)
    in_row, in_column = (np.repeat(sizes[:, None], count, axis=1) for sizes in (rows, columns))
    # For each row, `pool` counts the items that are left in the columns that it has yet to visit.
    pool = np.repeat((rows[::-1].cumsum()[::-1])[:, None], count, axis=1)
    for diagonal in range(k + l - 3 if min(k, l) > 1 else 0):
        i = np.arange(max(diagonal - l + 2, 0), min(diagonal + 1, k - 1))
        j = diagonal - i
        available = in_column[j]
        pool[i] -= available
        tables[i, j] = drawn = rng.hypergeometric(available, pool[i], in_row[i])
        in_row[i] -= drawn
        in_column[j] -= drawn
    tables[:-1, -1] = in_row[:-1]
    in_column[-1] -= in_row[:-1].sum(axis=0)
    tables[-1] = in_column
    return tables.transpose(2, 0, 1)
