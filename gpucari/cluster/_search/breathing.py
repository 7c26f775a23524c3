"""Making many splits and merges at once, which tables with many clusters need.

EM from the best start typically leaves dozens of clusters in the wrong place, and to mend them one
at a time would take a run of EM for each. So, as in Fritzke's breathing k-means (2020), a *breath*
splits many clusters, lets EM settle them a little, and merges as many again.
"""

import math

import numpy as np

from gpucari.cluster._em.objectives import Objective
from gpucari.cluster._em.optima import Optimum, Outcomes, starts_at
from gpucari.cluster._em.runner import EMRunner
from gpucari.cluster._em.stopping import negligible_gain
from gpucari.cluster._search.moves import moves_on_both_axes
from gpucari.cluster._search.progress import Progress

# The first breaths split this share of the clusters. After one that gains next to nothing, the
# share shrinks by the next factor.
_FIRST_SHARE = 1 / 3
_SHRINKING = 1 / 2
_FEWEST_SPLITS = 2  # a single one is an exchange, which the refinement tries
_TURNS_WHILE_GROWN = 4
# A breath only has to show whether it gains, so its EM stops at this multiple of tol.
_ROUGH_TOLERANCE = 10


def breathe(
    runner: EMRunner, objective: Objective, optima: list[Optimum], progress: Progress
) -> None:
    """Replace each table's optimum by better ones, with ever shallower breaths."""
    for counts in _depths(optima[0].n_clusters):
        table_indices = np.arange(len(optima))
        for _ in range(runner.max_iter):
            outcomes = _breath(runner, objective, optima, table_indices, counts)
            states = outcomes.states
            gains = states["criterion"] - states["target"]
            for start in np.flatnonzero(gains > states["rounding_error"]).tolist():
                table_index = table_indices[start]
                optima[table_index] = optima[table_index].replaced_by(outcomes.optimum(start))
            progress.advance(1)
            progress.found(optima[0].criterion)
            table_indices = table_indices[gains > negligible_gain(states)]
            if not len(table_indices):
                break


def _depths(n_clusters: tuple[int, int]) -> list[tuple[int, ...]]:
    """Return the numbers of row and of column clusters to split, from the deepest breath on."""
    depths: list[tuple[int, ...]] = []
    share = _FIRST_SHARE
    while max(n_clusters) * share >= _FEWEST_SPLITS:
        counts = tuple(math.floor(count * share) for count in n_clusters)
        if counts not in depths:
            depths.append(counts)
        share *= _SHRINKING
    return depths


def _breath(
    runner: EMRunner,
    objective: Objective,
    optima: list[Optimum],
    table_indices: np.ndarray,
    counts: tuple[int, ...],
) -> Outcomes:
    """Take one breath on some tables. Each one's target is the criterion that it has had."""
    starts = starts_at([optima[i] for i in table_indices], table_indices)
    for moves, count in zip(moves_on_both_axes(runner, objective, starts), counts, strict=True):
        # Hard steps keep every cluster in use, which takes an item for each.
        spare_items = runner.host.shape[moves.axis] - moves.clusters.n_clusters
        starts = starts.with_memberships(moves.axis, moves.many_splits(min(count, spare_items)))
    states = runner.initial_state(objective, starts, runner.tol)
    states["max_turns"] = _TURNS_WHILE_GROWN
    runner.run(objective, starts, states)

    grown = moves_on_both_axes(runner, objective, starts, with_cuts=False)
    for moves, n_clusters in zip(grown, optima[0].n_clusters, strict=True):
        surplus = moves.clusters.n_clusters - n_clusters
        starts = starts.with_memberships(moves.axis, moves.many_merges(surplus))
    states = runner.initial_state(objective, starts, runner.tol * _ROUGH_TOLERANCE)
    states["target"] = [optima[i].criterion for i in table_indices]
    return runner.run(objective, starts, states)
