"""A study that draws tables, fits them and scores the fits: its speed, and the fits' quality."""

import functools
import logging
import os
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from sklearn.base import clone

import gpucari
from benchmarks import hard_designs
from benchmarks.measure import Settings, duration, print_table, race, ratio
from gpucari import simulate
from gpucari.cluster import BernoulliLBM, GaussianLBM, PoissonLBM

_SHAPE, _TABLES, _PEER_TABLES = (200, 100), 200, 20
# Each pattern with its contrast, and the mean CARI of R's blockmodels 1.1.5 for each family.
_PATTERNS = {
    "3 x 2": (0.35 * np.array([[1, -1], [-1, 1], [0, 0]]), (0.88, 0.85, 0.87)),
    "4 x 4 diagonal": (0.58 * (np.eye(4) - 0.25), (0.83, 0.83, 0.84)),
    "4 x 4 triangle": (0.73 * (np.tri(4) - 0.5), (0.84, 0.85, 0.85)),
}
_FAMILIES: dict[str, Any] = {
    "Poisson": (
        simulate.poisson_lbm,
        2,
        2**0.5,
        functools.partial(PoissonLBM, degree_corrected=False),
    ),
    "Bernoulli": (simulate.bernoulli_lbm, 0.5, 0.47, BernoulliLBM),
    "Gaussian": (simulate.gaussian_lbm, 0, 1, GaussianLBM),
}


def _design(family: str, pattern: np.ndarray) -> tuple[Any, Any]:
    draw, level, scale, make = _FAMILIES[family]
    return functools.partial(draw, _SHAPE, level + scale * pattern), make(*pattern.shape)


def lbm_study(settings: Settings) -> None:
    """Draw 200 Poisson tables, fit each by vem from ten starts, and take CARI."""
    from cgc.coclustering import Coclustering

    logging.getLogger("cgc").setLevel(logging.ERROR)
    design, estimator = _design("Poisson", _PATTERNS["3 x 2"][0])

    def peer() -> np.ndarray:
        scores = []
        for seed in range(_PEER_TABLES):
            table, truth = design(rng=seed)
            fit = Coclustering(
                table.astype(float), 3, 2, max_iterations=100, nruns=10
            ).run_with_threads()
            scores.append(
                gpucari.cari(truth, (fit.row_clusters, fit.col_clusters), backend="numpy")
            )
        return np.array(scores)

    def ours(backend: Any, checkpoint: Path | None = None) -> np.ndarray:
        options = {"rng": 0, "backend": backend, "checkpoint": checkpoint}
        return gpucari.study({"": design}, {"": estimator}, _TABLES, **options)["cari"]

    def with_checkpoint() -> np.ndarray:
        with tempfile.TemporaryDirectory() as folder:
            return ours("numba", Path(folder, "study"))

    calls = {name: functools.partial(ours, name) for name in gpucari.available_backends()}
    calls["numba, with a checkpoint"] = with_checkpoint
    times, scores = race({"cgc": peer, **calls}, min(settings.rounds, 7), pause=0.2)
    each = {name: times[name] / len(scores[name]) for name in times}
    print_table(
        "A study of 200 Poisson tables of 200 x 100",
        ["Fitted by", "Time for a table", "Times faster than cgc", "Mean CARI"],
        (
            [x, duration(t), ratio(each["cgc"] / t), f"{scores[x].mean():.2f}"]
            for x, t in each.items()
        ),
    )


def lbm_quality(_: Settings) -> None:
    """Take the mean CARI of the default fits on nine designs, beside that of R's blockmodels."""

    def cell(family: str, pattern: np.ndarray, peer: float) -> str:
        design, estimator = _design(family, pattern)
        scores = gpucari.study({"": design}, {"": estimator}, 1000, rng=0)["cari"]
        return f"{scores.mean():.3f} ({peer})"

    print_table(
        "Mean CARI over 1,000 tables (and that of blockmodels over ten)",
        ["Blocks", *_FAMILIES],
        (
            [
                name,
                *(
                    cell(family, pattern, peer)
                    for family, peer in zip(_FAMILIES, peers, strict=True)
                ),
            ]
            for name, (pattern, peers) in _PATTERNS.items()
        ),
    )


def optima(_: Settings) -> None:
    """Fit ten tables of each hard design, beside a long descent from the true labels."""

    def line(design: Any) -> list[object]:
        misses, scores, seconds = 0, [], np.zeros(2)
        for seed in range(10):
            estimator, table, truth = design(np.random.default_rng(seed))
            fits = [
                clone(estimator).set_params(init=x, random_state=seed) for x in (None, "random")
            ]
            for i, fit in enumerate(fits):
                start = time.perf_counter()
                fit.fit(table)
                seconds[i] += time.perf_counter() - start
            fits.append(clone(estimator).set_params(init=truth, tol=1e-9, max_iter=1000).fit(table))
            misses += fits[0].criterion_ < fits[2].criterion_ - 2
            scores.append(gpucari.cari(truth, fits))
        means = (f"{x:.3f}" for x in np.mean(scores, axis=0))
        return [design.__name__, misses, *means, f"{seconds[0] / seconds[1]:.1f}"]

    with (
        mock.patch.dict(os.environ, GPUCARI_BACKEND="numba"),
        warnings.catch_warnings(action="ignore"),
    ):
        BernoulliLBM().fit(np.eye(3))  # loads the compiled loop
        print_table(
            "Hard designs: fits more than 2 below the descent from the truth, and mean CARI",
            [
                "Design",
                "Misses of 10",
                "Default",
                "Random starts",
                "From the truth",
                "Time / random starts",
            ],
            map(line, hard_designs.DESIGNS),
        )
