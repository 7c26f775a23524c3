"""The loop that all four algorithms share: settle the rows, settle the columns, and again."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpucari.cluster._members import Members
from gpucari.cluster._steps import Axis, Model, State

_STEPS = 5  # before the other axis gets its turn; settling fully against its errors is wasted
_NOISE = 1e-14


class Run(NamedTuple):
    """The outcome of one start."""

    members: list[Members]  # of the rows and of the columns
    lift: np.ndarray
    history: list[float]  # the criterion per count: at the start, and after each step
    sweeps: int
    converged: bool


def alternate(
    tables: tuple[Any, Any], start: Sequence[Members], model: Model, max_iter: int, tol: float
) -> Run:
    """Improve the memberships `start` on a table and its transpose, both CSR."""
    members = list(start)

    def facing(axis: int) -> tuple[Axis, State]:
        sums = members[1 - axis].sum_sparse(tables[1 - axis], tables[axis])
        lines = Axis(model, np.ascontiguousarray(sums))
        return lines, lines.state(members[axis])

    for axis in (0, 1):
        if not members[axis].sizes.all():  # in a given start, or after soft steps
            lines, state = facing(axis)
            members[axis] = lines.reseeded(members[axis], state)

    history: list[float] = []
    converged = False
    for turn in range(2 * max_iter):
        axis = turn % 2
        lines, state = facing(axis)
        other_prior, first = model.prior(members[1 - axis]) / lines.total, state
        history = history or [state.criterion + other_prior]
        for _ in range(_STEPS):
            before, state = state, lines.improve(state)
            if state is not before:
                history.append(state.criterion + other_prior)
            if _settled(before, state, tol):
                break
        members[axis] = state.members
        if converged := turn > 0 and _settled(first, state, tol):
            break
    return Run(members, state.lift.T if axis else state.lift, history, turn // 2 + 1, converged)


def _settled(before: State, after: State, tol: float) -> bool:
    return after.criterion - before.criterion <= tol * after.association + _NOISE
