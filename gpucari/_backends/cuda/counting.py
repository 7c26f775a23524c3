"""Labels -> records: the main kernel first, and tables in global memory for the pairs it leaves."""

import numpy as np

from gpucari._backends import numpy as host
from gpucari._backends.cells import dense_cells
from gpucari._backends.cuda.device import OFFERS, THREADS, WARP, current_gpu
from gpucari._backends.cuda.reducing import DeviceTables, reduce_tables
from gpucari._backends.cuda.sides import Side, uploaded
from gpucari._record import MATCHED, SQUARES, Needs, record_shape
from gpucari._support.arrays import Array, cupy, to_host
from gpucari._support.chunks import slices

_MAIN_WORDS = 4096  # room for 58 x 58 clusters; more would leave too few blocks resident
_GENERAL_LABELS = 2**23  # bounds the tables and codes in global memory, to about 400 MB


def summarize(a: Array, b: Array, needs: Needs) -> Array:
    """Return the record of two 2-D integer arrays, row by row. One row stands for all."""
    return summarize_sides(Side(uploaded(a)), Side(uploaded(b)), max(len(a), len(b)), needs)


def summarize_sides(a: Side, b: Side, pairs: int, needs: Needs) -> Array:
    """Return the record of so many pairs on the device."""
    gpu, n = current_gpu(), a.labels.shape[1]
    record = cupy().zeros(record_shape(needs, pairs), np.int64)
    if gpu.team_size(pairs, n) > 2 * THREADS:  # a block a pair would idle most of the device
        left = np.arange(pairs)
    else:
        name = f"summarize_pairs<{next(offer for offer in OFFERS if needs in offer).value}>"
        room, sides = min(_MAIN_WORDS, gpu.shared_words), (*a.arguments(), *b.arguments())
        gpu.launch(name, pairs, THREADS, *sides, n, needs.value, room, record, words=room)
        left = np.flatnonzero(to_host(record[SQUARES]) == 0)
    for part in slices(len(left), max(_GENERAL_LABELS // max(n, gpu.shared_words // 8), 1)):
        chosen = left[part]
        general = _summarize_general(a.take(chosen), b.take(chosen), len(chosen), needs)
        record[:, cupy().asarray(chosen)] = general
    return record


def _summarize_general(a: Side, b: Side, pairs: int, needs: Needs) -> Array:
    n = a.labels.shape[1]
    tables = _count(a, b, pairs, n)
    record = reduce_tables(tables, n, needs)
    if Needs.MATCHING in needs and not tables.can_be_matched():
        matched = host.summarize(to_host(a.labels), to_host(b.labels), Needs.MATCHING)[MATCHED]
        record[MATCHED] = cupy().asarray(matched)
    return record


def _count(a: Side, b: Side, pairs: int, n: int) -> DeviceTables:
    gpu = current_gpu()
    team, most_cells = gpu.team_size(pairs, n), max(dense_cells(n), gpu.shared_words)
    (bounds_a, k), (bounds_b, l) = a.bounds(), b.bounds()
    if max(k, l) > n or k * l > gpu.shared_words:
        (a, k), (b, l), bounds_a, bounds_b = a.without_gaps(), b.without_gaps(), None, None
    if k * l > most_cells:
        tables = DeviceTables.zeros(pairs, k, l, a.labels, b.labels)
        owners = cupy().zeros((pairs, 2 * n), np.int32)
        gpu.launch("count_sparse", pairs, team, *tables.arguments(), owners)
        return tables
    return _count_dense(a, b, pairs, (bounds_a, k), (bounds_b, l))


def _count_dense(
    a: Side, b: Side, pairs: int, x: tuple[Array, int], y: tuple[Array, int]
) -> DeviceTables:
    gpu, n, (bounds_a, k), (bounds_b, l) = current_gpu(), a.labels.shape[1], x, y
    tables, pitch = DeviceTables.zeros(pairs, k, l), k * l | 1
    room = 0 if pitch > gpu.shared_words else max(pitch, min(WARP * pitch, _MAIN_WORDS))
    room = min(room, gpu.shared_words)
    arguments = (*a.arguments(), *b.arguments(), n, bounds_a, bounds_b, k, l, room, tables.counts)
    gpu.launch("count_dense", pairs, gpu.team_size(pairs, n), *arguments, words=room)
    return tables


def tabulate(a: Array, b: Array, k: int, l: int) -> Array:
    """Return the (pairs, k, l) tables of codes below `k` and `l`. One row stands for all."""
    pairs, x, y = max(len(a), len(b)), Side(cupy().asarray(a)), Side(cupy().asarray(b))
    return _count_dense(x, y, pairs, (None, k), (None, l)).counts.reshape(pairs, k, l)
