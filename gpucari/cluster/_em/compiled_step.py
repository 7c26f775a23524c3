"""The E-step and the M-step, compiled by Numba. `statistics.py` explains the arrays."""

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
    scores,
)
from gpucari.cluster._em.compiled_sums import (
    add_lines,
    add_weighted_sums,
    copy,
    dot,
    fill,
    inlined,
    multiply,
    vectorised,
)
from gpucari.cluster._em.objectives import Objective
from gpucari.cluster._em.state import ITEM_ROUNDING
from gpucari.cluster._em.statistics import Layout, layout_of

jitable = register_jitable(error_model="numpy", no_cfunc_wrapper=True)
for _function in (is_gaussian, least_share, parameters, pooled_variance, scores):
    jitable(_function)

# So many items go through a whole E-step together, while they are in the nearest cache.
_CHUNK = 1024
# From so many weights on, the two products of a step are left to BLAS. Below it, a call would cost
# more than it saves, and threads would queue for a lock inside BLAS.
_WEIGHTS_FOR_BLAS = 128
# Odds below exp(-34), or 2e-15, count as 0, so that the sums can skip them.
_LEAST_LOG_ODDS = -34
# A product of normalisers is turned into a logarithm before it could overflow.
_LARGEST_PRODUCT = 1e200


class Workspace(NamedTuple):
    """The arrays in which the turns of one axis work."""

    layout: Layout
    statistics: np.ndarray  # (statistics, items)
    flat_statistics: np.ndarray  # the same memory
    other_exposures: np.ndarray
    totals: np.ndarray  # (clusters, statistics)
    weights: np.ndarray  # (clusters, statistics)
    previous_weights: np.ndarray  # those of the M-step before
    spare_memberships: np.ndarray
    top_scores: np.ndarray  # each item's highest
    scratch: np.ndarray  # (2, items)
    counted: np.ndarray  # the other axis's memberships from which the statistics were taken


def new_workspace(
    family: int, has_missing: bool, memberships: np.ndarray, other_memberships: np.ndarray
) -> Workspace:
    """Allocate the arrays for memberships of these shapes."""
    n_clusters, n_items = memberships.shape
    layout = layout_of(family, has_missing, len(other_memberships))
    n_statistics = layout.size + 1
    statistics = np.empty((n_statistics, n_items))
    statistics[layout.size] = 1
    return Workspace(
        layout,
        statistics,
        statistics.reshape(statistics.size),
        np.empty(len(other_memberships)),
        np.empty((n_clusters, n_statistics)),
        np.empty((n_clusters, n_statistics)),
        np.zeros((n_clusters, n_statistics)),
        np.empty((n_clusters, n_items)),
        np.empty(n_items),
        np.empty((2, n_items)),
        np.empty(other_memberships.shape),
    )


@inlined
def take_statistics(
    work: Any,
    lines: Any,
    exposures: Any,
    table_index: int,
    other_memberships: np.ndarray,
    axis: int,
    from_changes: bool,
) -> None:
    """Write the statistics of the rows (`axis` 0) or columns, given the other memberships.

    `from_changes` updates them from the items that have moved since the last call, which after the
    first hard steps are few.
    """
    sums = work.statistics[: work.layout.exposure]
    of_other_items = exposures[1 - axis][table_index]
    if not from_changes:
        for s in range(len(sums)):
            fill(sums[s], 0.0)
        copy(exposures[axis][table_index], work.statistics[work.layout.exposure])
    changes = work.counted
    for l in range(len(other_memberships)):
        memberships = other_memberships[l]
        work.other_exposures[l] = lines[axis].base * dot(memberships, of_other_items)
        for j in range(len(memberships)):
            changes[l, j] = memberships[j] - work.counted[l, j] if from_changes else memberships[j]
    add_weighted_sums(lines[axis], table_index, changes, sums)
    for l in range(len(other_memberships)):
        copy(other_memberships[l], work.counted[l])


@helper
def _uses_blas(work: Any) -> bool:
    return work.weights.size >= _WEIGHTS_FOR_BLAS


