"""Labels -> records: the main kernel first, and tables in global memory for the pairs it leaves."""

from typing import NamedTuple

import numpy as np

from gpucari._backends import numpy as host
from gpucari._backends.cuda.device import THREADS, WARP, code_type, current_gpu
from gpucari._backends.cuda.evaluation import empty_results, launch_formulas
from gpucari._backends.cuda.reducing import DeviceTables, reduce_tables
from gpucari._backends.cuda.sides import Side, uploaded
from gpucari._backends.tables import dense_cells
from gpucari._program import Program
from gpucari._record import ITEMS, MATCHED, PASSED_OVER, Needs, record_shape
from gpucari._support.arrays import Array, cupy, to_host
from gpucari._support.chunks import slices

_MAIN_WORDS = 4096  # room for 58 x 58 clusters; more would leave too few blocks resident
_SHORT = 4096  # a pair with no more items gets a warp, and a quarter of that room
_GENERAL_LABELS = 2**23  # bounds the tables and codes in global memory, to about 400 MB


class _Job(NamedTuple):
    """So many pairs on the device."""

    a: Side
    b: Side
    pairs: int
    needs: Needs

    @classmethod
    def of(cls, a: Array, b: Array, needs: Needs) -> "_Job":
        x, y = (Side(uploaded(side, needs.drops)) for side in (a, b))
        return cls(x, y, max(len(a), len(b)), needs)

    def take(self, pairs: np.ndarray) -> "_Job":
        return _Job(self.a.take(pairs), self.b.take(pairs), len(pairs), self.needs)


class _Pending(NamedTuple):
    """A record that a kernel is filling, in which some pairs may turn out to be passed over."""

    job: _Job
    record: Array

    def get(self) -> np.ndarray:
        """Return the finished record on the host."""
        return to_host(_finish(*self))


def summarize(a: Array, b: Array, needs: Needs) -> Array:
    """Start the record of two 2-D integer arrays, row by row. One row stands for all."""
    job = _Job.of(a, b, needs)
    return _Pending(job, _start(job))


def evaluate(program: Program, records: dict[int, Array], resident: bool = False) -> Array:
    """Return a row of results for each of a program's, with one wait unless a pair is left."""
    begun = {axis: x.record if isinstance(x, _Pending) else x for axis, x in records.items()}
    pairs = max(record.shape[1] for record in begun.values())
    results = empty_results(program, pairs)
    launch_formulas(program, begun, results)
    fetched = to_host(results[-1:] if resident else results)
    if fetched[-1:].view(np.int64)[0]:
        done = {axis: _finish(*x) if isinstance(x, _Pending) else x for axis, x in records.items()}
        return evaluate(program, done, resident)
    return (results if resident else fetched)[:-1].reshape(-1, pairs)


def summarize_sides(a: Side, b: Side, pairs: int, needs: Needs) -> Array:
    """Return the record of so many pairs on the device."""
    job = _Job(a, b, pairs, needs)
    return _finish(job, _start(job))


def _start(job: _Job, flag: Array = None, warps: bool = True) -> Array:
    """Launch the main kernel, and return the record that it will fill."""
    (a, b, pairs, needs), gpu, n = job, current_gpu(), job.a.labels.shape[1]
    name, parts = _named("summarize_pairs", a, b), gpu.team_size(pairs, n) // THREADS
    parts = parts if parts > 2 else 1  # else a block a pair would idle most of the device
    team = WARP if warps and n <= _SHORT else THREADS
    words = min(_MAIN_WORDS, gpu.shared_words(name))
    room = words * team // THREADS
    record = cupy().empty(record_shape(needs, pairs), np.int64)
    partials = cupy().empty((pairs * parts, room), np.int32) if parts > 1 else None
    common = (*a.arguments(), *b.arguments(), n, needs.value, room, parts, partials, gpu.known)
    if parts > 1:
        gpu.launch(name, pairs * parts, team, *common, None, 0, None, words=words)
    gpu.launch(name, pairs, team, *common, record, len(record), flag, words=words)
    return record


def _finish(job: _Job, record: Array) -> Array:
    """Wait for a record, and fill in the pairs that were passed over."""
    n, left = job.a.labels.shape[1], _passed_over(record)
    for part in slices(len(left), max(_GENERAL_LABELS // max(n, _MAIN_WORDS // 2), 1)):
        chosen = left[part]
        if n <= _SHORT:  # a block has more room than a warp
            record[:, cupy().asarray(chosen)] = retried = _start(job.take(chosen), warps=False)
            chosen = chosen[_passed_over(retried)]
        if len(chosen):
            record[:, cupy().asarray(chosen)] = _summarize_general(*job.take(chosen))
    return record


def _passed_over(record: Array) -> np.ndarray:
    return np.flatnonzero(to_host(record[ITEMS]) == PASSED_OVER)


def _named(kernel: str, a: Side, b: Side) -> str:
    return f"{kernel}<{code_type(a.labels)}, {code_type(b.labels)}>"


def _summarize_general(a: Side, b: Side, pairs: int, needs: Needs) -> Array:
    n = a.labels.shape[1]
    tables = _count(a, b, pairs, n, needs.drops)
    record = reduce_tables(tables, needs)
    if Needs.MATCHING in needs and not tables.can_be_matched():
        matched = host.summarize(
            to_host(a.labels), to_host(b.labels), needs & (Needs.MATCHING | Needs.DROPS)
        )[MATCHED]
        record[MATCHED] = cupy().asarray(matched)
    return record


def _count(a: Side, b: Side, pairs: int, n: int, drops: bool) -> DeviceTables:
    gpu, words = current_gpu(), current_gpu().shared_words("count_dense<u32, u32>")
    (bounds_a, k), (bounds_b, l) = a.bounds(drops), b.bounds(drops)
    if max(k, l) > n or k * l > words:
        (a, k), (b, l), bounds_a, bounds_b = (
            a.without_gaps(drops),
            b.without_gaps(drops),
            None,
            None,
        )
    if k * l > max(dense_cells(n), words):
        tables = DeviceTables.zeros(pairs, k, l, a.labels, b.labels)
        owners = cupy().zeros((pairs, 2 * n), np.int32)
        gpu.launch("count_sparse", pairs, gpu.team_size(pairs, n), *tables.arguments(), owners)
        return tables
    return _count_dense(a, b, pairs, (bounds_a, k), (bounds_b, l))


def _count_dense(
    a: Side, b: Side, pairs: int, x: tuple[Array, int], y: tuple[Array, int]
) -> DeviceTables:
    gpu, n, (bounds_a, k), (bounds_b, l) = current_gpu(), a.labels.shape[1], x, y
    tables, pitch = DeviceTables.zeros(pairs, k, l), k * l | 1
    words = gpu.shared_words(name := _named("count_dense", a, b))
    room = 0 if pitch > words else max(pitch, min(WARP * pitch, _MAIN_WORDS, words))
    arguments = (*a.arguments(), *b.arguments(), n, bounds_a, bounds_b, k, l, room, tables.counts)
    gpu.launch(name, pairs, gpu.team_size(pairs, n), *arguments, words=room)
    return tables


def tabulate(a: Array, b: Array, k: int, l: int) -> Array:
    """Return the (pairs, k, l) tables of codes below `k` and `l`. One row stands for all."""
    pairs, x, y = max(len(a), len(b)), Side(cupy().asarray(a)), Side(cupy().asarray(b))
    return _count_dense(x, y, pairs, (None, k), (None, l)).counts.reshape(pairs, k, l)
