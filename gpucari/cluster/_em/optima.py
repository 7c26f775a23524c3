"""Where EM has ended, and the history of the criterion on the way there."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpucari.cluster._em.state import Starts


class _LogPart(NamedTuple):
    """Some entries of one start in a log. They are picked out only if a history is asked for."""

    log: np.ndarray
    start: int
    entries: slice = slice(None)

    def criteria(self) -> np.ndarray:
        return self.log["criterion"][self.log["start"] == self.start][self.entries]


class Optimum(NamedTuple):
    """Where one start ended."""

    memberships: list[np.ndarray]  # of the rows and of the columns: (clusters, items)
    criterion: float  # the gain over a single block, and over equal proportions
    turns: int
    converged: bool
    log_parts: tuple[_LogPart, ...]

    @property
    def n_clusters(self) -> tuple[int, int]:
        """The numbers of row and of column clusters, empty ones included."""
        return len(self.memberships[0]), len(self.memberships[1])

    def continued_by(self, later: "Optimum") -> "Optimum":
        """Return the optimum to which EM went on from here. Its steps join the history."""
        joined = self._followed_by(later, slice(1, None))
        return joined._replace(turns=self.turns + later.turns)

    def replaced_by(self, later: "Optimum") -> "Optimum":
        """Return the optimum to which a move led. The whole move is one entry in the history."""
        return self._followed_by(later, slice(-1, None))

    def _followed_by(self, later: "Optimum", entries: slice) -> "Optimum":
        (part,) = later.log_parts
        return later._replace(
            criterion=max(self.criterion, later.criterion),  # they may differ by rounding alone
            log_parts=(*self.log_parts, part._replace(entries=entries)),
        )

    def history(self) -> np.ndarray:
        """Return the criterion before the first step, and after each step or move that followed."""
        criteria = np.concatenate([part.criteria() for part in self.log_parts])
        criteria[-1] = self.criterion  # which a later run may have rounded otherwise
        return criteria


class Outcomes(NamedTuple):
    """Where some starts ended."""

    starts: Starts
    states: np.ndarray
    log: np.ndarray

    def optimum(self, index: int) -> Optimum:
        """Return one of them, with copies that do not keep the others' memberships alive."""
        state = self.states[index]
        return Optimum(
            [axis[index].copy() for axis in self.starts.memberships],
            float(state["criterion"]),
            int(state["turns"]),
            bool(state["converged"]),
            (_LogPart(self.log, index),),
        )


def starts_at(optima: Sequence[Optimum], table_indices: Sequence[int] | np.ndarray) -> Starts:
    """Return copies of optima of one size as starts, on the tables with these indices."""
    memberships = [np.array([optimum.memberships[axis] for optimum in optima]) for axis in (0, 1)]
    return Starts(np.array(table_indices, np.intp), memberships)