@vectorised
def add_up(work: Any, memberships: np.ndarray) -> None:
    """Add up the statistics of all the items by cluster."""
    if _uses_blas(work):
        multiply(memberships, work.statistics.T, work.totals)
        return
    for first in range(0, memberships.shape[1], _CHUNK):
        _add_chunk(work, memberships, first)


@vectorised
def _add_chunk(work: Any, memberships: np.ndarray, first: int) -> None:
    """Add the statistics of a chunk of items to their clusters' totals. The first resets them."""
    for k in range(len(memberships)):
        chunk = memberships[k][first : first + _CHUNK]
        totals = work.totals[k]
        for s in range(len(totals)):
            part = dot(chunk, work.statistics[s][first:])
            totals[s] = totals[s] + part if first else part


@vectorised
def m_step(work: Any, objective: Objective, least_variance: float) -> tuple[float, float]:
    """Turn the totals into weights. Return the cells' log-likelihood, and the proportions' gain."""
    at = work.layout
    family = objective.family
    n_clusters = len(work.totals)
    n_items = len(work.top_scores)
    has_squares = at.exposure > at.squares
    pooled = _pooled_variance(work, family) if is_gaussian(family) else 1.0
    likelihood = proportions_gain = 0.0
    for k in range(n_clusters):
        totals = work.totals[k]
        weights = work.weights[k]
        fill(weights, 0.0)
        for l in range(at.counts):
            squares = totals[at.squares + l] if has_squares else 0.0
            exposure = _block_exposure(work, k, l)
            mean, variance = parameters(
                family, totals[l], squares, exposure, pooled, least_variance
            )
            weights[l], for_squares, for_exposure = scores(family, mean, variance)
            if at.squares > at.counts:
                weights[at.counts + l] = for_exposure
            if has_squares:
                weights[at.squares + l] = for_squares
            weights[at.exposure] += for_exposure * work.other_exposures[l]
        likelihood += dot(weights, totals)
        if objective.proportions:
            weights[at.size] = np.log(max(totals[at.size] * n_clusters / n_items, TINY))
            proportions_gain += weights[at.size] * totals[at.size]
    return likelihood, proportions_gain


@helper
def _block_exposure(work: Any, k: int, l: int) -> float:
    at = work.layout
    totals = work.totals[k]
    listed = totals[at.counts + l] if at.squares > at.counts else 0.0
    return totals[at.exposure] * work.other_exposures[l] + listed


@vectorised
def _pooled_variance(work: Any, family: int) -> float:
    """Return a Gaussian table's variance within the blocks."""
    between = n_cells = n_blocks = 0.0
    for k in range(len(work.totals)):
        for l in range(work.layout.counts):
            exposure = _block_exposure(work, k, l)
            between += work.totals[k, l] ** 2 / max(exposure, TINY)
            n_cells += exposure
            n_blocks += min(exposure, 1.0)
    return pooled_variance(family, between, n_cells, n_blocks)


@vectorised
def extrapolate(work: Any, share: float) -> None:
    """Add to the weights a share of their change since the last call."""
    for k in range(len(work.weights)):
        weights = work.weights[k]
        previous = work.previous_weights[k]
        for s in range(len(weights)):
            change = weights[s] - previous[s]
            previous[s] = weights[s]
            weights[s] += share * change


@inlined
def e_step(work: Any, objective: Objective, previous: np.ndarray, out: np.ndarray) -> float:
    """Write the memberships that the weights give, add them up, and return their entropy."""
    uses_blas = _uses_blas(work)
    if uses_blas:
        multiply(work.weights, work.statistics, out)
    entropy = 0.0
    for first in range(0, len(work.top_scores), _CHUNK):
        top_scores = work.top_scores[first : first + _CHUNK]
        for k in range(len(out)):
            chunk = out[k][first : first + _CHUNK]
            if not uses_blas:
                _score(work, k, first, chunk)
            if not objective.soft:
                _favour_members(work, previous[k][first:], first, chunk)
            for i in range(len(top_scores)):
                top_scores[i] = chunk[i] if k == 0 or chunk[i] > top_scores[i] else top_scores[i]
        if objective.soft:
            entropy += _softmax(out, first, top_scores, work.scratch)
        else:
            _harden(out, first, top_scores, work.scratch[0])
        if not uses_blas:
            _add_chunk(work, out, first)
    if uses_blas:
        add_up(work, out)
    for k in range(len(out)):
        if not objective.soft and work.totals[k, work.layout.size] == 0:
            _fill_empty_cluster(work, previous, out, k)
    return entropy


