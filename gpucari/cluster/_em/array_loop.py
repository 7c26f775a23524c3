"""The fitting loop on arrays, for many starts and tables side by side, in NumPy or in CuPy.

A step is two matrix products. The blocks' sums are few, so the parameters and all decisions are
worked out on the host. A start that has stopped is left out of the next products.
"""

import numpy as np

from gpucari._support.arrays import Array, namespace, to_host
from gpucari._support.threads import stop_if_interrupted
from gpucari.cluster._data.batch import Batch
from gpucari.cluster._em.memberships import hardened
from gpucari.cluster._em.objectives import Objective
from gpucari.cluster._em.state import (
    ITEM_ROUNDING,
    LOG,
    Starts,
    end_turn,
    momentum,
    takes_another_step,
)
from gpucari.cluster._em.statistics import Statistics, statistics_of


def run_em(batch: Batch, objective: Objective, starts: Starts, progress: np.ndarray) -> np.ndarray:
    """Improve the running starts in place until each has stopped, and return their log."""
    climbing, axis = _Climb(batch, objective, starts, progress), 0
    while len(running := np.flatnonzero(progress["running"])):
        climbing.take_turn(axis, running)
        axis = 1 - axis
    for own, reached in zip(starts.memberships, climbing.memberships, strict=True):
        if reached is not own:
            own[:] = to_host(reached)
    return np.concatenate(climbing.log)


class _Climb:
    """Some starts on their way up one criterion."""

    def __init__(
        self, batch: Batch, objective: Objective, starts: Starts, progress: np.ndarray
    ) -> None:
        self.batch, self.objective, self.table_indices, self.progress = (
            batch,
            objective,
            starts.table_indices,
            progress,
        )
        self.memberships = [batch.xp.asarray(x) for x in starts.memberships]
        self.log = [np.empty(0, LOG)]

    def take_turn(self, axis: int, running: np.ndarray) -> None:
        """Take steps on one axis. Those starts that need no more drop out along the way."""
        progress, objective, going = self.progress, self.objective, running
        own, other = self.memberships[axis][running], self.memberships[1 - axis][running]
        statistics = statistics_of(
            self.batch, axis, other, self.table_indices[running], objective.family
        )
        fitted = statistics.m_step(objective, own)
        progress["association"][running] = fitted.likelihood - progress["baseline"][running]
        if not progress["turns"][running[0]]:
            self._note(running)
        weights = earlier = fitted.weights
        gained, steps = np.zeros(len(progress)), 0
        while True:
            stop_if_interrupted()
            own, entropy = _step(objective, weights, statistics, own)
            fitted, steps = statistics.m_step(objective, own), steps + 1
            association = fitted.likelihood - progress["baseline"][going]
            prior = fitted.prior + entropy
            gains = association - progress["association"][going]
            gains += prior - progress["label_terms"][going, axis]
            # Filling an empty cluster can lower the criterion. Such a step is not taken.
            better = np.flatnonzero(gains > 0)
            taken = going[better]
            self.memberships[axis][taken] = own[better]
            progress["association"][taken] = association[better]
            progress["label_terms"][taken, axis] = prior[better]
            gained[taken] += gains[better]
            self._note(taken)
            left = np.flatnonzero(takes_another_step(progress[going], steps, gains))
            if not len(left):
                break
            weights, change = fitted.weights[left], (fitted.weights - earlier)[left]
            earlier = weights
            if objective.soft:
                weights = weights + momentum(steps) * change
            if len(left) < len(going):
                going, own, statistics = going[left], own[left], statistics.of_starts(left)
        end_turn(ended := progress[running], gained[running])
        progress[running] = ended

    def _note(self, starts: np.ndarray) -> None:
        """Add up the criteria of some starts, and log them."""
        priors, entries = self.progress["label_terms"][starts], np.empty(len(starts), LOG)
        entries["start"] = starts
        entries["criterion"] = self.progress["association"][starts] + priors[:, 0] + priors[:, 1]
        self.progress["criterion"][starts] = entries["criterion"]
        self.log.append(entries)


def _step(
    objective: Objective, weights: np.ndarray, statistics: Statistics, before: Array
) -> tuple[Array, np.ndarray]:
    """Reassign every item once. Return the new memberships, and their entropy."""
    xp, at = namespace(before), statistics.layout
    scores = xp.matmul(xp.asarray(weights), statistics.values)
    if not objective.soft:
        # An item moves only for more than a rounding error, so that ties cannot make it cycle.
        noise = xp.asarray(ITEM_ROUNDING * statistics.other_exposures.sum(axis=1)[:, None, None])
        scores += before * (statistics.values[:, at.exposure : at.size] * noise)
        return hardened(scores), np.zeros(len(weights))
    scores -= scores.max(axis=1, keepdims=True)
    memberships = np.exp(np.maximum(scores, -200.0))  # smaller numbers are slow to multiply
    totals = memberships.sum(axis=1, keepdims=True)
    memberships /= totals
    scores *= memberships
    return memberships, to_host(np.log(totals).sum(axis=(1, 2)) - scores.sum(axis=(1, 2)))
