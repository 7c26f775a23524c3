"""The fitting loop on arrays, for many starts and tables side by side, in NumPy or in CuPy.

A step is two matrix products. The blocks' sums are few, so the parameters and all decisions are
worked out on the host. A start that has converged is left out of the next products.
"""

from typing import NamedTuple

import numpy as np

from gpucari import _families
from gpucari._support.arrays import Array, namespace, to_host
from gpucari.association._measures import logarithm
from gpucari.cluster._stages import (
    ITEM_NOISE,
    STEPS,
    TABLE_NOISE,
    Outcomes,
    Stage,
    Starts,
    one_hot,
)
from gpucari.cluster._tables import Batch


class Estimate(NamedTuple):
    """What follows from the memberships of some starts."""

    means: np.ndarray  # (starts, clusters, clusters of the other axis)
    variances: np.ndarray
    weights: np.ndarray  # of an item's statistics in its score for each cluster
    likelihood: np.ndarray  # of the cells
    prior: np.ndarray  # what the proportions of this axis gain over equal ones


def statistics_of(
    batch: Batch, axis: int, other: Array, owners: np.ndarray, family: int
) -> tuple[Array, np.ndarray]:
    """Return the statistics of one axis's items, and the exposures of the `other`'s clusters."""
    xp, powers = batch.xp, range(1, _families.powers(family) + 1)
    own, across = batch.exposures[axis][owners, None], batch.exposures[1 - axis][owners, :, None]
    parts = [batch.sums(axis, other, owners, power) for power in powers]
    parts.append(xp.asarray(np.concatenate([own, np.ones_like(own)], axis=1)))
    return np.concatenate(parts, axis=1), to_host(xp.matmul(other, xp.asarray(across)))[..., 0]


def sum_by_cluster(memberships: Array, statistics: Array) -> np.ndarray:
    """Return the sums of the items' statistics in each cluster, on the host."""
    return to_host(namespace(memberships).matmul(memberships, statistics.transpose(0, 2, 1)))


def estimate(stage: Stage, totals: np.ndarray, other_exposures: np.ndarray) -> Estimate:
    """Estimate the parameters from the clusters' sums of statistics."""
    width, sizes = other_exposures.shape[1], totals[..., -1]
    sums, squares = totals[..., :width], totals[..., -2 - width : -2]
    exposure = totals[..., -2:-1] * other_exposures[:, None]
    explained = np.zeros((len(totals), 1, 1))
    if stage.family == _families.POOLED:
        explained = (sums**2 / np.maximum(exposure, _families.TINY)).sum((1, 2), keepdims=True)
        explained /= exposure.sum((1, 2), keepdims=True)
    means, variances = _families.parameters(stage.family, sums, squares, exposure, explained)
    *for_powers, for_exposure = _families.scores(stage.family, means, variances)
    for_exposure = (for_exposure * other_exposures[:, None]).sum(axis=2, keepdims=True)
    odds = logarithm(sizes / sizes.mean(axis=1, keepdims=True)) * stage.proportions
    weights = [*for_powers[: _families.powers(stage.family)], for_exposure, odds[..., None]]
    joined = np.concatenate(weights, axis=2)
    likelihood = (joined[..., :-1] * totals[..., :-1]).sum(axis=(1, 2))
    return Estimate(means, variances, joined, likelihood, (odds * sizes).sum(axis=1))


def best_clusters(scores: Array) -> Array:
    """Return the hard memberships that put each item in the first cluster with its top score."""
    clusters = scores.shape[1]
    order = np.arange(clusters, 0, -1, dtype=np.min_scalar_type(clusters))[:, None]
    ranks = (scores == scores.max(axis=1, keepdims=True)) * namespace(scores).asarray(order)
    return (ranks == ranks.max(axis=1, keepdims=True)).astype(np.float64)


def _fill_empty_clusters(memberships: Array, scores: Array) -> None:
    """Give each empty cluster the item that loses least by joining it, and is not alone."""
    for start in np.flatnonzero((to_host(memberships.sum(axis=2)) == 0).any(axis=1)).tolist():
        labels, own = to_host(memberships[start]).argmax(axis=0), to_host(scores[start])
        sizes, losses = np.bincount(labels, minlength=len(own)), own.max(axis=0) - own
        for cluster in np.flatnonzero(sizes == 0):
            item = np.where(sizes[labels] > 1, losses[cluster], np.inf).argmin()
            sizes[labels[item]] -= 1
            labels[item], sizes[cluster] = cluster, 1
        memberships[start] = namespace(memberships).asarray(one_hot(labels, len(own)))


