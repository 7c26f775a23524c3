"""The fitting loop compiled by Numba. It takes the same steps as the loop on arrays."""

from typing import Any

import numpy as np

from gpucari._backends.numba.jit import allocating_kernel
from gpucari._support.threads import stop_if_interrupted
from gpucari.cluster._data.batch import Batch
from gpucari.cluster._em.compiled_step import (
    add_up,
    extrapolate,
    jitable,
    new_axis,
    reassign,
    take_statistics,
    update_weights,
)
from gpucari.cluster._em.compiled_sums import copy, lines_of, vectorised
from gpucari.cluster._em.objectives import Objective
from gpucari.cluster._em.state import (
    LOG,
    MOST_STEPS,
    Starts,
    end_turn,
    least_gain,
    momentum,
    takes_another_step,
)

for _function in (end_turn, least_gain, momentum, takes_another_step):
    jitable(_function)

_WORK = 2**30  # the kernel cannot be interrupted, so it returns after about so many multiplications
_LOG_ENTRIES = 2**14


def run_em(batch: Batch, objective: Objective, starts: Starts, progress: np.ndarray) -> np.ndarray:
    """Improve the running starts in place until each has stopped, and return their log."""
    lines, (k, l) = lines_of(batch), (x.shape[1] for x in starts.memberships)
    products = max(k, l) * lines[0].values.size // len(batch.tables)
    turns = _WORK // (products + MOST_STEPS * k * l * max(batch.shape)) + 1
    given = (
        lines,
        tuple(batch.exposures),
        objective,
        starts.table_indices,
        tuple(starts.memberships),
    )
    log, entries = np.empty(_LOG_ENTRIES, LOG), [np.empty(0, LOG)]
    while progress["running"].any():
        stop_if_interrupted()
        entries.append(log[: _climb(*given, progress, turns, log)].copy())
    return np.concatenate(entries)


@allocating_kernel
def _climb(
    lines: Any,
    exposures: Any,
    objective: Objective,
    table_indices: np.ndarray,
    memberships: Any,
    progress: np.ndarray,
    turns: int,
    log: np.ndarray,
) -> int:
    """Take at most so many `turns`, start after start. Return how many entries they logged."""
    rows, columns = memberships[0][0], memberships[1][0]
    family, has_missing = objective.family, lines[0].has_missing
    axes = (
        new_axis(family, has_missing, rows, columns),
        new_axis(family, has_missing, columns, rows),
    )
    logged = 0
    for start in range(len(progress)):
        while turns and logged + MOST_STEPS < len(log) and progress[start]["running"]:
            which = progress[start]["turns"] % 2
            own, other = memberships[which][start], memberships[1 - which][start]
            take_statistics(axes[which], lines, exposures, table_indices[start], other, which)
            logged += _take_turn(axes[which], objective, own, progress, start, log[logged:])
            turns -= 1
    return logged


@vectorised
def _take_turn(
    axis: Any,
    objective: Objective,
    own: np.ndarray,
    starts: np.ndarray,
    start: int,
    log: np.ndarray,
) -> int:
    """Take steps on one axis, and return how many entries they logged."""
    progress, logged = starts[start], 0
    which, priors = progress["turns"] % 2, progress["label_terms"]
    add_up(axis, own)
    progress["association"] = (
        update_weights(axis, objective, progress["least_variance"])[0] - progress["baseline"]
    )
    if not progress["turns"]:
        _note(progress, start, log[logged])
        logged += 1
    # A step that is taken only exchanges these two, so the result may end in the spare one.
    current, proposal, in_spare = own, axis.proposal, False
    gained, steps = 0.0, 0
    while True:
        entropy = reassign(axis, objective, current, proposal)
        (likelihood, prior), steps = (
            update_weights(axis, objective, progress["least_variance"]),
            steps + 1,
        )
        association, prior = likelihood - progress["baseline"], prior + entropy
        gain = association - progress["association"] + (prior - priors[which])
        if gain > 0:  # filling an empty cluster can lower the criterion
            current, proposal, in_spare = proposal, current, not in_spare
            progress["association"], priors[which] = association, prior
            _note(progress, start, log[logged])
            gained, logged = gained + gain, logged + 1
        if not takes_another_step(progress, steps, gain):
            break
        if objective.soft:
            extrapolate(axis, momentum(steps))
    if in_spare:
        for k in range(len(own)):
            copy(current[k], own[k])
    end_turn(progress, gained)
    return logged


@vectorised
def _note(progress: Any, start: int, entry: Any) -> None:
    """Add up a start's criterion, and log it."""
    priors = progress["label_terms"]
    progress["criterion"] = progress["association"] + priors[0] + priors[1]
    entry["start"], entry["criterion"] = start, progress["criterion"]
