"""A study that draws tables, fits them and scores the fits: its speed, and the fits' quality."""

import functools
import logging
from typing import Any

import numpy as np

import gpucari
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

    def ours(backend: str) -> np.ndarray:
        return gpucari.study({"": design}, {"": estimator}, _TABLES, rng=0, backend=backend)["cari"]

    calls = {name: functools.partial(ours, name) for name in gpucari.available_backends()}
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
