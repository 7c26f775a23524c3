"""What a user of the fourth release ran and saved, beyond the earlier releases."""

import pickle

import numpy as np

import gpucari as gc
from tests.support import DATA, numbers

HERE = DATA / "releases" / "4"
A, B = [0, 0, 0, 1, 1, 2, 2], [0, 0, 1, 1, 1, 2, 0]


def table_with_gaps():
    table, truth = gc.simulate.gaussian_lbm((30, 20), [[3, -3], [-3, 3], [0, 0]], rng=1)
    table[::4, ::3] = np.nan
    return table, truth


def program(command):
    table, truth = table_with_gaps()
    fit = gc.cluster.GaussianLBM(3, 2, algorithm="cem", init=truth).fit(table)
    return {
        "weighted": list(gc.score(A, B, ["ari", "nmi"], weights=[1, 2, 3, 1, 2, 3, 1]).values()),
        "clusters": gc.cluster_agreement(A, B).jaccard,
        "items": gc.item_agreement(A, B),
        "means beside gaps": fit.means_,
    }


def stored(command):
    search = pickle.loads((HERE / "search.pickle").read_bytes())
    table, truth = table_with_gaps()
    return {
        "pickled search": [gc.cari(truth, search), search.icl_ / 1e3],
        "new rows": search.predict(table),
        "archive with parameters": numbers(command("score", HERE / "fit.npz", HERE / "fit.npz")),
    }
