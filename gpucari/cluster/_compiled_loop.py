"""The fitting loop compiled by Numba. It takes the same steps as the loop on arrays."""

import itertools
from typing import Any

import numpy as np

from gpucari._backends.numba.jit import allocating_kernel
from gpucari.cluster._compiled_step import (
    add_up,
    estimate,
    jitable,
    new_axis,
    reassign,
    take_statistics,
)
from gpucari.cluster._compiled_sums import copy, lines_of, vectorised
from gpucari.cluster._progress import LOG, STEPS, Starts, end_turn, least_gain, takes_another_step
from gpucari.cluster._stages import Stage
from gpucari.cluster._tables import Batch

for _function in (end_turn, least_gain, takes_another_step):
    jitable(_function)

_TURNS = 256  # in one call of the kernel


def climb(batch: Batch, stage: Stage, starts: Starts, progress: np.ndarray) -> np.ndarray:
    """Improve the running starts in place until each has stopped, and return their log."""
    bounds = np.searchsorted(starts.owners, np.arange(len(batch.tables) + 1)).tolist()
    state, entries = (tuple(starts.memberships), progress), [np.empty(0, LOG)]
    log = np.empty(_TURNS * (STEPS + 1), LOG)
    for table, (first, last) in zip(batch.tables, itertools.pairwise(bounds), strict=True):
        start = first
        # One call takes all the starts on a table, because threads queue for the GIL after each.
        while start < last:
            lines = lines_of(table)
            start, logged = _climb(lines, table.exposures, stage, *state, start, last, _TURNS, log)
            entries.append(log[:logged].copy())
    return np.concatenate(entries)


@allocating_kernel
def _climb(
    lines: Any,
    exposures: Any,
    stage: Stage,
    memberships: Any,
    progress: np.ndarray,
    start: int,
    last: int,
    turns: int,
    log: np.ndarray,
) -> tuple[int, int]:
    """Take at most so many `turns`, for the starts on one table from `start` to before `last`.

    Return the first start that is still running, and how many entries the log has got.
    """
    rows, columns = memberships[0][start], memberships[1][start]
    axes = (
        new_axis(stage.family, rows, columns, exposures[0]),
        new_axis(stage.family, columns, rows, exposures[1]),
    )
    logged = 0
    while start < last and turns:
        if not progress[start]["running"]:
            start += 1
            continue
        which = progress[start]["turns"] % 2
        own, other = memberships[which][start], memberships[1 - which][start]
        take_statistics(axes[which], lines[which], other, exposures[1 - which])
        logged += _take_turn(axes[which], stage, own, progress, start, log[logged:])
        turns -= 1
    return start, logged


@vectorised
def _take_turn(
    axis: Any, stage: Stage, own: np.ndarray, starts: np.ndarray, start: int, log: np.ndarray
) -> int:
    """Take steps on one axis, and return how many entries they logged."""
    progress, logged = starts[start], 0
    which, priors = progress["turns"] % 2, progress["priors"]
    add_up(axis, own)
    progress["association"] = estimate(axis, stage)[0] - progress["baseline"]
    if not progress["turns"]:
        _note(progress, start, log[logged])
        logged += 1
    # A step that is taken only exchanges these two, so the result may end in the spare one.
    current, proposal, in_spare = own, axis.proposal, False
    gained, steps = 0.0, 0
    while True:
        entropy = reassign(axis, stage, current, proposal)
        (likelihood, prior), steps = estimate(axis, stage), steps + 1
        association, prior = likelihood - progress["baseline"], prior + entropy
        gain = association - progress["association"] + (prior - priors[which])
        if gain > 0:  # filling an empty cluster can lower the criterion
            current, proposal, in_spare = proposal, current, not in_spare
            progress["association"], priors[which] = association, prior
            _note(progress, start, log[logged])
            gained, logged = gained + gain, logged + 1
        if not takes_another_step(progress, steps, gain):
            break
    if in_spare:
        for k in range(len(own)):
            copy(current[k], own[k])
    end_turn(progress, gained)
    return logged


@vectorised
def _note(progress: Any, start: int, entry: Any) -> None:
    """Add up a start's criterion, and log it."""
    priors = progress["priors"]
    progress["criterion"] = progress["association"] + priors[0] + priors[1]
    entry["start"], entry["criterion"] = start, progress["criterion"]
