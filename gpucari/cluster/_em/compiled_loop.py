"""EM compiled by Numba, one start at a time. It takes the same steps as the loop on arrays."""

from typing import Any

import numpy as np

from gpucari._backends.numba.jit import kernel
from gpucari._support.threads import stop_if_interrupted
from gpucari.cluster._data.batch import Batch
from gpucari.cluster._em.compiled_step import (
    add_up,
    e_step,
    extrapolate,
    jitable,
    m_step,
    new_workspace,
    take_statistics,
)
from gpucari.cluster._em.compiled_sums import copy, inlined, lines_of, vectorised
from gpucari.cluster._em.objectives import Objective
from gpucari.cluster._em.state import LOG, Starts
from gpucari.cluster._em.stopping import (
    MAX_STEPS,
    end_turn,
    momentum,
    negligible_gain,
    takes_another_step,
)

for _function in (end_turn, negligible_gain, momentum, takes_another_step):
    jitable(_function)

# The kernel cannot be interrupted, so it returns after about so many multiplications.
_PRODUCTS_PER_CALL = 2**30
_LOG_ENTRIES_PER_CALL = 2**14
# Hard steps update the statistics, and take them afresh once in so many turns. The kernel returns
# only then, so that the rounding of a start does not depend on the others in its call.
_TURNS_PER_ROUND = 8


def run_em(batch: Batch, objective: Objective, starts: Starts, states: np.ndarray) -> np.ndarray:
    """Improve the running starts in place until each has stopped, and return their log."""
    lines = lines_of(batch)
    k, l = (memberships.shape[1] for memberships in starts.memberships)
    products_for_statistics = max(k, l) * lines[0].values.size // len(batch.tables)
    products_for_steps = MAX_STEPS * k * l * max(batch.shape)
    turns_per_call = _PRODUCTS_PER_CALL // (products_for_statistics + products_for_steps) + 1
    exposures = tuple(batch.exposures)
    memberships = tuple(starts.memberships)
    rows, columns = memberships[0][0], memberships[1][0]
    workspaces = (
        new_workspace(objective.family, batch.has_missing, rows, columns),
        new_workspace(objective.family, batch.has_missing, columns, rows),
    )
    log = np.empty(_LOG_ENTRIES_PER_CALL, LOG)
    logs = [np.empty(0, LOG)]
    while states["running"].any():
        stop_if_interrupted()
        n_logged = _take_turns(
            lines,
            exposures,
            objective,
            starts.table_indices,
            memberships,
            workspaces,
            states,
            turns_per_call,
            log,
        )
        logs.append(log[:n_logged].copy())
    return np.concatenate(logs)


@kernel
def _take_turns(
    lines: Any,
    exposures: Any,
    objective: Objective,
    table_indices: np.ndarray,
    memberships: Any,
    workspaces: Any,
    states: np.ndarray,
    n_turns: int,
    log: np.ndarray,
) -> int:
    """Take about so many turns, start after start. Return how many entries they logged."""
    # Updates leave rounding errors, which would pass for cells in a block that has none. Only soft
    # steps and missing cells give such blocks.
    may_update = not objective.soft and not lines[0].has_missing
    n_logged = 0
    for start in range(len(states)):
        while states[start]["running"]:
            turn_of_round = states[start]["turns"] % _TURNS_PER_ROUND
            is_log_full = n_logged + _TURNS_PER_ROUND * MAX_STEPS >= len(log)
            if turn_of_round == 0 and (n_turns <= 0 or is_log_full):
                return n_logged
            axis = turn_of_round % 2
            work = workspaces[axis]
            take_statistics(
                work,
                lines,
                exposures,
                table_indices[start],
                memberships[1 - axis][start],
                axis,
                may_update and turn_of_round >= 2,
            )
            n_logged += _take_turn(
                work, objective, memberships[axis][start], states, start, log[n_logged:]
            )
            n_turns -= 1
    return n_logged


@inlined
def _take_turn(
    work: Any,
    objective: Objective,
    memberships: np.ndarray,
    states: np.ndarray,
    start: int,
    log: np.ndarray,
) -> int:
    """Take steps on one axis, and return how many entries they logged."""
    state = states[start]
    axis = state["turns"] % 2
    label_terms = state["label_terms"]
    add_up(work, memberships)
    likelihood, _ = m_step(work, objective, state["least_variance"])
    state["association"] = likelihood - state["baseline"]
    n_logged = 0
    if not state["turns"]:
        _log_criterion(state, start, log[n_logged])
        n_logged += 1

    # A step that is taken only exchanges these two, so the result may end in the spare array.
    current, proposal = memberships, work.spare_memberships
    is_in_spare = False
    turn_gain = 0.0
    n_steps = 0
    while True:
        entropy = e_step(work, objective, current, proposal)
        likelihood, proportions_gain = m_step(work, objective, state["least_variance"])
        n_steps += 1
        association = likelihood - state["baseline"]
        label_term = proportions_gain + entropy
        gain = association - state["association"] + (label_term - label_terms[axis])
        if gain > 0:  # momentum, or filling an empty cluster, can lower the criterion
            current, proposal = proposal, current
            is_in_spare = not is_in_spare
            state["association"] = association
            label_terms[axis] = label_term
            turn_gain += gain
            _log_criterion(state, start, log[n_logged])
            n_logged += 1
        if not takes_another_step(state, n_steps, gain):
            break
        if objective.soft:
            extrapolate(work, momentum(n_steps))

    if is_in_spare:
        for k in range(len(memberships)):
            copy(current[k], memberships[k])
    end_turn(state, turn_gain)
    return n_logged


@vectorised
def _log_criterion(state: Any, start: int, entry: Any) -> None:
    """Add up a start's criterion, and log it."""
    label_terms = state["label_terms"]
    state["criterion"] = state["association"] + label_terms[0] + label_terms[1]
    entry["start"] = start
    entry["criterion"] = state["criterion"]
