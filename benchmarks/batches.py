"""CARI of a reference against thousands of candidates."""

from collections.abc import Iterator

import numpy as np
from genieclust.compare_partitions import adjusted_rand_score as genieclust_ari
from sklearn.metrics import adjusted_rand_score as sklearn_ari

import gpucari
from benchmarks.chart import draw_ratios
from benchmarks.contenders import loop, on_both_axes, ours, read_floor, sparsebm_cari
from benchmarks.measure import (
    Settings,
    check_agreement,
    duration,
    peak_megabytes,
    print_table,
    race,
    ratio,
)
from benchmarks.workloads import WORKLOADS
from gpucari import CoPartition

_PEERS = ("genieclust", "sparsebm", "scikit-learn")
_SAMPLE = 20  # the slow peers score this many pairs, and their time is scaled to the batch


def _cases() -> Iterator[tuple[str, CoPartition, CoPartition]]:
    for name, workload in WORKLOADS.items():
        yield (name, *workload.draw())
    reference, candidates = WORKLOADS["noisy"].draw()
    yield "noisy, two stacks", CoPartition(*(x[::-1].copy() for x in candidates)), candidates
    yield (
        "noisy, uint8",
        *(CoPartition(*(x.astype("u1") for x in c)) for c in (reference, candidates)),
    )


def _compare(name: str, a: CoPartition, b: CoPartition, rounds: int) -> dict[str, float]:
    backends = ours(gpucari.cari, a, b)
    peers = {
        "genieclust": on_both_axes(genieclust_ari, a, b),
        "floor": read_floor(*a, *b),
        "sparsebm": loop(sparsebm_cari, *a, *b, first=_SAMPLE),
        "scikit-learn": on_both_axes(sklearn_ari, a, b, first=_SAMPLE),
    }
    times, results = race(peers | backends, rounds)
    aris = ours(
        lambda x, y, backend: gpucari.score(x, y, ["row_ari", "column_ari"], backend=backend), a, b
    )
    for backend in backends:
        check_agreement(f"{name}: {backend} and sparsebm", results[backend], results["sparsebm"])
        for axis, values in enumerate(aris[backend]().values()):
            for peer in ("genieclust", "scikit-learn"):
                check_agreement(f"{name}: {backend} and {peer}", values, results[peer][:, axis])
    for peer in ("sparsebm", "scikit-learn"):
        times[peer] *= len(b.rows) / _SAMPLE
    return times


def batches(settings: Settings) -> None:
    """Time the workloads beside every peer and the read floor."""
    measured = {name: _compare(name, a, b, settings.rounds) for name, a, b in _cases()}
    if settings.chart:
        draw_ratios(measured, "genieclust", _PEERS, settings.chart)
    print_table(
        "CARI of a batch: times faster than each peer",
        ["Workload", "Backend", "Time", *_PEERS, "Time / read floor"],
        (
            [
                name,
                backend,
                duration(seconds),
                *(ratio(times[peer] / seconds) for peer in _PEERS),
                f"{seconds / times['floor']:.1f}",
            ]
            for name, times in measured.items()
            for backend, seconds in times.items()
            if backend not in (*_PEERS, "floor")
        ),
    )


def _small_batch(index: str, pairs: int, rounds: int) -> list[str]:
    a, b = WORKLOADS["noisy"]._replace(pairs=pairs).draw()
    b = CoPartition(b.rows[0], b.columns[0]) if pairs == 1 else b
    used = 2 if index == "cari" else 1
    couples = [(x, y) for x, batch in zip(a, b, strict=True) for y in np.atleast_2d(batch)]
    couples, function = couples[: used * pairs], getattr(gpucari, index)
    x, y = (a, b) if index == "cari" else (a.rows, b.rows)
    calls = {
        "genieclust": lambda: [genieclust_ari(u, v) for _ in range(200) for u, v in couples],
        "numba": lambda: [function(x, y, backend="numba") for _ in range(200)],
        "numpy": lambda: [function(x, y, backend="numpy") for _ in range(200)],
    }
    times, results = race(calls, rounds)
    expected = results["genieclust"][:pairs]
    if index == "cari":
        expected = loop(sparsebm_cari, *a, *map(np.atleast_2d, b), first=_SAMPLE)()
    cells = []
    for name in ("numba", "numpy"):
        check_agreement(name, results[name][0], expected)
        cells.append(f"{duration(times[name] / 200)}, {times[name] / times['genieclust']:.2f}")
    return [index, str(pairs), *cells]


def single(settings: Settings) -> None:
    """Time one pair alone, and small batches, as a user's own loop would call them."""
    print_table(
        "Small calls of 1,000 items an axis: time, and time / genieclust's calls",
        ["Index", "Pairs", "numba", "numpy"],
        (
            _small_batch(x, pairs, settings.rounds)
            for x in ("ari", "cari")
            for pairs in (1, 10, 100)
        ),
    )


def memory(_: Settings) -> None:
    """Measure the working memory of 100,000 pairs."""
    a, b = WORKLOADS["noisy"]._replace(pairs=100_000).draw()
    functions = gpucari.cari, gpucari.enmi
    calls = [ours(function, a, b) for function in functions]
    for group in calls:
        race(group, rounds=1)
    print_table(
        "Peak host memory beyond the input (1,600 MB) and the result, 100,000 pairs of 1000 x 1000",
        ["Backend", *(function.__name__ for function in functions)],
        (
            [name, *(f"{peak_megabytes(group[name]):.1f} MB" for group in calls)]
            for name in calls[0]
        ),
    )


def walk(settings: Settings) -> None:
    """Time the papers' run: a walk of 2,000 steps on 2000 x 2000 with 20 x 20 clusters."""
    start, steps = gpucari.simulate.balanced((2000, 2000), 20), 2000

    def simulated() -> CoPartition:
        return gpucari.simulate.random_walk(start, steps, rng=0)

    def run(backend: str) -> np.ndarray:
        return gpucari.cari(start, simulated(), backend=backend)

    backends = {name: lambda name=name: run(name) for name in gpucari.available_backends()}
    sample = [axis[:: steps // _SAMPLE] for axis in simulated()]
    times, results = race(
        backends | {"peer": loop(sparsebm_cari, *start, *sample)}, settings.rounds
    )
    for backend in backends:
        check_agreement(backend, results[backend][:: steps // _SAMPLE], results["peer"])
    print_table(
        "The papers' run, simulation included (for gpucari only)",
        ["Backend", "Time", "Times faster than sparsebm"],
        (
            [b, duration(times[b]), ratio(times["peer"] * steps / _SAMPLE / times[b])]
            for b in backends
        ),
    )
