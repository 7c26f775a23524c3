"""What a user of the first release ran and saved."""

import pickle

import numpy as np

import gpucari as gc
from tests.support import DATA, numbers

HERE = DATA / "releases" / "1"
PLAIN = "ri ari fmi mi nmi ami delta_mi pami vi homogeneity completeness misclassification".split()
JOINT = "cari enmi conmi coami ce nce".split()


def program(command):
    """What a user's script computes. Seeded simulators have to give the same labels."""
    start = gc.simulate.from_sizes([9, 14, 7], [11, 5])
    runs = gc.simulate.perturb(start, 0.3, 6, rng=1)
    walk = gc.simulate.random_walk(start, 6, axes="either", rng=2)
    free = gc.simulate.random_partitions((30, 16), (4, 3), 6, rng=3)
    table, planted = gc.simulate.poisson_lbm((40, 30), [[6, 1], [1, 5], [3, 3]], rng=4)
    got = {"perturb": runs.rows, "walk": walk.columns, "free": free.rows, "table": table}
    got |= gc.score(a=start, b=runs, metrics=[*JOINT, "row_ami", "column_vi"], average_method="max")
    got |= {name: getattr(gc, name)(a=walk.rows, b=free.rows) for name in PLAIN}
    got |= {
        "pairwise": gc.pairwise(runs, free, "enmi"),
        "list": gc.cari(start, list(zip(*runs, strict=True))),
        "noise label": gc.ari([-1, -1, 0, 0, 1], [0, 1, 1, 1, -1]),
        "align": gc.align(start, runs).rows,
        "contingency": gc.contingency_table(start.rows, free.rows),
        "blocks": gc.block_table(start, (runs.rows[0], runs.columns[0])),
        "score_table": gc.score_table([[3, 0, 1], [0, 2, 0]])["nmi"],
        "entropies": [gc.entropy(free.rows), gc.adjusted_entropy(free.rows, pairwise=True)],
        "statistic": gc.permutation_test(start, runs, n_resamples=9, rng=0).statistic,
        "loss": gc.association.loss(table, planted, "phi_squared"),
        "criterion": gc.cluster.Croki2(3, 2, init=planted).fit(table).criterion_,
        "simulate": numbers(command("simulate", "--shape", 20, 10, "--steps", 5, "--seed", 0)),
    }
    assert type(gc.score(start, runs)) is dict
    assert type(gc.pairwise(runs)) is np.ndarray
    assert type(gc.cari(start, start)) is float
    return got


def stored(command):
    """What the release's files and pickles hold when they are opened."""
    got = {
        name: gc.io.read_copartition(HERE / f"{name}.npz").rows
        for name in ("named", "walk", "fit", "runs")
    }
    got["score"] = numbers(
        command("score", HERE / "fit.npz", HERE / "runs.npz", "--metrics", "cari,nce")
    )
    got["names"] = [
        len(line.split(",")[0]) for line in command("pairwise", HERE / "named.npz").out.splitlines()
    ]
    kept = pickle.loads((HERE / "objects.pickle").read_bytes())
    assert isinstance(kept["runs"], gc.CoPartition)
    assert isinstance(kept["fits"][0], gc.cluster.Croki2)
    got |= {
        "pickled runs": kept["runs"].columns,
        "pickled fits": gc.pairwise(kept["fits"]),
        "pickled starts": [gc.pairwise(fit.runs_) for fit in kept["fits"]],
        "pickled parameters": [fit.get_params()["n_init"] for fit in kept["fits"]],
        "pickled test": kept["test"].null_distribution,
        "pickled map": kept["map"].inertias,
        "pickled table": kept["table"].counts,
        "pickled labels": kept["labels"].labels,
    }
    return got
