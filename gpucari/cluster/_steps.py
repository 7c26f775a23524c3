"""Reassigning the lines of one axis, while the clusters of the other stay fixed."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpucari.association._measures import Measure, excess, lift_of, logarithm
from gpucari.cluster._members import Hard, Members, Soft

_ROUNDING = 1e-12  # of a line's score per count
_EMPTY = 0.01  # lines; a soft cluster with less has died out


class Model(NamedTuple):
    """What tells the four algorithms apart."""

    measure: Measure
    proportions: bool = False  # whether the clusters' shares of the lines are estimated
    soft: bool = False

    def warm_ups(self) -> list["Model"]:
        """Return the models that lead up to this one from a random start.

        From noise, estimated proportions or soft steps would merge most clusters. And only soft
        steps get from clusters of like sizes to very unequal ones.
        """
        plain, soft = Model(self.measure), self._replace(soft=True)
        return [] if self == plain else [plain] if self.soft else [plain, soft]

    def prior(self, members: Members) -> float:
        """Return what one axis adds to the log-likelihood or its bound, beyond a constant."""
        return members.entropy + (_log_odds(members) @ members.sizes if self.proportions else 0.0)


def _log_odds(members: Members) -> np.ndarray:
    """Return the log of each cluster's share of the lines, relative to equal shares."""
    return logarithm(members.sizes / members.sizes.mean())


class State(NamedTuple):
    """The members of one axis's clusters, and what follows from them."""

    members: Members
    lift: np.ndarray  # a row for each cluster of this axis
    association: float
    criterion: float  # per count, and without the other axis's prior


class Axis:
    """The lines of one axis, summed over the other's clusters: `sums` has a column a line."""

    def __init__(self, model: Model, sums: np.ndarray) -> None:
        self.model, self.sums = model, sums
        self.line_sums, self.other_sums = sums.sum(axis=0), sums.sum(axis=1)
        self.total, self._noise = float(self.other_sums.sum()), _ROUNDING * self.line_sums

    def state(self, members: Members) -> State:
        """Estimate the parameters from memberships."""
        blocks = members.sum_dense(self.sums).T
        lift = lift_of(blocks, blocks.sum(axis=1, keepdims=True), self.other_sums, self.total)
        association = float(np.vdot(blocks / self.total, self.model.measure(lift)))
        criterion = association + self.model.prior(members) / self.total
        return State(members, lift, association, criterion)

    def improve(self, state: State) -> State:
        """Reassign every line once. The criterion does not fall, and no hard cluster empties."""
        before, weights = state.members, self._weights(state)
        odds = _log_odds(before) if self.model.proportions else np.zeros(len(weights))
        if self.model.soft:
            scores = weights @ self.sums + odds[:, None]
            likelihoods = np.exp(scores - scores.max(axis=0))
            members: Members = Soft(likelihoods / likelihoods.sum(axis=0))
        else:
            assert isinstance(before, Hard)
            members, gains = before.reassigned(weights, odds, self.sums, self._noise)
            if members is before:
                return state
        if members.sizes.min() < _EMPTY:
            reseeded = self.state(self.reseeded(members, state))
            if reseeded.criterion >= state.criterion:  # always, for CROKI2 and CROINFO
                return reseeded
            if not self.model.soft:
                members = _held_back(before, members, gains)
        return self.state(members)

    def _weights(self, state: State) -> np.ndarray:
        """Return what a line adds to the measure in each cluster, for each count of its sums."""
        if self.model.measure is not excess:
            return logarithm(state.lift)
        norms = state.lift**2 @ (self.other_sums / self.total)
        return 2 * state.lift - 1 - norms[:, None]

    def reseeded(self, members: Members, state: State) -> Members:
        """Give each empty cluster one of the lines that their own clusters describe worst."""
        own_lift = lift_of(self.sums, self.line_sums, self.other_sums[:, None], self.total)
        alone = (self.sums * self.model.measure(own_lift)).sum(axis=0)
        misfits = alone - members.own(self._weights(state) @ self.sums)
        empty = np.flatnonzero(members.sizes < _EMPTY)
        seeds = _spare_lines(np.argsort(-misfits, kind="stable"), members.labels)
        return members.moved(np.fromiter(seeds, np.intp, len(empty)), empty)


def _spare_lines(order: np.ndarray, labels: np.ndarray) -> Iterator[int]:
    """Yield lines in this order, but never the last of a cluster."""
    sizes = np.bincount(labels)
    for line in order:
        sizes[labels[line]] -= 1
        if sizes[labels[line]] > 0:
            yield line


def _held_back(before: Members, members: Members, gains: np.ndarray) -> Members:
    """Keep in each cluster that would empty the line that gains least by leaving it."""
    while len(empty := np.flatnonzero(members.sizes == 0)):
        losses = np.where(before.labels == empty[:, None], gains, np.inf)
        members = members.moved(losses.argmin(axis=1), empty)
    return members