def _step(
    soft: bool, weights: np.ndarray, statistics: Array, before: Array, noise: np.ndarray
) -> tuple[Array, np.ndarray]:
    """Reassign every item once. Return the new memberships, and their entropy."""
    xp = namespace(statistics)
    scores = xp.matmul(xp.asarray(weights), statistics)
    scores -= scores.max(axis=1, keepdims=True)
    if soft:
        memberships = np.exp(np.maximum(scores, -200.0))  # smaller numbers are slow to multiply
        totals = memberships.sum(axis=1, keepdims=True)
        memberships /= totals
        scores *= memberships
        return memberships, to_host(np.log(totals).sum(axis=(1, 2)) - scores.sum(axis=(1, 2)))
    # An item moves only for more than a rounding error, so that ties cannot make it cycle.
    margin = statistics[:, -2:-1] * xp.asarray(noise[:, None, None])
    memberships = best_clusters(scores + before * margin)
    _fill_empty_clusters(memberships, scores)
    return memberships, np.zeros(len(weights))


class _Alternation:
    """The state of some starts, as they go through the stages."""

    def __init__(self, batch: Batch, starts: Starts, clusters: tuple[int, int], tol: float) -> None:
        self.batch, self.owners, self.tol = batch, starts.owners, tol
        self.memberships = [batch.xp.asarray(x) for x in map(one_hot, starts.labels, clusters)]
        count = len(starts.owners)
        self.criteria, self.priors = np.zeros(count), np.zeros((2, count))
        self.sweeps, self.converged = np.zeros(count, int), np.zeros(count, bool)
        self.noise = TABLE_NOISE * np.array([x.exposure for x in batch.tables])[self.owners]
        self.log: list[tuple[np.ndarray, np.ndarray]] = []  # some starts, and their new criteria

    def _harden(self, stage: Stage, active: np.ndarray) -> None:
        """Give every item of the `active` starts its likeliest label."""
        for axis, memberships in enumerate(self.memberships):
            soft = memberships[active]
            _fill_empty_clusters(hard := best_clusters(soft), soft)
            memberships[active], sizes = hard, to_host(hard.sum(axis=2))
            odds = logarithm(sizes / sizes.mean(axis=1, keepdims=True)) * stage.proportions
            self.priors[axis, active] = (odds * sizes).sum(axis=1)

    def run(self, stage: Stage, active: np.ndarray, max_iter: int) -> None:
        """Improve the `active` starts, from their likeliest labels, until each has converged."""
        self._harden(stage, active)
        self.log, self.converged[active] = [], False
        baselines = np.array([x.one_block_likelihood(stage.family) for x in self.batch.tables])
        for turn in range(2 * max_iter):
            self.sweeps[active] = turn // 2 + 1
            settled = self._turn(stage, turn, active, baselines[self.owners]) & (turn > 0)
            self.converged[active[settled]] = True
            if not len(active := active[~settled]):
                break

    def _turn(self, stage: Stage, turn: int, active: np.ndarray, baselines: np.ndarray) -> Array:
        """Take up to STEPS steps on one axis. Tell for which starts they gained next to nothing."""
        axis, starts, gained = turn % 2, active, np.zeros(len(baselines))
        own = self.memberships[axis][active]
        statistics, across = statistics_of(
            self.batch, axis, self.memberships[1 - axis][active], self.owners[active], stage.family
        )
        fitted = estimate(stage, sum_by_cluster(own, statistics), across)
        weights, association = fitted.weights, np.zeros(len(baselines))
        association[active] = fitted.likelihood - baselines[active]
        if not turn:
            self.criteria[active] = association[active] + self.priors[:, active].sum(axis=0)
            self.log.append((active, self.criteria[active]))
        for _ in range(STEPS):
            own, entropy = _step(stage.soft, weights, statistics, own, ITEM_NOISE * across.sum(1))
            fitted = estimate(stage, sum_by_cluster(own, statistics), across)
            prior, new_association = fitted.prior + entropy, fitted.likelihood - baselines[starts]
            gains = new_association - association[starts] + (prior - self.priors[axis, starts])
            # Filling an empty cluster can lower the criterion. Such a step is not taken.
            better, taken = np.flatnonzero(gains > 0), starts[gains > 0]
            self.memberships[axis][taken] = own[better]
            self.priors[axis, taken], association[taken] = prior[better], new_association[better]
            self.criteria[taken] = association[taken] + self.priors[:, taken].sum(axis=0)
            gained[taken] += gains[better]
            self.log.append((taken, self.criteria[taken]))
            going = np.flatnonzero(gains > self.tol * abs(new_association) + self.noise[starts])
            if not len(going):
                break
            weights = fitted.weights[going]
            if len(going) < len(starts):
                starts, across = starts[going], across[going]
                own, statistics = own[going], statistics[going]
        return gained[active] <= self.tol * abs(association[active]) + self.noise[active]


def improve(
    batch: Batch,
    starts: Starts,
    clusters: tuple[int, int],
    stages: list[Stage],
    max_iter: int,
    tol: float,
) -> Outcomes:
    """Take each start through the stages, from its first one on."""
    state = _Alternation(batch, starts, clusters, tol)
    for number, stage in enumerate(stages):
        if len(active := np.flatnonzero(starts.first_stages <= number)):
            state.run(stage, active, max_iter)
    log = state.log
    return Outcomes(
        list(map(to_host, state.memberships)),
        *(state.criteria, state.sweeps, state.converged),
        lambda start: np.concatenate([values[taken == start] for taken, values in log]),
    )
