"""The fitting loop compiled by Numba. A start runs to its end without returning to Python.

It takes the same steps as the loop on arrays. Every inner loop runs along the items of one cluster
or one statistic, which lie side by side, so that the compiler can use vector instructions.
"""

import functools
import threading
from typing import Any

import numpy as np
from numba import uint64
from numba.extending import register_jitable

from gpucari._backends.numba.jit import allocating_kernel, helper
from gpucari._families import POOLED, TINY, parameters, powers, scores
from gpucari.cluster._stages import (
    ITEM_NOISE,
    STEPS,
    TABLE_NOISE,
    Outcomes,
    Stage,
    Starts,
    one_hot,
)
from gpucari.cluster._tables import Batch, Table

for _function in (parameters, powers, scores):
    register_jitable(error_model="numpy", no_cfunc_wrapper=True)(_function)

# Sums may be added in any order, which vector instructions need. On one CPU that order is fixed.
_REORDER = {"reassoc", "contract", "nsz"}
vectorised = functools.partial(helper, fastmath=_REORDER, forceinline=False, _nrt=False)
_RUN = 1024  # items that go through a whole step together, while they are in the nearest cache
_UNUSED = np.empty(0, np.int32)
_lock = threading.Lock()


def improve(
    batch: Batch,
    starts: Starts,
    clusters: tuple[int, int],
    stages: list[Stage],
    max_iter: int,
    tol: float,
) -> Outcomes:
    """Take each start through the stages, from its first one on."""
    memberships = list(map(one_hot, starts.labels, clusters))
    ends, family = np.empty((len(starts.owners), 4), np.int64), stages[-1].family
    # One call takes all the starts on a table, because threads queue for the GIL after every call.
    numbers, places = np.nonzero(np.arange(len(stages)) >= starts.first_stages[:, None])
    tasks, histories = np.column_stack([np.array(stages, np.int64)[places], numbers]), []
    for owner in np.unique(starts.owners).tolist():
        table, own = batch.tables[owner], starts.owners == owner
        baseline = table.one_block_likelihood(family)
        limits = min(max_iter, 2**60), float(tol), baseline, TABLE_NOISE * table.exposure
        given = _sides(table, powers(family)), table.exposures, tasks[own[numbers]]
        joined = _fit(*given, *limits, tuple(memberships), ends)
        histories += [joined[first:last] for first, last in ends[own, :2].tolist()]
    criteria = np.array([history[-1] for history in histories])
    return Outcomes(memberships, criteria, ends[:, 2], ends[:, 3] != 0, histories.__getitem__)


def _sides(table: Table, highest_power: int) -> tuple[Any, ...]:
    """Return, for the rows and then the columns, the table with a row for each of the others.

    Each is its values by power, and the indices and row starts of CSR, which are empty if it is
    dense. They are kept with the table, for the threads that fit its other starts.
    """
    with _lock:
        if "sides" not in vars(table):
            if isinstance(table.cells, np.ndarray):
                values = (
                    table.cells[None]
                    if highest_power == 1
                    else np.array([table.cells, table.squares])
                )
                stacks = (
                    np.require(x, None, ["C", "A", "W"])
                    for x in (values.transpose(0, 2, 1), values)
                )
                sides = [(x.reshape(len(x), -1), _UNUSED, _UNUSED) for x in stacks]
            else:
                sides = [
                    (x.data[None], x.indices, x.indptr)
                    for x in (table.cells.T.tocsr(), table.cells)
                ]
                if len({x.dtype for side in sides for x in side[1:]}) > 1:
                    sides = [(x, i.astype(np.int64), j.astype(np.int64)) for x, i, j in sides]
            vars(table)["sides"] = tuple(sides)
    return vars(table)["sides"]


@vectorised
def dot(x: np.ndarray, y: np.ndarray) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@vectorised
def _combine(weights: np.ndarray, rows: np.ndarray, pitch: int, out: np.ndarray) -> None:
    """Write the weighted sum of rows that lie `pitch` apart. Many weights are 0, and skipped."""
    n, waiting = len(out), -1
    for i in range(n):
        out[i] = 0.0
    for j in range(len(weights)):
        if weights[j] != 0 and waiting < 0:
            waiting = j  # two rows at a time halve the reads and writes of the sum
        elif weights[j] != 0:
            a, x, b, y = weights[waiting], rows[waiting * pitch :], weights[j], rows[j * pitch :]
            for i in range(n):
                out[i] += a * x[i] + b * y[i]
            waiting = -1
    if waiting >= 0:
        a, x = weights[waiting], rows[waiting * pitch :]
        for i in range(n):
            out[i] += a * x[i]


