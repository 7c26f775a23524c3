"""All pairs of a batch, and its consensus."""

import functools

import numpy as np
from genieclust.compare_partitions import adjusted_rand_score as genieclust_ari

import gpucari
from benchmarks.contenders import on_both_axes, ours
from benchmarks.measure import Settings, check_agreement, duration, print_table, race, ratio
from benchmarks.workloads import ALL_PAIRS

_SAMPLE = 10_000  # genieclust scores this many pairs, and its time is scaled to half the square


def _one_hot_product(labels: np.ndarray) -> np.ndarray:
    """Count every table, and nothing more. NumPy computes half of such a product and mirrors it."""
    members = labels[:, None] == np.arange(ALL_PAIRS.clusters)[:, None]
    lines = members.reshape(-1, ALL_PAIRS.items).astype(np.float32)
    return lines @ lines.T


def all_pairs(settings: Settings) -> None:
    """Time `pairwise` beside a loop over genieclust and a one-hot matrix product."""
    _, batch = ALL_PAIRS.draw()
    i, j = (axis[:_SAMPLE] for axis in np.triu_indices(ALL_PAIRS.pairs, 1))
    backends = ours(gpucari.pairwise, batch)
    peers = {
        "genieclust": on_both_axes(genieclust_ari, *([x[rows] for x in batch] for rows in (i, j))),
        "product": lambda: [_one_hot_product(axis) for axis in batch],
    }
    times, results = race(backends | peers, max(settings.rounds // 2, 1), pause=0.3)
    for name, call in ours(gpucari.pairwise, batch.rows, None, "ari").items():
        check_agreement(f"{name} and genieclust", call()[i, j], results["genieclust"][:, 0])
    looped = times["genieclust"] * ALL_PAIRS.pairs * (ALL_PAIRS.pairs - 1) / 2 / _SAMPLE
    print_table(
        "CARI of all pairs of 1,000 co-partitions: times faster than each peer",
        ["Backend", "Time", "genieclust", "One-hot product (counting only)"],
        (
            [b, duration(times[b]), ratio(looped / times[b]), ratio(times["product"] / times[b])]
            for b in backends
        ),
    )


def all_pairs_indices(settings: Settings) -> None:
    """Time `pairwise` by the indices of information, beside ARI."""
    batch, lines = ALL_PAIRS.draw()[1].rows, []
    calls = {
        metric: ours(gpucari.pairwise, batch, None, metric) for metric in ("ari", "nmi", "ami")
    }
    for backend in calls["ari"]:
        ari, *others = race(
            {metric: call[backend] for metric, call in calls.items()}, settings.rounds
        )[0].values()
        lines.append([backend, *(f"{time / ari:.1f}" for time in others)])
    print_table(
        "All pairs of 1,000 partitions: time relative to ari", ["Backend", "nmi", "ami"], lines
    )


def long_runs_and_consensus(settings: Settings) -> None:
    """Time `pairwise` of long runs beside broadcasting, and `consensus` by ARI beside NMI."""
    long, fine = (
        gpucari.simulate.perturb(np.arange(items) % clusters, 0.3, runs, rng=0)
        for runs, items, clusters in [(40, 100_000, 5), (20, 5_000, 250)]
    )
    rivals = {
        "pairwise, 40 runs of 100,000 items; broadcasting": (
            functools.partial(gpucari.pairwise, long),
            functools.partial(gpucari.ari, long[:, None], long),
        ),
        "consensus, 20 runs of 5,000 items in 250 clusters; by nmi": (
            functools.partial(gpucari.consensus, fine),
            functools.partial(gpucari.consensus, fine, "nmi"),
        ),
    }
    lines = []
    for name, (call, rival) in rivals.items():
        for backend in gpucari.available_backends():
            calls = {"call": call, "rival": rival}
            times, _ = race(
                {key: functools.partial(x, backend=backend) for key, x in calls.items()},
                max(settings.rounds // 2, 1),
            )
            lines.append([name, backend, *map(duration, times.values())])
    print_table("Many runs by ARI", ["Call; its rival", "Backend", "Time", "Rival"], lines)