@vectorised
def _score(work: Any, k: int, first: int, out: np.ndarray) -> None:
    """Write the scores in cluster `k` of the items from `first` on."""
    fill(out, 0.0)
    add_lines(work.weights[k], work.flat_statistics[first:], len(work.top_scores), out)


@vectorised
def _favour_members(work: Any, is_member: np.ndarray, first: int, scores: np.ndarray) -> None:
    """Let an item move only for more than a rounding error, so that ties cannot make it cycle."""
    rounding = 0.0
    for l in range(len(work.other_exposures)):
        rounding += ITEM_ROUNDING * work.other_exposures[l]
    exposures = work.statistics[work.layout.exposure][first:]
    for i in range(len(scores)):
        scores[i] += is_member[i] * exposures[i] * rounding


@helper
def _exp(x: float) -> float:
    """Return exp(x) for x <= 0, to within 1e-15. A call to the C library cannot be vectorised.

    Taylor's series gives y = exp(x / 256) - 1, and then 1 + y is squared eight times.
    """
    y = x / 256
    y *= 1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720)))))
    for _ in range(8):
        y *= 2 + y
    return 1 + y if x > _LEAST_LOG_ODDS else 0.0


@vectorised
def _softmax(values: np.ndarray, first: int, top_scores: np.ndarray, scratch: np.ndarray) -> float:
    """Turn a chunk of scores into probabilities, and return their entropy.

    An item's entropy is the logarithm of its normaliser, less the mean of its log-odds.
    """
    n_items = len(top_scores)
    normalisers = scratch[0][:n_items]
    weighted_log_odds = scratch[1][:n_items]
    fill(normalisers, 0.0)
    fill(weighted_log_odds, 0.0)
    for k in range(len(values)):
        chunk = values[k][first:]
        for i in range(n_items):
            log_odds = chunk[i] - top_scores[i]
            odds = _exp(log_odds)
            chunk[i] = odds
            normalisers[i] += odds
            weighted_log_odds[i] += odds * log_odds

    log_normalisers = 0.0
    product = 1.0
    for i in range(n_items):  # one logarithm serves many items
        product *= normalisers[i]
        if product > _LARGEST_PRODUCT:
            log_normalisers += np.log(product)
            product = 1.0

    reciprocals = normalisers
    for i in range(n_items):
        reciprocals[i] = 1 / normalisers[i]
    for k in range(len(values)):
        chunk = values[k][first:]
        for i in range(n_items):
            chunk[i] *= reciprocals[i]
    return log_normalisers + np.log(product) - dot(weighted_log_odds, reciprocals)


@vectorised
def _harden(values: np.ndarray, first: int, top_scores: np.ndarray, unplaced: np.ndarray) -> None:
    """Turn a chunk of scores into memberships: each item joins the first cluster with its top."""
    fill(unplaced[: len(top_scores)], 1.0)
    for k in range(len(values)):
        chunk = values[k][first:]
        for i in range(len(top_scores)):
            joins = unplaced[i] if chunk[i] == top_scores[i] else 0.0
            chunk[i] = joins
            unplaced[i] -= joins


@inlined
def _fill_empty_cluster(work: Any, previous: np.ndarray, memberships: np.ndarray, k: int) -> None:
    """Give cluster `k` the item that loses least by joining it, and is not alone."""
    scores_there = work.scratch[0]
    # A bare 0 would be a type of its own, for which Numba would compile _score again.
    first = np.intp(0)
    _score(work, k, first, scores_there)
    _favour_members(work, previous[k], first, scores_there)
    least_loss = np.inf
    donor = item = 0
    for i in range(len(scores_there)):
        loss = work.top_scores[i] - scores_there[i]
        if loss < least_loss:
            for h in range(len(memberships)):
                if memberships[h, i] and work.totals[h, work.layout.size] > 1:
                    least_loss = loss
                    donor, item = h, i
    memberships[donor, item] = 0.0
    memberships[k, item] = 1.0
    add_up(work, memberships)
