"""What the two implementations of the fitting loop share: a start's state, and when it stops.

A *step* reassigns every item of one axis, and estimates the parameters again. A *turn* is some
steps on one axis, and a *sweep* is a turn on each. The rules here work field by field, so NumPy
applies them to the records of many starts, and Numba compiles them for one.
"""

from typing import Any, NamedTuple

import numpy as np

# Steps on one axis at a time. More would gain little while the other axis is still wrong.
STEPS = 5
# Differences below these shares of a row's or of the table's exposure are rounding errors.
ITEM_NOISE, TABLE_NOISE = 1e-12, 1e-14

PROGRESS = np.dtype(
    [
        # These are set before a climb.
        ("baseline", float),  # the likelihood of the table as a single block
        ("noise", float),  # the rounding error of a gain
        ("tol", float),  # a gain below this share of the association is next to nothing
        ("most_turns", np.int64),
        # These change as it goes on.
        ("association", float),  # what the cells' likelihood has gained over the baseline
        ("priors", float, 2),  # of each axis: what its proportions gain, and its entropy
        ("criterion", float),  # the association and both priors
        ("turns", np.int64),
        ("converged", bool),
        ("running", bool),
    ],
    align=True,
)
# A log has an entry before each start's first step, and one after every step that it takes.
LOG = np.dtype([("start", np.int64), ("criterion", float)])


class Starts(NamedTuple):
    """Starts that are to be improved, in the order of their tables."""

    owners: np.ndarray  # each one's table
    memberships: list[np.ndarray]  # of the rows and of the columns: (starts, clusters, items)


def least_gain(progress: Any) -> Any:
    """Return the gain that counts as next to nothing."""
    return progress["tol"] * np.abs(progress["association"]) + progress["noise"]


def takes_another_step(progress: Any, steps: int, gain: Any) -> Any:
    """Tell whether a turn goes on after so many steps, of which the last had this gain."""
    return (steps < STEPS) & (gain > least_gain(progress))


def end_turn(progress: Any, gained: Any) -> None:
    """Count a turn that has `gained` so much, and decide whether there will be another."""
    progress["turns"] += 1
    progress["converged"] = (progress["turns"] > 1) & (gained <= least_gain(progress))
    progress["running"] = ~progress["converged"] & (progress["turns"] < progress["most_turns"])
