"""What a user of the third release ran and saved, beyond the earlier releases."""

import pickle
from functools import partial

import numpy as np

import gpucari as gc
from tests.support import DATA, numbers

HERE = DATA / "releases" / "3"
PATTERN = np.array([[1, -1], [-1, 1], [0, 0]])


def tables():
    return {
        "bernoulli": gc.simulate.bernoulli_lbm((30, 20), 0.5 + 0.45 * PATTERN, rng=1),
        "gaussian": gc.simulate.gaussian_lbm(
            (30, 20), 3 * PATTERN, [[1, 2], [1, 1], [0.5, 1]], rng=2
        ),
        "poisson": gc.simulate.poisson_lbm((30, 20), 6 + 5 * PATTERN, rng=3),
    }


def estimators(**options):
    return {
        "bernoulli": partial(gc.cluster.BernoulliLBM, 3, 2, **options),
        "gaussian": partial(gc.cluster.GaussianLBM, 3, 2, **options),
        "poisson": partial(gc.cluster.PoissonLBM, 3, 2, degree_corrected=False, **options),
    }


def program(command):
    got = {}
    for name, (table, truth) in tables().items():
        fit = estimators(algorithm="cem")[name](init=truth).fit(table)
        got[f"{name} table"] = table
        got[f"{name} fit"] = [
            fit.icl_ / 1e3,
            fit.criterion_ / 1e3,
            fit.score(table) / 1e3,
            gc.cari(truth, fit),
        ]
        got[f"{name} means"] = np.sort(fit.means_.ravel())
    stack, truths = gc.simulate.gaussian_lbm(
        (24, 16), 4 * PATTERN, size=3, proportions=([2, 1, 1], [1, 1]), rng=4
    )
    fits = gc.cluster.GaussianLBM(3, 2, equal_variances=True, random_state=0).fit_batch(
        stack, backend="numpy"
    )

    def signs(table):
        return table[:, 0] > 0, table[0] > 0

    design = partial(gc.simulate.gaussian_lbm, (24, 16), 4 * PATTERN)
    results = gc.study(
        {"easy": design},
        {"signs": signs, "vem": gc.cluster.GaussianLBM(3, 2)},
        4,
        ["cari", "nce"],
        rng=5,
    )
    a, b = [0, 0, 0, 1, 1, 2, 2], [0, 0, 1, 1, 1, 2, 0]
    return got | {
        "stack": stack,
        "binary stack": gc.simulate.bernoulli_lbm((8, 6), [[0.7, 0.2], [0.1, 0.5]], size=2, rng=6)[
            0
        ],
        "count stack": gc.simulate.poisson_lbm((8, 6), [[4, 1], [1, 3]], size=2, rng=7)[0],
        "sparse binary": gc.simulate.bernoulli_lbm(
            (12, 9), [[0.4, 0], [0.1, 0.3]], sparse=True, rng=8
        )[0].toarray(),
        "batch": [gc.cari(truths, fits), fits.icl_ / 1e3, fits.converged_],
        "study": [results["replicate"], results["cari"], results["nce"]],
        "study columns": list(results)
        == ["design", "method", "replicate", "seconds", "cari", "nce"],
        "calibrated": gc.simulate.calibrate("gaussian", (40, 30), PATTERN, 0.1, rng=0).round(1),
        "members": gc.ari(gc.from_members([["b", "a"], ["c"], ["d", "e"]]), [0, 0, 1, 1, 2]),
        "indices": [gc.purity(a, b), gc.jaccard(a, b), *gc.score(a, b).values()],
    }


def stored(command):
    kept = pickle.loads((HERE / "objects.pickle").read_bytes())
    got = {"pickled batch": [gc.pairwise(kept["batch"])[0], kept["batch"].icl_ / 1e3]}
    for name, (table, truth) in tables().items():
        fit = kept[name]
        got[f"pickled {name}"] = [
            gc.cari(truth, fit),
            fit.icl_ / 1e3,
            fit.score(table) / 1e3,
            *fit.means_.ravel(),
        ]
    return got | {
        "fit as CSV": gc.io.read_copartition(HERE / "fit.csv").rows.shape,
        "CSV against archive": numbers(command("score", HERE / "fit.csv", HERE / "fit.npz")),
    }
