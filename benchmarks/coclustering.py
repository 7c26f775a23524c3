"""The co-clustering algorithms: on Classic3 beside the published figures, and on a large table."""

import functools
import itertools
import os
import time
from unittest import mock

import numpy as np
from scipy import sparse
from sklearn.cluster import SpectralCoclustering

import gpucari
from benchmarks.measure import Settings, duration, peak_megabytes, print_table, race
from gpucari import association
from gpucari.cluster import CroInfo, Croki2, PoissonLBM

_ALGORITHMS = {
    "CROKI2": Croki2,
    "CROINFO": CroInfo,
    "cem": functools.partial(PoissonLBM, algorithm="cem"),
    "vem": PoissonLBM,
}
# Govaert and Nadif, Co-Clustering, Table 4.13: the criterion and the misclassified abstracts.
_PUBLISHED = {
    3: [(0.8094602, 64), (0.3682842, 52), (0.3682617, 52), (0.3678993, 52)],
    5: [(0.9393426, 51), (0.4522520, 31), (0.4522505, 32), (0.4513789, 28)],
    10: [(0.9973430, 40), (0.4990168, 29), (0.4988628, 28), (0.4965514, 29)],
    30: [(1.0233885, 47), (0.5270878, 28), (0.5195290, 26), (0.5195290, 26)],
    40: [(1.0266164, 36), (0.5302415, 32), (0.5220182, 25), (0.5220182, 25)],
    50: [(1.0282436, 37), (0.5320448, 28), (0.5232399, 28), (0.5232399, 28)],
    100: [(1.0310344, 48), (0.5350597, 30), (0.5255252, 26), (0.5255252, 26)],
}


def classic3(settings: Settings) -> None:
    """Reproduce the published table with 20 starts, and time CROINFO beside scikit-learn."""
    if settings.classic3 is None:
        print("\nClassic3 was not run: name its folder with --classic3")
        return
    file = settings.classic3 / "classic3.mat"
    x = sparse.csr_array(gpucari.io.read_counts(file, select="A").counts)
    collections = gpucari.io.read_labels(file, select="labels")

    def line(columns: int, name: str, published: tuple[float, int]) -> list[object]:
        fit = _ALGORITHMS[name](3, columns, n_init=20, random_state=0).fit(x)
        measure = association.phi_squared if name == "CROKI2" else association.mutual_information
        value = measure(association.aggregate(x, fit))
        errors = round(
            gpucari.misclassification(collections, fit.row_labels_, backend="numpy") * x.shape[0]
        )
        return [
            columns,
            name,
            f"{value:.5f}",
            f"{published[0]:.5f}",
            f"{100 * value / published[0]:.2f} %",
            errors,
            published[1],
        ]

    print_table(
        "Classic3 with 3 row clusters, the best of 20 starts",
        [
            "Column clusters",
            "Algorithm",
            "Criterion",
            "Published",
            "Share",
            "Misclassified",
            "Published",
        ],
        (
            line(columns, *case)
            for columns, row in _PUBLISHED.items()
            for case in zip(_ALGORITHMS, row, strict=True)
        ),
    )

    def croinfo(backend: str, seeds: "itertools.count[int]") -> None:
        with mock.patch.dict(os.environ, GPUCARI_BACKEND=backend):
            CroInfo(3, 10, random_state=next(seeds)).fit(x)

    calls = {
        name: functools.partial(croinfo, name, itertools.count()) for name in ("numba", "numpy")
    }
    seeds = itertools.count()
    peer = {"peer": lambda: SpectralCoclustering(3, random_state=next(seeds)).fit(x)}
    times, _ = race(peer | calls, settings.rounds, pause=0.3)
    print_table(
        "Ten CROINFO starts at 3 x 10 on Classic3",
        ["Loops", "Time", "Time / one SpectralCoclustering fit"],
        ([name, duration(times[name]), f"{times[name] / times['peer']:.2f}"] for name in calls),
    )


@mock.patch.dict(os.environ, GPUCARI_BACKEND="numba")
def large_table(_: Settings) -> None:
    """Fit a sparse 100,000 x 50,000 table with 5 million entries."""
    gamma = 5e-4 + 2.6e-3 * np.eye(5)
    x, truth = gpucari.simulate.poisson_lbm((100_000, 50_000), gamma, sparse=True, rng=0)
    CroInfo(5, 5, n_init=1, tol=1).fit(x)  # loads the compiled loops
    lines = []
    for name, make in _ALGORITHMS.items():
        estimator, start = make(5, 5, n_init=4, random_state=0), time.perf_counter()
        peak = peak_megabytes(functools.partial(estimator.fit, x))
        seconds, found = (
            time.perf_counter() - start,
            gpucari.cari(truth, estimator, backend="numpy"),
        )
        lines.append([name, duration(seconds), f"{peak:.0f} MB", f"{found:.3f}"])
    header = ["Algorithm", "Time", "Peak allocated", "CARI with the planted blocks"]
    print_table(f"Four starts at 5 x 5 on 100,000 x 50,000 with {x.nnz:,} entries", header, lines)
