"""One step of the fitting loop, compiled by Numba: reassign the items, and estimate again."""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from gpucari._backends.numba.jit import helper
from gpucari._families import (
    TINY,
    is_gaussian,
    least_share,
    parameters,
    pooled_variance,
    powers,
    scores,
)
from gpucari.cluster._em.compiled_sums import add_lines, copy, dot, fill, sum_over, vectorised
from gpucari.cluster._em.objectives import Objective
from gpucari.cluster._em.state import ITEM_ROUNDING
from gpucari.cluster._em.statistics import Layout, layout_of

jitable = register_jitable(error_model="numpy", no_cfunc_wrapper=True)
for _function in (is_gaussian, layout_of, least_share, parameters, pooled_variance, powers, scores):
    jitable(_function)

_RUN = 1024  # items that go through a whole step together, while they are in the nearest cache


class Axis(NamedTuple):
    """The arrays in which the turns of one axis work."""

    layout: Layout
    statistics: np.ndarray  # (statistics, items)
    flat_statistics: np.ndarray  # the same memory
    other_exposures: np.ndarray
    totals: np.ndarray  # (clusters, statistics)
    weights: np.ndarray  # (clusters, statistics)
    earlier_weights: np.ndarray  # those of the estimate before
    proposal: np.ndarray  # spare memberships
    tops: np.ndarray  # each item's highest score
    scratch: np.ndarray  # (2, items)


@helper
def new_axis(family: int, has_missing: bool, own: np.ndarray, other: np.ndarray) -> Axis:
    """Allocate the arrays for memberships of these shapes."""
    (clusters, n), at = own.shape, layout_of(family, has_missing, len(other))
    statistics = np.empty((at.size + 1, n))
    fill(statistics[at.size], 1.0)
    return Axis(
        at,
        statistics,
        statistics.reshape(statistics.size),
        np.empty(len(other)),
        np.empty((clusters, at.size + 1)),
        np.empty((clusters, at.size + 1)),
        np.zeros((clusters, at.size + 1)),
        np.empty((clusters, n)),
        np.empty(n),
        np.empty((2, n)),
    )


@vectorised
def take_statistics(
    axis: Any, lines: Any, exposures: Any, table: int, other: np.ndarray, which: int
) -> None:
    """Sum up the items of the rows (`which` 0) or columns, given the `other` memberships."""
    for l in range(len(other)):
        axis.other_exposures[l] = lines[which].base * dot(other[l], exposures[1 - which][table])
    sum_over(lines[which], table, other, axis.statistics[: axis.layout.exposure])
    copy(exposures[which][table], axis.statistics[axis.layout.exposure])


@vectorised
def add_up(axis: Any, memberships: np.ndarray) -> None:
    """Add up the statistics of all the items by cluster."""
    for first in range(0, memberships.shape[1], _RUN):
        _add_run(axis, memberships, first)


@vectorised
def _add_run(axis: Any, memberships: np.ndarray, first: int) -> None:
    """Add the statistics of a run of items to their clusters' totals. The first resets them."""
    for k in range(len(memberships)):
        own, total = memberships[k][first : first + _RUN], axis.totals[k]
        for s in range(len(total)):
            part = dot(own, axis.statistics[s][first:])
            total[s] = total[s] + part if first else part


@vectorised
def update_weights(axis: Any, objective: Objective, least_variance: float) -> tuple[float, float]:
    """Write the scores' weights. Return the cells' log-likelihood, and the proportions' gain."""
    at, clusters, n = axis.layout, len(axis.totals), len(axis.tops)
    pooled = _pooled_variance(axis, objective.family) if is_gaussian(objective.family) else 1.0
    has_squares, likelihood, prior = at.exposure > at.squares, 0.0, 0.0
    for k in range(clusters):
        total, weight = axis.totals[k], axis.weights[k]
        fill(weight, 0.0)
        for l in range(at.counts):
            squares, exposure = total[at.squares + l] if has_squares else 0.0, _exposure(axis, k, l)
            mean, variance = parameters(
                objective.family, total[l], squares, exposure, pooled, least_variance
            )
            weight[l], for_squares, for_exposure = scores(objective.family, mean, variance)
            if at.squares > at.counts:
                weight[at.counts + l] = for_exposure
            if has_squares:
                weight[at.squares + l] = for_squares
            weight[at.exposure] += for_exposure * axis.other_exposures[l]
        likelihood += dot(weight, total)
        if objective.proportions:
            weight[at.size] = np.log(max(total[at.size] * clusters / n, TINY))
            prior += weight[at.size] * total[at.size]
    return likelihood, prior


@helper
def _exposure(axis: Any, k: int, l: int) -> float:
    at, total = axis.layout, axis.totals[k]
    listed = total[at.counts + l] if at.squares > at.counts else 0.0
    return total[at.exposure] * axis.other_exposures[l] + listed


