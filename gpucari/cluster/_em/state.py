"""What both loops keep for each start: its memberships, its criterion, and its limits.

A *step* is an E-step, which reassigns every item of one axis, and an M-step, which estimates the
parameters again. A *turn* is some steps on one axis, and an *iteration* is a turn on each.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# A difference in an item's score below this share of its exposure is a rounding error.
ITEM_ROUNDING = 1e-12
# So is a difference in the criterion below this share of the table's exposure.
TABLE_ROUNDING = 1e-14

# One record for each start. NumPy works on all the records at once, and Numba on one at a time.
STATE = np.dtype(
    [
        # These are set before EM runs.
        ("baseline", float),  # the log-likelihood of the table as a single block
        ("least_variance", float),
        ("rounding_error", float),  # of a gain in the criterion
        # A gain is negligible if it is below both this share of the association and the next field.
        ("relative_tol", float),
        ("absolute_tol", float),
        ("target", float),  # the criterion that the start has to beat to be of any use
        ("max_turns", np.int64),
        ("usual_steps", np.int64),  # of a turn
        # These change as it goes on.
        ("association", float),  # what the cells' log-likelihood has gained over the baseline
        # For each axis, what its proportions gain over equal ones, plus its memberships' entropy.
        ("label_terms", float, 2),
        ("criterion", float),  # the association and both label terms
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
    """Memberships from which EM is to run, in the order of their tables."""

    table_indices: np.ndarray  # each start's table in the batch
    memberships: list[np.ndarray]  # of the rows and of the columns: (starts, clusters, items)

    def at(self, indices: np.ndarray | slice) -> "Starts":
        """Return some of these starts: copies, or for a slice views."""
        return Starts(self.table_indices[indices], [axis[indices] for axis in self.memberships])

    def with_memberships(self, axis: int, memberships: np.ndarray) -> "Starts":
        """Return these starts with other memberships on one axis."""
        both = list(self.memberships)
        both[axis] = memberships
        return Starts(self.table_indices, both)


def joined(parts: Sequence[Starts]) -> Starts:
    """Put together starts of one size, whose tables are in order."""
    table_indices = np.concatenate([part.table_indices for part in parts])
    memberships = [np.concatenate([part.memberships[axis] for part in parts]) for axis in (0, 1)]
    return Starts(table_indices, memberships)
