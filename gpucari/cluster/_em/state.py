"""What the two implementations of the fitting loop share: a start's state, and when it stops.

A *step* reassigns every item of one axis, and estimates the parameters again. A *turn* is some
steps on one axis, and a *sweep* is a turn on each. The rules here work field by field, so NumPy
applies them to the records of many starts, and Numba compiles them for one.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

# Steps on one axis at a time. More would gain little while the other axis is still wrong, so a turn
# takes more only as long as each gains more than that axis did in its whole turn.
STEPS, MOST_STEPS = 5, 50
# A start is given up if so many iterations, each as good as its last, would not reach its target.
_PATIENCE = 20
# Differences below these shares of a row's or of the table's exposure are rounding errors.
ITEM_ROUNDING, TABLE_ROUNDING = 1e-12, 1e-14

STATE = np.dtype(
    [
        # These are set before a climb.
        ("baseline", float),  # the likelihood of the table as a single block
        ("least_variance", float),
        ("rounding_error", float),  # the rounding error of a gain
        ("relative_tol", float),  # a gain is next to nothing below this share of the association,
        ("absolute_tol", float),  # if it is also below this
        ("target", float),  # the criterion that it has to beat to be of any use
        ("max_turns", np.int64),
        # These change as it goes on.
        ("association", float),  # what the cells' likelihood has gained over the baseline
        ("label_terms", float, 2),  # of each axis: what its proportions gain, and its entropy
        ("criterion", float),  # the association and both priors
        ("turns", np.int64),
        ("last_gain", float),  # of the last turn
        ("converged", bool),
        ("given_up", bool),
        ("running", bool),
    ],
    align=True,
)
# A log has an entry before each start's first step, and one after every step that it takes.
LOG = np.dtype([("start", np.int64), ("criterion", float)])


class Starts(NamedTuple):
    """Starts that are to be improved, in the order of their tables."""

    table_indices: np.ndarray  # each one's table
    memberships: list[np.ndarray]  # of the rows and of the columns: (starts, clusters, items)

    def at(self, places: np.ndarray | slice) -> "Starts":
        """Return some of these starts: copies, or for a slice views."""
        return Starts(self.table_indices[places], [x[places] for x in self.memberships])

    def with_memberships(self, axis: int, own: np.ndarray) -> "Starts":
        """Return these starts with other memberships on one axis."""
        other = self.memberships[1 - axis]
        return Starts(self.table_indices, [other, own] if axis else [own, other])


def joined(parts: Sequence[Starts]) -> Starts:
    """Put together starts of one size, whose tables are in order."""
    table_indices = np.concatenate([x.table_indices for x in parts])
    memberships = [np.concatenate([x.memberships[axis] for x in parts]) for axis in (0, 1)]
    return Starts(table_indices, memberships)


def least_gain(progress: Any) -> Any:
    """Return the gain of an iteration that counts as next to nothing."""
    share = progress["relative_tol"] * np.abs(progress["association"])
    return np.minimum(share, progress["absolute_tol"]) + progress["rounding_error"]


def takes_another_step(progress: Any, steps: int, gain: Any) -> Any:
    """Tell whether a turn goes on after so many steps, of which the last had this gain."""
    has_room = (steps < STEPS) | ((steps < MOST_STEPS) & (gain > progress["last_gain"]))
    return has_room & (gain > least_gain(progress) / 2)


def momentum(steps: int) -> float:
    """Return the share of the weights' last change that a soft turn adds again, after these steps.

    Where clusters overlap, EM creeps along for thousands of steps. Nesterov's momentum makes that
    dozens. It is safe, because a step that gains nothing is not taken and ends the turn.
    """
    beyond = max(steps - STEPS, 0)
    return beyond / (beyond + 3)


def end_turn(progress: Any, gained: Any) -> None:
    """Count a turn that has `gained` so much, and decide whether there will be another."""
    sweep = gained + progress["last_gain"]  # infinite until both axes have had a turn
    progress["turns"], progress["last_gain"] = progress["turns"] + 1, gained
    progress["converged"] = sweep <= least_gain(progress)
    progress["given_up"] = progress["criterion"] + _PATIENCE * sweep < progress["target"]
    stops = progress["converged"] | progress["given_up"]
    progress["running"] = ~stops & (progress["turns"] < progress["max_turns"])