@vectorised
def _pooled_variance(axis: Any, family: int) -> float:
    """Return a Gaussian table's variance within the blocks."""
    between = cells = blocks = 0.0
    for k in range(len(axis.totals)):
        for l in range(axis.layout.counts):
            exposure = _exposure(axis, k, l)
            between += axis.totals[k, l] ** 2 / max(exposure, TINY)
            cells += exposure
            blocks += min(exposure, 1.0)
    return pooled_variance(family, between, cells, blocks)


@vectorised
def extrapolate(axis: Any, share: float) -> None:
    """Add to the weights a share of their change since the last call."""
    for k in range(len(axis.weights)):
        weight, earlier = axis.weights[k], axis.earlier_weights[k]
        for s in range(len(weight)):
            weight[s], earlier[s] = weight[s] + share * (weight[s] - earlier[s]), weight[s]


@vectorised
def reassign(axis: Any, objective: Objective, before: np.ndarray, after: np.ndarray) -> float:
    """Write the memberships that the weights give, add them up, and return their entropy."""
    entropy, n = 0.0, len(axis.tops)
    for first in range(0, n, _RUN):
        tops = axis.tops[first : first + _RUN]
        for k in range(len(after)):
            row = after[k][first : first + _RUN]
            _score(axis, objective, before, k, first, row)
            for i in range(len(tops)):
                tops[i] = row[i] if k == 0 or row[i] > tops[i] else tops[i]
        if objective.soft:
            entropy += _soften(after, first, tops, axis.scratch)
        else:
            _harden(after, first, tops, axis.scratch[0])
        _add_run(axis, after, first)
    for k in range(len(after)):
        if not objective.soft and axis.totals[k, axis.layout.size] == 0:
            _fill_empty_cluster(axis, objective, before, after, k)
    return entropy


@vectorised
def _score(
    axis: Any, objective: Objective, before: np.ndarray, k: int, first: int, out: np.ndarray
) -> None:
    """Write the scores in cluster `k` of the items from `first` on."""
    fill(out, 0.0)
    add_lines(axis.weights[k], axis.flat_statistics[first:], len(axis.tops), out)
    if not objective.soft:
        # An item moves only for more than a rounding error, so that ties cannot make it cycle.
        noise = 0.0
        for l in range(len(axis.other_exposures)):
            noise += ITEM_ROUNDING * axis.other_exposures[l]
        member, exposures = before[k][first:], axis.statistics[axis.layout.exposure][first:]
        for i in range(len(out)):
            out[i] += member[i] * exposures[i] * noise


@helper
def _exp(x: float) -> float:
    """Return exp(x) for x <= 0, to within 1e-15. A call to the C library cannot be vectorised."""
    y = x / 256
    y *= 1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720)))))
    for _ in range(8):
        y *= 2 + y  # squares 1 + y
    return 1 + y if x > -34 else 0.0


@vectorised
def _soften(values: np.ndarray, first: int, tops: np.ndarray, scratch: np.ndarray) -> float:
    """Turn a run of scores into probabilities, and return their entropy."""
    totals, weighted = scratch[0][: len(tops)], scratch[1][: len(tops)]
    fill(totals, 0.0)
    fill(weighted, 0.0)
    for k in range(len(values)):
        row = values[k][first:]
        for i in range(len(tops)):
            score = row[i] - tops[i]
            row[i] = odds = _exp(score)
            totals[i] += odds
            weighted[i] += odds * score
    entropy, product = 0.0, 1.0
    for i in range(len(tops)):  # one logarithm serves many items
        product *= totals[i]
        if product > 1e200:
            entropy, product = entropy + np.log(product), 1.0
    for i in range(len(tops)):
        totals[i] = 1 / totals[i]
    for k in range(len(values)):
        row = values[k][first:]
        for i in range(len(tops)):
            row[i] *= totals[i]
    return entropy + np.log(product) - dot(weighted, totals)


@vectorised
def _harden(values: np.ndarray, first: int, tops: np.ndarray, unplaced: np.ndarray) -> None:
    """Turn a run of scores into memberships: each item joins the first cluster with its top."""
    fill(unplaced[: len(tops)], 1.0)
    for k in range(len(values)):
        row = values[k][first:]
        for i in range(len(tops)):
            row[i] = member = unplaced[i] if row[i] == tops[i] else 0.0
            unplaced[i] -= member


@vectorised
def _fill_empty_cluster(
    axis: Any, objective: Objective, before: np.ndarray, after: np.ndarray, k: int
) -> None:
    """Give cluster `k` the item that loses least by joining it, and is not alone."""
    own_scores = axis.scratch[0]
    _score(axis, objective, before, k, np.intp(0), own_scores)  # a bare 0 would be compiled apart
    least, donor, item = np.inf, 0, 0
    for i in range(len(own_scores)):
        loss = axis.tops[i] - own_scores[i]
        if loss < least:
            for h in range(len(after)):
                if after[h, i] and axis.totals[h, axis.layout.size] > 1:
                    least, donor, item = loss, h, i
    after[donor, item], after[k, item] = 0.0, 1.0
    add_up(axis, after)
