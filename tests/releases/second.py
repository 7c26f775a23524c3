"""What a user of the second release ran and saved, beyond the earlier release."""

import pickle

import numpy as np

import gpucari as gc
from tests.support import DATA, numbers

HERE = DATA / "releases" / "2"
REAL = DATA / "real"


def lazy_batches():
    start = gc.simulate.from_sizes([9, 14, 7], [11, 5])
    return start, {
        "few redrawn": gc.simulate.perturb(start, 0.3, 6, rng=1, lazy=True),
        "all shares": gc.simulate.perturb(start, np.linspace(0, 1, 7), rng=2, lazy=True),
        "walk": gc.simulate.random_walk(start, 9, axes="either", rng=3, lazy=True),
        "free": gc.simulate.random_partitions((30, 16), (4, 3), 6, rng=4, lazy=True),
        "unequal": gc.simulate.random_partitions(
            (30, 16), (2, 2), 6, proportions=([3, 1], [1, 4]), rng=5, lazy=True
        ),
    }


def program(command):
    start, batches = lazy_batches()
    got = {
        f"lazy {name}": np.hstack([np.asarray(axis) for axis in batch])
        for name, batch in batches.items()
    }
    got |= {f"cari of {name}": gc.cari(start, batch) for name, batch in batches.items()}
    gaps = [[0, 0, 1, 1, None, 2], [0, -1, 0, -1, 1, 1]]
    got |= gc.score([0, 0, 1, 1, 1, 2], gaps, ["ari", "ami", "items"], drop_missing=True, ignore=-1)
    best = gc.consensus(gc.simulate.perturb(start, 0.2, 40, rng=6))
    table, planted = gc.simulate.poisson_lbm((40, 30), [[6, 1], [1, 5], [3, 3]], rng=4)
    fit = gc.cluster.PoissonLBM(3, 2, algorithm="cem", init=planted).fit(table)
    got |= {
        "far slice": np.asarray(gc.simulate.perturb(start.rows, 0.5, 10**7, rng=7, lazy=True)[-2:]),
        "one side": gc.ari([0, 0, 1, 1, 2, 2], [5, 6, 0, 0, 7, 7], ignore={"a": 0}),
        "pairwise with gaps": gc.pairwise(gaps, metric="nmi", drop_missing=True),
        "consensus": [gc.cari(start, best.labels), best.score, best.medoid],
        "support": best.support.rows,
        "indicators": gc.ari(
            gc.from_indicators(np.eye(3, dtype=bool)[[0, 0, 1, 2, 2]].T), [1, 1, 2, 2, 3]
        ),
        "fit": [fit.icl_ / 1e3, fit.criterion_ / 1e3, gc.cari(planted, fit)],
        "sparse table": gc.simulate.poisson_lbm((12, 9), [[2, 0], [1, 3]], sparse=True, rng=8)[
            0
        ].toarray(),
        "copies": numbers(
            command("simulate", "--shape", 20, 10, "--share", 0.3, "--copies", 4, "--seed", 0)
        ),
        "one file": numbers(
            command("score", REAL / "table_with_gaps.csv", "--reference", "truth", "--drop-missing")
        ),
        "pattern": numbers(
            command("score", REAL / "folders/truth.csv", REAL / "folders/*/clusters.csv")
        ),
        "selected": gc.io.read_labels(REAL / "table.parquet", select="run*").labels.shape,
    }
    return got


def stored(command):
    kept = pickle.loads((HERE / "objects.pickle").read_bytes())
    got = {f"pickled {name}": np.asarray(batch.rows) for name, batch in kept["lazy"].items()}
    return got | {
        "pickled consensus": kept["consensus"].support.columns,
        "pickled fits": gc.pairwise(kept["fits"]),
        "pickled starts": [gc.pairwise(fit.runs_) for fit in kept["fits"]],
        "pickled icl": kept["fits"][-1].icl_ / 1e3,
        "copies": gc.io.read_copartition(HERE / "copies.npz").columns,
        "consensus": numbers(command("score", HERE / "consensus.npz", HERE / "copies.npz")),
        "plain consensus": np.unique(
            gc.io.read_labels(HERE / "plain.npz").labels, return_inverse=True
        )[1],
    }
