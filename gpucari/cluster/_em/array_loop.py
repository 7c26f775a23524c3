"""EM on arrays, for many starts and tables side by side, in NumPy or in CuPy.

The E-step and the M-step are one matrix product each. The blocks' sums are few, so the parameters
and all decisions are worked out on the host. A start that has stopped is left out of the products.
"""

import numpy as np

from gpucari._support.arrays import Array, namespace, to_host
from gpucari._support.threads import stop_if_interrupted
from gpucari.cluster._data.batch import Batch
from gpucari.cluster._em.memberships import hardened
from gpucari.cluster._em.objectives import Objective
from gpucari.cluster._em.state import ITEM_ROUNDING, LOG, Starts
from gpucari.cluster._em.statistics import Statistics, statistics_of
from gpucari.cluster._em.stopping import end_turn, momentum, takes_another_step

# Log-odds below this are raised to it, because smaller numbers are slow to multiply.
_LEAST_LOG_ODDS = -200.0


def run_em(batch: Batch, objective: Objective, starts: Starts, states: np.ndarray) -> np.ndarray:
    """Improve the running starts in place until each has stopped, and return their log."""
    em = _EM(batch, objective, starts, states)
    axis = 0
    while states["running"].any():
        em.take_turn(axis, np.flatnonzero(states["running"]))
        axis = 1 - axis
    for given, fitted in zip(starts.memberships, em.memberships, strict=True):
        if fitted is not given:  # it lies on a GPU
            given[:] = to_host(fitted)
    return np.concatenate(em.log)


class _EM:
    """Some starts while EM runs on them."""

    def __init__(
        self, batch: Batch, objective: Objective, starts: Starts, states: np.ndarray
    ) -> None:
        self.batch = batch
        self.objective = objective
        self.table_indices = starts.table_indices
        self.states = states
        self.memberships = [batch.xp.asarray(axis) for axis in starts.memberships]
        self.log = [np.empty(0, LOG)]

    def take_turn(self, axis: int, running: np.ndarray) -> None:
        """Take steps on one axis. Those starts that need no more drop out along the way."""
        states = self.states
        objective = self.objective
        memberships = self.memberships[axis][running]
        other_memberships = self.memberships[1 - axis][running]
        statistics = statistics_of(
            self.batch, axis, other_memberships, self.table_indices[running], objective.family
        )
        estimate = statistics.m_step(objective, memberships)
        states["association"][running] = estimate.likelihood - states["baseline"][running]
        if not states["turns"][running[0]]:
            self._log_criteria(running)

        weights = previous_weights = estimate.weights
        turn_gains = np.zeros(len(states))
        stepping = running
        n_steps = 0
        while True:
            stop_if_interrupted()
            memberships, entropy = _e_step(objective, weights, statistics, memberships)
            estimate = statistics.m_step(objective, memberships)
            n_steps += 1
            association = estimate.likelihood - states["baseline"][stepping]
            label_term = estimate.proportions_gain + entropy
            gains = association - states["association"][stepping]
            gains += label_term - states["label_terms"][stepping, axis]

            # Momentum, or filling an empty cluster, can lower the criterion. That step is undone.
            better = np.flatnonzero(gains > 0)
            improved = stepping[better]
            self.memberships[axis][improved] = memberships[better]
            states["association"][improved] = association[better]
            states["label_terms"][improved, axis] = label_term[better]
            turn_gains[improved] += gains[better]
            self._log_criteria(improved)

            going_on = np.flatnonzero(takes_another_step(states[stepping], n_steps, gains))
            if not len(going_on):
                break
            change = (estimate.weights - previous_weights)[going_on]
            weights = previous_weights = estimate.weights[going_on]
            if objective.soft:
                weights = weights + momentum(n_steps) * change
            if len(going_on) < len(stepping):
                stepping = stepping[going_on]
                memberships = memberships[going_on]
                statistics = statistics.of_starts(going_on)

        ended = states[running]
        end_turn(ended, turn_gains[running])
        states[running] = ended

    def _log_criteria(self, starts: np.ndarray) -> None:
        """Add up the criteria of some starts, and log them."""
        of_rows, of_columns = self.states["label_terms"][starts].T
        criteria = self.states["association"][starts] + of_rows + of_columns
        self.states["criterion"][starts] = criteria
        entries = np.empty(len(starts), LOG)
        entries["start"] = starts
        entries["criterion"] = criteria
        self.log.append(entries)


def _e_step(
    objective: Objective, weights: np.ndarray, statistics: Statistics, previous: Array
) -> tuple[Array, np.ndarray]:
    """Reassign every item once. Return the new memberships, and their entropy.

    An item's score in a cluster is its log-probability there, up to a constant. VEM takes the
    softmax of the scores, and CEM the largest.
    """
    xp = namespace(previous)
    scores = xp.matmul(xp.asarray(weights), statistics.values)
    if not objective.soft:
        # An item moves only for more than a rounding error, so that ties cannot make it cycle.
        at = statistics.layout
        exposures = statistics.values[:, at.exposure : at.size]
        rounding = ITEM_ROUNDING * statistics.other_exposures.sum(axis=1)[:, None, None]
        scores += previous * (exposures * xp.asarray(rounding))
        return hardened(scores), np.zeros(len(weights))
    scores -= scores.max(axis=1, keepdims=True)
    memberships = np.exp(np.maximum(scores, _LEAST_LOG_ODDS))
    normalisers = memberships.sum(axis=1, keepdims=True)
    memberships /= normalisers
    scores *= memberships
    entropy = np.log(normalisers).sum(axis=(1, 2)) - scores.sum(axis=(1, 2))
    return memberships, to_host(entropy)
