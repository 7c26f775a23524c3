"""Turning labels into records on the GPU.

Counting starts at once, on a range of labels that is guessed from a sample. A kernel passes over
any pair with a label outside that range, and such pairs are then renumbered and counted again.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpucari._backends.cuda import draws as drawing
from gpucari._backends.cuda.device import (
    FROM_TABLES,
    PACKED_ITEMS,
    checked,
    columns_on_host,
    sample_of,
)
from gpucari._backends.cuda.evaluation import run_program
from gpucari._backends.cuda.launches import FEW, Pairs, count_dense, count_sparse, count_tables
from gpucari._backends.cuda.reducing import Output
from gpucari._backends.cuda.sides import CodedSide
from gpucari._backends.loading import NUMPY, give_up
from gpucari._backends.recipes import Draws
from gpucari._backends.tables import tables_from_items
from gpucari._backends.wide import record_with_limbs
from gpucari._program import Program
from gpucari._record import (
    ITEMS,
    MATCHED,
    MAX_WEIGHT,
    PASSED_OVER,
    SQUARE_LIMBS,
    Needs,
    Weights,
    fields_for,
    record_shape,
)
from gpucari._support.arrays import Array, cupy, label_dtype, to_host
from gpucari._support.chunks import slices
from gpucari._support.codes import bounded_codes

_GENERAL_LABELS = 2**23  # bounds the tables and codes of pairs that are counted again, to 400 MB
# The most cells of contingency tables that lie in global memory at once.
_MOST_CELLS = 2**25
# Even a short pair's table may take as much room as that of a pair with this many items.
_SHORTEST = 2**12


class _Pending(NamedTuple):
    """A record that a kernel is filling, in which some pairs may turn out to be passed over."""

    pairs: Pairs
    needs: Needs
    record: Array

    def finished(self) -> Array:
        """Wait for the record, and count the pairs that were passed over."""
        left = np.flatnonzero(to_host(self.record[ITEMS]) < 0)
        for part in slices(len(left), max(_GENERAL_LABELS // max(self.pairs.n, _SHORTEST), 1)):
            taken = self.pairs.take(left[part])
            drops = self.needs.drops
            exact = taken._replace(a=taken.a.without_gaps(drops), b=taken.b.without_gaps(drops))
            count = count_dense if exact.is_dense() else count_sparse
            self.record[:, cupy().asarray(left[part])] = _counted(count, exact, self.needs)
        return self.record

    def get(self) -> np.ndarray:
        """Return the finished record on the host."""
        return to_host(self.finished())


def summarize(a: Array | Draws, b: Array | Draws, needs: Needs) -> Array:
    """Start counting two 2-D integer arrays, row by row. A single row is paired with every row."""
    for reference, copies, transposed in ((a, b, False), (b, a, True)):
        if not isinstance(copies, Draws) or isinstance(reference, Draws) or len(reference) > 1:
            continue
        if (record := _count_as_drawn(reference, copies, needs, transposed)) is not None:
            return record
    x, y = (
        CodedSide(drawing.draw(side), 0, side.recipe.k)
        if isinstance(side, Draws)
        else CodedSide.of(side, needs.drops)
        for side in (a, b)
    )
    return _start(Pairs(x, y), needs)


def summarize_weighted(a: Array, b: Array, needs: Needs, weights: Weights) -> Array:
    """Return the record of two 2-D integer arrays whose items have weights."""
    x, y = (CodedSide.of(side, needs.drops) for side in (a, b))
    return _start(Pairs(x, y, weights=weights), needs).finished()


def prepare(labels: Array, needs: Needs) -> CodedSide:
    """Upload a block of partitions, and renumber it if it has many clusters, once for all pairs."""
    side = CodedSide.of(labels, needs.drops)
    if side.k <= FEW:
        return side
    side = side.without_gaps(needs.drops)
    return side._replace(labels=side.labels.astype(label_dtype(side.k)))


def summarize_all_pairs(a: CodedSide, b: CodedSide, needs: Needs, memo: dict[int, Any]) -> Array:
    """Start the record of all pairs of two prepared blocks, in row-major order."""
    return _start(Pairs(a, b, crossed=True), needs)


def evaluate(program: Program, records: dict[int, Array], resident: bool = False) -> Array:
    """Return a row for each of a program's results.

    This waits for the GPU once, or again if some pair has to be counted a second time.
    """
    begun = {axis: x.record if isinstance(x, _Pending) else x for axis, x in records.items()}
    if (results := run_program(program, begun, resident)) is None:
        done = {axis: x.finished() if isinstance(x, _Pending) else x for axis, x in records.items()}
        results = run_program(program, done, resident)
    if results is None:
        raise give_up("cuda", "its self-check failed: a kernel left pairs uncounted")
    return results


def tabulate(a: Array, b: Array, k: int, l: int, weights: np.ndarray | None = None) -> Array:
    """Return the (pairs, k, l) contingency tables of codes below `k` and `l`."""
    x, y = (cupy().ascontiguousarray(cupy().asarray(side)) for side in (a, b))
    # The weights' total is not known here, so the tables get cells of 64 bits.
    wide_weights = None if weights is None else Weights(weights, MAX_WEIGHT, None)
    pairs = Pairs(CodedSide(x, 0, k), CodedSide(y, 0, l), weights=wide_weights)

    def compare(tables: Array) -> tuple[np.ndarray, np.ndarray, int]:
        part = sample_of(pairs.size, pairs.n + k * l)
        first, second = pairs.on_host(np.arange(part.start, part.stop))
        return to_host(tables[part]), NUMPY.tabulate(first, second, k, l, weights), first.size

    return checked(lambda: count_tables(pairs), compare)


def _start(pairs: Pairs, needs: Needs) -> _Pending:
    a, b, crossed, weights = pairs
    if not pairs.is_dense():
        shape = record_shape(needs, pairs.size, weights is not None and weights.is_wide)
        return _Pending(pairs, needs, cupy().full(shape, PASSED_OVER, np.int64))
    cells = a.k * b.k
    rows = len(a.labels) if crossed else pairs.size
    in_global_memory = cells > _SHORTEST or pairs.n >= PACKED_ITEMS or weights is not None
    kept = in_global_memory or bool(needs & FROM_TABLES)
    step = max(_MOST_CELLS // (cells * pairs.size // rows), 1) if kept else rows
    if step >= rows:
        return _Pending(pairs, needs, _counted(count_dense, pairs, needs))
    runs = (np.arange(run.start, run.stop) for run in slices(rows, step))
    groups = (pairs._replace(a=a.take(run)) if crossed else pairs.take(run) for run in runs)
    records = [_counted(count_dense, group, needs) for group in groups]
    return _Pending(pairs, needs, np.concatenate(records, axis=1))


def _counted(count: Callable[[Pairs, Needs], Output], pairs: Pairs, needs: Needs) -> Array:
    def run() -> Array:
        output = count(pairs, needs)
        output.search_tables()
        if Needs.MATCHING in needs and not output.can_be_matched():
            for_matching = needs & (Needs.MATCHING | Needs.DROPS)
            for part in slices(pairs.size, max(_GENERAL_LABELS // pairs.n, 1)):
                a, b = pairs.on_host(np.arange(part.start, part.stop))
                matched = _on_numpy(a, b, for_matching, pairs.weights)[MATCHED]
                output.record[MATCHED, part] = cupy().asarray(matched)
        return output.record

    return checked(
        run, lambda record: _compared(record, pairs.n, needs, pairs.on_host, pairs.weights)
    )


def _count_as_drawn(reference: Array, copies: Draws, needs: Needs, transposed: bool) -> Array:
    def run() -> Array:
        if (output := drawing.count_perturbed(reference, copies, needs, transposed)) is None:
            return None
        output.search_tables()
        return output.record

    def labels(numbers: np.ndarray) -> list[np.ndarray]:
        sides = [to_host(reference), NUMPY.draw(copies.part(slice(numbers[0], numbers[-1] + 1)))]
        return sides[::-1] if transposed else sides

    return checked(run, lambda record: _compared(record, copies.recipe.n, needs, labels))


def _on_numpy(a: np.ndarray, b: np.ndarray, needs: Needs, weights: Weights | None) -> np.ndarray:
    """Return the record that the kernels must give."""
    if weights is None:
        return NUMPY.summarize(a, b, needs)
    x, k = bounded_codes(a, needs.drops)
    y, l = bounded_codes(b, needs.drops)
    reduce = record_with_limbs if weights.is_wide else NUMPY.summarize_tables
    return reduce(tables_from_items(x, y, k, l, weights.counts), needs)


def _compared(
    record: Array,
    n: int,
    needs: Needs,
    labels: Callable[[np.ndarray], list[np.ndarray]],
    weights: Weights | None = None,
) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the record of some sampled pairs, NumPy's record of them, and how many labels."""
    part = sample_of(record.shape[1], n)
    fields = [*fields_for(needs), *range(SQUARE_LIMBS, len(record))]
    ours = columns_on_host(record, part)
    a, b = labels(np.arange(part.start, part.stop))
    theirs = _on_numpy(a, b, needs, weights)
    counted = ours[ITEMS] >= 0
    return ours[fields][:, counted], theirs[fields][:, counted], n * int(counted.sum())