@vectorised
def _sum_over(side: Any, other: np.ndarray, out: np.ndarray) -> None:
    """Write each item's sums over the clusters of the `other` axis, for each power in turn."""
    values, indices, starts = side
    if not len(starts):
        for s in range(len(out)):
            _combine(other[s % len(other)], values[s // len(other)], out.shape[1], out[s])
        return
    for s in range(len(out)):
        _combine(other[0][:0], values[0], 0, out[s])  # zeros
    data = values[0]
    for j in range(other.shape[1]):
        for l in range(len(other)):
            weight, sums = other[l, j], out[l]
            if weight != 0:
                for entry in range(uint64(starts[j]), uint64(starts[j + 1])):
                    sums[uint64(indices[entry])] += weight * data[entry]


@vectorised
def _add_up(
    memberships: np.ndarray, statistics: np.ndarray, start: int, stop: int, totals: np.ndarray
) -> None:
    """Add the statistics of a run of items to their clusters' totals. The first resets them."""
    for k in range(len(memberships)):
        for s in range(len(statistics)):
            part = dot(memberships[k][start:stop], statistics[s][start:stop])
            totals[k, s] = totals[k, s] + part if start else part


@vectorised
def _estimate(
    stage: np.ndarray, totals: np.ndarray, across: np.ndarray, n: int, weights: np.ndarray
) -> tuple[float, float]:
    """Write the scores' weights. Return the cells' log-likelihood, and the proportions' gain."""
    (clusters, count), width = totals.shape, len(across)
    family, explained, exposure, likelihood, prior = stage[0], 0.0, 0.0, 0.0, 0.0
    for k in range(clusters):
        for l in range(width * (family == POOLED)):
            explained += totals[k, l] ** 2 / max(totals[k, count - 2] * across[l], TINY)
            exposure += totals[k, count - 2] * across[l]
    explained /= max(exposure, TINY)
    for k in range(clusters):
        total, weight = totals[k], weights[k]
        weight[count - 2] = 0.0
        for l in range(width):
            second = count - 2 - width + l  # the squares, or for most families the sums again
            fitted = parameters(
                family, total[l], total[second], total[count - 2] * across[l], explained
            )
            for_sum, for_squares, for_exposure = scores(family, fitted[0], fitted[1])
            weight[second] = for_squares
            weight[l] = for_sum
            weight[count - 2] += for_exposure * across[l]
        weight[count - 1] = np.log(max(total[count - 1] * clusters / n, TINY)) if stage[1] else 0.0
        likelihood += dot(weight[: count - 1], total[: count - 1])
        prior += weight[count - 1] * total[count - 1]
    return likelihood, prior


@vectorised
def _subtract_top(values: np.ndarray, top: np.ndarray) -> None:
    """Subtract from each item's scores the highest of them."""
    for k in range(len(values)):
        row = values[k]
        for i in range(len(top)):
            top[i] = row[i] if k == 0 or row[i] > top[i] else top[i]
    for k in range(len(values)):
        row = values[k]
        for i in range(len(top)):
            row[i] -= top[i]


@helper
def _exp(x: float) -> float:
    """Return exp(x) for x <= 0, to within 1e-15. A call to the C library cannot be vectorised."""
    y = x / 256
    y *= 1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720)))))
    for _ in range(8):
        y *= 2 + y  # squares 1 + y
    return 1 + y if x > -34 else 0.0


@vectorised
def _soften(values: np.ndarray, out: np.ndarray, start: int, totals: np.ndarray) -> float:
    """Write the probabilities of scores whose top is 0, and return their entropy."""
    entropy, product = 0.0, 1.0
    for k in range(len(values)):
        row, own = values[k], out[k][start:]
        for i in range(len(totals)):
            own[i] = _exp(row[i])
        for i in range(len(totals)):
            totals[i] = totals[i] + own[i] if k else own[i]
    for i in range(len(totals)):  # one logarithm serves many items
        product *= totals[i]
        if product > 1e200:
            entropy, product = entropy + np.log(product), 1.0
    for i in range(len(totals)):
        totals[i] = 1 / totals[i]
    for k in range(len(values)):
        own = out[k][start:]
        for i in range(len(totals)):
            own[i] *= totals[i]
        entropy -= dot(values[k], own)
    return entropy + np.log(product)


@vectorised
def _harden(
    values: np.ndarray, out: np.ndarray, start: int, unplaced: np.ndarray, sizes: np.ndarray
) -> None:
    """Put each item in the first cluster whose score is 0.

    If these are all the items, an empty cluster is then given the one that loses least by joining
    it, and that is not alone.
    """
    clusters, n = values.shape
    for i in range(n):
        unplaced[i] = 1.0
    for k in range(clusters):
        row, own, size = values[k], out[k][start:], 0.0
        for i in range(n):
            own[i] = member = unplaced[i] if row[i] == 0 else 0.0
            unplaced[i] -= member
            size += member
        sizes[k] = size
    for k in range(clusters):
        if sizes[k] == 0 and n == out.shape[1]:
            donor, item = -1, 0
            for i in range(n):
                for h in range(clusters):
                    if out[h, i] and sizes[h] > 1 and (donor < 0 or values[k, i] > values[k, item]):
                        donor, item = h, i
            out[donor, item], out[k, item] = 0.0, 1.0
            sizes[donor], sizes[k] = sizes[donor] - 1, 1.0


