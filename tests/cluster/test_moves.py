"""The ratings of splits and merges, against the log-likelihood of the labels that they give."""

import itertools

import numpy as np
import pytest
from scipy import special

import gpucari
from gpucari import _families
from gpucari.cluster._data.batch import Batch
from gpucari.cluster._data.missing import Observed
from gpucari.cluster._data.tables import count_table
from gpucari.cluster._em.memberships import one_hot
from gpucari.cluster._em.objectives import Objective
from gpucari.cluster._em.state import Starts
from gpucari.cluster._search.moves import Moves

COLUMNS = np.arange(12) % 3
ROWS = np.arange(60) % 5
TABLE = np.random.default_rng(0).poisson(
    np.random.default_rng(1).gamma(2, 2, (7, 3))[np.ix_(np.arange(60) % 7, COLUMNS)]
)


def moves_of(table, rows, columns):
    kept = tuple(np.ones(n, bool) for n in table.shape)
    batch = Batch([count_table(Observed(table), kept, "X")])
    memberships = [one_hot(labels[None], labels.max() + 1) for labels in (rows, columns)]
    objective = Objective(_families.POISSON, proportions=True)
    return Moves(batch, objective, Starts(np.zeros(1, int), memberships), axis=0)


def gain(memberships):
    """Return what some row memberships add to the complete log-likelihood of ROWS."""

    def likelihood(z):
        sums = z @ TABLE @ np.eye(3)[COLUMNS]
        sizes = z.sum(axis=1)
        return special.xlogy(sums, sums / sizes[:, None]).sum() + special.xlogy(sizes, sizes).sum()

    return likelihood(memberships) - likelihood(np.eye(5)[ROWS].T)


def test_merges():
    moves = moves_of(TABLE, ROWS, COLUMNS)
    merged = (np.where(j == ROWS, i, ROWS) for i, j in itertools.combinations(range(5), 2))
    expected = [gain(labels == np.unique(labels)[:, None]) for labels in merged]
    assert moves.merge_gains[0] == pytest.approx(expected)
    first, second = moves.disjoint_merges(0)
    assert first[2] == pytest.approx(max(expected))
    assert len({*first[:2], *second[:2]}) == 4
    assert gain(moves.many_merges(2)[0]) == pytest.approx(first[2] + second[2])


def test_splits():
    moves = moves_of(TABLE, ROWS, COLUMNS)
    best_first = np.sort(moves.cut_gains[0])[::-1]
    assert list(map(gain, moves.splits(slice(5)).memberships[0])) == pytest.approx(best_first)
    assert gain(moves.many_splits(3)[0]) == pytest.approx(best_first[:3].sum())


def test_exchanges():
    moves = moves_of(TABLE, ROWS, COLUMNS)
    rated = np.sort(moves._exchanges.gains[0])[::-1]
    made = moves.exchanges(slice(None), np.array([True])).memberships[0]
    assert len(made) > 3
    assert list(map(gain, made)) == pytest.approx(rated[: len(made)])


def test_a_cut_is_not_led_astray_by_the_noise_of_large_counts():
    hidden = np.arange(60) % 2
    table = np.random.default_rng(0).poisson(
        np.array([[5000, 1, 9], [5000, 9, 1]])[np.ix_(hidden, COLUMNS)]
    )
    moves = moves_of(table, np.zeros(60, int), COLUMNS)
    assert gpucari.ari(hidden, moves.cuts.beyond[0]) == 1
