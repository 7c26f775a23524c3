"""What a user of the fifth release ran and saved, beyond the earlier releases."""

import pickle

import numpy as np

import gpucari as gc
from tests.support import DATA, numbers

HERE = DATA / "releases" / "5"


def counts():
    return gc.simulate.poisson_lbm((30, 20), [[9, 1], [1, 9], [1, 1]], rng=1)


def thresholds(table):
    return table[:, 0] > 3, table[0] > 3


def program(command):
    masks = np.random.default_rng(0).integers(3, size=(2, 4, 5, 6))
    table, truth = counts()
    fit = gc.cluster.PoissonLBM(3, 2, algorithm="cem", dispersion=2, init=truth).fit(table)
    return {
        "masks": gc.ari(*masks, axis=(-2, -1), ignore={"a": 0}),
        "dispersed": [fit.criterion_ / 1e3, fit.icl_ / 1e3],
        "stability": gc.stability(thresholds, table, 4, rng=0).scores,
    }


def stored(command):
    result = pickle.loads((HERE / "stability.pickle").read_bytes())
    archive = HERE / "stability.npz"
    return {
        "pickled stability": [*result.scores, *result.jaccard.rows, *result.support.columns],
        "archive of resamples": numbers(command("pairwise", archive)),
    }