@vectorised
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@allocating_kernel
def _fit(
    sides: Any,
    exposures: Any,
    tasks: np.ndarray,
    max_iter: int,
    tol: float,
    baseline: float,
    noise: float,
    memberships: Any,
    ends: np.ndarray,
) -> np.ndarray:
    """Improve the memberships of some starts on one table, and return all their histories.

    A task is a row with the three fields of a stage, and then a start's number. That start's row of
    `ends` gets the two bounds of its history, its sweeps, and whether it converged.
    """
    most = max(memberships[0].shape[1], memberships[1].shape[1])
    longest = max(len(exposures[0]), len(exposures[1]))
    largest = max(memberships[0][0].size, memberships[1][0].size)
    for_scores, for_proposal = np.empty(largest), np.empty(largest)
    for_statistics = np.empty((len(sides[0][0]) * most + 2) * longest)
    for_items, for_clusters, priors = np.empty(longest), np.empty(2 * most), np.empty(2)
    for_blocks, history = np.empty(2 * most * (2 * most + 2)), np.empty(64)
    steps = 0
    for task in range(len(tasks)):
        stage, number = tasks[task], tasks[task, 3]
        for axis in range(2):
            own = memberships[axis][number]
            values, (clusters, n) = for_scores[: own.size].reshape(own.shape), own.shape
            _copy(own.reshape(own.size), for_scores)
            _subtract_top(values, for_items[:n])
            _harden(values, own, 0, for_items[:n], for_clusters)
            priors[axis] = 0.0
            for k in range(clusters * stage[1]):
                priors[axis] += for_clusters[k] * np.log(for_clusters[k] * clusters / n)
        ends[number, 0], turn, converged = steps, 0, False
        while turn < 2 * max_iter and not converged:
            axis = turn % 2
            own, other = memberships[axis][number], memberships[1 - axis][number]
            (clusters, n), width = own.shape, len(other)
            count = powers(stage[0]) * width + 2
            statistics = for_statistics[: count * n].reshape((count, n))
            across = for_clusters[most : most + width]
            proposal = for_proposal[: own.size].reshape(own.shape)
            totals = for_blocks[: clusters * count].reshape((clusters, count))
            weights = for_blocks[totals.size : 2 * totals.size].reshape((clusters, count))
            margin = 0.0
            for l in range(width):
                across[l] = dot(other[l], exposures[1 - axis])
                margin += ITEM_NOISE * across[l]
            _sum_over(sides[axis], other, statistics[: count - 2])
            exposure, ones = exposures[axis], statistics[count - 1]
            _copy(exposure, statistics[count - 2])
            for i in range(n):
                ones[i] = 1.0
            for start in range(0, n, _RUN):
                _add_up(own, statistics, start, start + _RUN, totals)
            association = _estimate(stage, totals, across, n, weights)[0] - baseline
            if steps + STEPS + 1 > len(history):
                history, shorter = np.empty(2 * len(history)), history
                _copy(shorter, history)
            if not turn:
                history[steps], steps = association + priors[0] + priors[1], steps + 1
            gained, swapped = 0.0, False
            for _ in range(STEPS):
                run, start, entropy = _RUN, 0, 0.0
                while start < n:
                    scratch = for_items[: min(run, n - start)]
                    values = for_scores[: clusters * len(scratch)].reshape((clusters, len(scratch)))
                    for k in range(clusters):
                        row, before, sizes = values[k], own[k][start:], exposure[start:]
                        _combine(weights[k], for_statistics[start:], n, row)
                        # A hard item moves only for more than a rounding error, so it cannot cycle.
                        for i in range(0 if stage[2] else len(row)):
                            row[i] += before[i] * sizes[i] * margin
                    _subtract_top(values, scratch)
                    if stage[2]:
                        entropy += _soften(values, proposal, start, scratch)
                    else:
                        _harden(values, proposal, start, scratch, for_clusters)
                    _add_up(proposal, statistics, start, start + run, totals)
                    start += run
                    for k in range(clusters if start >= n > run and not stage[2] else 0):
                        if totals[k, count - 1] == 0:  # filling it takes all the items in one run
                            run, start = n, 0
                likelihood, prior = _estimate(stage, totals, across, n, weights)
                gain = likelihood - baseline - association + (prior + entropy - priors[axis])
                if not gain > 0:  # filling an empty cluster can lower the criterion
                    break
                own, proposal, swapped = proposal, own, not swapped
                association, priors[axis] = likelihood - baseline, prior + entropy
                history[steps] = association + priors[0] + priors[1]
                steps, gained = steps + 1, gained + gain
                if gain <= tol * abs(association) + noise:
                    break
            if swapped:
                _copy(own.reshape(own.size), proposal.reshape(own.size))
            converged = turn > 0 and gained <= tol * abs(association) + noise
            turn += 1
        ends[number, 1], ends[number, 2], ends[number, 3] = steps, (turn + 1) // 2, converged
    return history
