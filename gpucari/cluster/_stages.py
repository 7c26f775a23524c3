"""What the two implementations of the fitting loop have in common.

The loop alternates between the axes. While the columns' clusters stay fixed, each row is summed up
by its statistics: its sums over each column cluster, for some families its sums of squares, its
exposure, and a 1. Adding those up by row cluster gives the blocks' sums, and so the parameters. A
row's score in a cluster is a weighted sum of its statistics. The columns then take their turn.

Memberships are a matrix with a row for each cluster, and hold only 0 and 1 if they are hard.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpucari import _families

STEPS = 5  # on one axis before the other gets its turn, whose errors make more steps a waste
# Differences below these shares of a row's or of the table's exposure are rounding errors.
ITEM_NOISE, TABLE_NOISE = 1e-12, 1e-14


class Stage(NamedTuple):
    """A criterion, and the kind of step that improves it."""

    family: int
    proportions: bool = False  # whether the clusters' probabilities are estimated
    soft: bool = False

    def with_warm_ups(self) -> list["Stage"]:
        """Return the stages that lead from a random start up to this one.

        On random labels, estimated proportions or soft steps would merge most clusters, so hard
        steps with equal proportions come first. Only soft steps can then get from clusters of
        similar sizes to very unequal ones.
        """
        plain = Stage(_families.POOLED if self.family == _families.GAUSSIAN else self.family)
        if self == plain:
            return [self]
        return [plain, self] if self.soft else [plain, self._replace(soft=True), self]


class Starts(NamedTuple):
    """Starts that are to be improved, in the order of their tables."""

    owners: np.ndarray  # each one's table
    labels: list[np.ndarray]  # of the rows and of the columns, with shape (starts, items)
    first_stages: np.ndarray


class Outcomes(NamedTuple):
    """Where those starts ended."""

    memberships: list[np.ndarray]  # of the rows and of the columns: (starts, clusters, items)
    criteria: np.ndarray  # the gain over a single block, and over equal proportions
    sweeps: np.ndarray
    converged: np.ndarray
    history: Callable[[int], np.ndarray]  # one start's criterion after each step of the last stage


def one_hot(labels: np.ndarray, clusters: int) -> np.ndarray:
    """Return the hard memberships of labels, with a new axis for the clusters before the last."""
    return (labels[..., None, :] == np.arange(clusters)[:, None]).astype(float)
