"""The indices that need more than a table's sums: expected mutual information and matching."""

import functools

import numpy as np
from genieclust.compare_partitions import adjusted_mi_score as genieclust_ami
from genieclust.compare_partitions import adjusted_rand_score as genieclust_ari
from sklearn.metrics import adjusted_mutual_info_score as sklearn_ami

import gpucari
from benchmarks.contenders import loop, ours
from benchmarks.measure import Settings, check_agreement, duration, print_table, race, ratio
from benchmarks.workloads import WORKLOADS, Workload

# Each with the pairs that the peers score; their time is scaled to the batch.
_AMI = (
    (Workload(2000, 1000, 5), 20),
    (Workload(4, 100_000, 10), 1),
    (Workload(100, 100_000, 10), 1),
)
_HUGE = Workload(1, 1_000_000, 8000)


def ami(settings: Settings) -> None:
    """Time AMI beside genieclust and scikit-learn, and alone on a million items."""
    lines = []
    for workload, sample in _AMI:
        a, b = workload.draw_axis(np.random.default_rng(0))
        backends = ours(gpucari.ami, a, b)
        peers = {"genieclust": genieclust_ami, "scikit-learn": sklearn_ami}
        loops = {name: loop(peer, a, b, first=sample) for name, peer in peers.items()}
        times, results = race(backends | loops, settings.rounds)
        for backend in backends:
            for peer in peers:
                check_agreement(f"{backend} and {peer}", results[backend], results[peer], 1e-8)
            each = times[backend] / workload.pairs
            ratios = (ratio(times[peer] / sample / each) for peer in peers)
            lines.append([_describe(workload), backend, duration(each), *ratios])
    backends = ours(gpucari.ami, *_HUGE.draw_axis(np.random.default_rng(0)))
    times, results = race(backends, settings.rounds)
    for backend in backends:
        check_agreement(backend, results[backend], results["numpy"])
        lines.append([_describe(_HUGE), backend, duration(times[backend]), "not run", "not run"])
    header = ["Pairs, items, clusters", "Backend", "Time a pair", "genieclust", "scikit-learn"]
    print_table("AMI: times faster than each peer", header, lines)


def _describe(workload: Workload) -> str:
    return f"{workload.pairs:,}; {workload.items:,}; {workload.clusters:,}"


def indices(settings: Settings) -> None:
    """Time the other indices against CARI."""
    metrics = {name: [name] for name in ("cari", "enmi", "nce", "coami")}
    metrics |= {name: [f"row_{name}", f"column_{name}"] for name in ("mi", "pami")}
    lines = []
    for name in ("noisy", "wide"):
        a, b = WORKLOADS[name].draw()
        calls = {
            metric: ours(functools.partial(gpucari.score, metrics=names), a, b)
            for metric, names in metrics.items()
        }
        for backend in calls["cari"]:
            times, _ = race(
                {metric: call[backend] for metric, call in calls.items()}, settings.rounds
            )
            lines.append(
                [name, backend, *(f"{times[m] / times['cari']:.2f}" for m in list(metrics)[1:])]
            )
    print_table("Time relative to cari", ["Workload", "Backend", *list(metrics)[1:]], lines)


def weights(settings: Settings) -> None:
    """Time weighted ARI beside genieclust, which has no weights."""
    rng = np.random.default_rng(0)
    a, b = WORKLOADS["noisy"].draw_axis(rng)
    lines = []
    for total, most in (("below 2**31", 100), ("above 2**31", 10**9)):
        backends = ours(functools.partial(gpucari.ari, weights=rng.integers(1, most, len(a))), a, b)
        times, _ = race(backends | {"peer": loop(genieclust_ari, a, b)}, settings.rounds)
        lines += [[total, x, duration(times[x]), ratio(times["peer"] / times[x])] for x in backends]
    print_table("Weighted ARI of noisy", ["Total weight", "Backend", "Time", "genieclust"], lines)
