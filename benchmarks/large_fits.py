"""Fits at the size of real tables: MovieLens, Classic3, and large simulated designs."""

import os
import time
import warnings
from typing import Any
from unittest import mock

import numpy as np
from scipy import sparse
from sklearn.base import clone

import gpucari
from benchmarks import large_designs
from benchmarks.measure import Settings, duration, print_table
from gpucari.cluster import ICLSearch, PoissonLBM

_SEEDS = range(3)


def _seconds(estimator: Any, table: Any, threads: int = 1) -> float:
    """Fit an estimator on Numba, and return how long that took."""
    settings = {"GPUCARI_BACKEND": "numba", "GPUCARI_NUM_THREADS": str(threads)}
    with mock.patch.dict(os.environ, settings), warnings.catch_warnings(action="ignore"):
        PoissonLBM().fit(np.eye(3))  # loads the compiled loop
        start = time.perf_counter()
        estimator.fit(table)
        return time.perf_counter() - start


def _real_tables(settings: Settings) -> dict[str, Any]:
    tables = {}
    if settings.movielens is None:
        print("\nMovieLens was not run: name its folder with --movielens")
    else:
        users, films, ratings, _ = np.loadtxt(settings.movielens / "u.data", int).T
        tables["MovieLens"] = sparse.csr_array((ratings, (users - 1, films - 1)))
    if settings.classic3 is not None:
        file = gpucari.io.read_counts(settings.classic3 / "classic3.mat", select="A")
        tables["Classic3"] = sparse.csr_array(file.counts)
    return tables


def real_tables(settings: Settings) -> None:
    """Fit the CARI paper's size and choose a size, beside the book's algorithm at that size."""
    lines = []
    for name, table in _real_tables(settings).items():
        jobs = {"`ICLSearch`": ICLSearch(PoissonLBM(), random_state=0)}
        if name == "MovieLens":
            jobs = {"`PoissonLBM(50, 55)`": PoissonLBM(50, 55, random_state=0), **jobs}
        for title, estimator in jobs.items():
            one, two = (_seconds(estimator, table, threads) for threads in (1, 2))
            fit = getattr(estimator, "best_estimator_", estimator)
            book = clone(fit).set_params(init="random", random_state=0)
            times_the_book = one / _seconds(book, table)
            size = f"{fit.n_row_clusters} x {fit.n_column_clusters}"
            gain = f"{fit.criterion_ - book.criterion_:,.0f}"
            times = duration(one), duration(two), f"{times_the_book:.1f}"
            lines.append([name, title, size, *times, gain])
    header = [
        "Table",
        "Job",
        "Size",
        "One thread",
        "Two",
        "Time / random starts",
        "Gain over those",
    ]
    if lines:
        print_table("Real tables, beside ten random starts at the same size", header, lines)


def large_optima(_: Settings) -> None:
    """Fit three tables of each large design, beside EM from the true labels."""
    lines = []
    for design in large_designs.DESIGNS:
        gaps = []
        scores = []
        seconds = []
        for seed in _SEEDS:
            estimator, table, truth = design(seed)
            from_truth = clone(estimator).set_params(init=truth, tol=1e-9, max_iter=1000)
            seconds.append(_seconds(estimator.set_params(random_state=seed), table))
            _seconds(from_truth, table)
            gaps.append(from_truth.criterion_ - estimator.criterion_)
            scores.append(gpucari.cari(truth, [estimator, from_truth]))
        means = (f"{score:.2f}" for score in np.mean(scores, axis=0))
        lines.append([design.__name__, f"{max(gaps):.0f}", *means, duration(np.mean(seconds))])
    header = ["Design", "Largest gap", "CARI", "From the truth", "Time on one thread"]
    print_table("Large designs: how far the criterion ends below EM from the truth", header, lines)
