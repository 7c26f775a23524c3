"""Tables on which the best of many starts ends short of the optimum, or takes long to reach it.

Each design takes a generator, and returns an estimator, a table and the true co-partition.
"""

from typing import Any

import numpy as np

from gpucari.cluster import BernoulliLBM, GaussianLBM, PoissonLBM

Drawn = tuple[Any, np.ndarray, tuple[np.ndarray, np.ndarray]]


def small_clusters(rng: np.random.Generator) -> Drawn:
    """Ten clusters on each axis, of which the smallest holds one item in seventy."""
    shares = 0.72 ** np.arange(10)
    means = rng.uniform(0.2, 0.8, (10, 10))
    truth = _labels(rng, 500, shares), _labels(rng, 400, shares)
    return BernoulliLBM(10, 10), rng.binomial(1, _cells(means, truth)), truth


def only_variances_differ(rng: np.random.Generator) -> Drawn:
    """All blocks have the mean 0, so the singular vectors show nothing."""
    shares = [0.55, 0.25, 0.15, 0.05]
    truth = _labels(rng, 300, shares), _labels(rng, 200, shares)
    return GaussianLBM(4, 4), rng.normal(0, _cells(1 + np.eye(4), truth)), truth


def staircase(rng: np.random.Generator) -> Drawn:
    """Neighbouring clusters differ in one block only."""
    means = np.where(np.tri(5, 4, -1), 0.7, 0.3)
    truth = _labels(rng, 200, [2, 3, 4, 5, 6]), _labels(rng, 200, [1, 2, 3, 4])
    return BernoulliLBM(5, 4), rng.binomial(1, _cells(means, truth)), truth


def tall_counts(rng: np.random.Generator) -> Drawn:
    """Many short rows, in unequal clusters."""
    means = rng.gamma(2, 1, (5, 6))
    truth = _labels(rng, 20_000, [50, 25, 15, 7, 3]), _labels(rng, 20, np.ones(6))
    return PoissonLBM(5, 6, degree_corrected=False), rng.poisson(_cells(means, truth)), truth


def tall_and_weak(rng: np.random.Generator) -> Drawn:
    """Columns that settle at once, and rows that overlap, so that EM creeps."""
    means = np.array([[0.6, 0.4], [0.4, 0.6], [0.4, 0.4]])
    truth = _labels(rng, 20_000, [80, 15, 5]), _labels(rng, 20, [1, 1])
    return BernoulliLBM(3, 2), rng.binomial(1, _cells(means, truth)), truth


def large_and_weak(rng: np.random.Generator) -> Drawn:
    """Random starts climb for a long time, and get nowhere."""
    means = 2 + 0.27 * (np.eye(4) - 0.25)
    truth = _labels(rng, 1000, np.ones(4)), _labels(rng, 1000, np.ones(4))
    return PoissonLBM(4, 4), rng.poisson(_cells(means, truth)), truth


def unevenly_observed(rng: np.random.Generator) -> Drawn:
    """Half of the cells are missing, and some rows and columns lack far more than others."""
    truth = _labels(rng, 120, [5, 3, 2]), _labels(rng, 90, np.ones(3))
    table = rng.binomial(1, _cells(0.3 + 0.4 * np.eye(3), truth)).astype(float)
    observed = 2 * np.outer(rng.beta(2, 2, 120), rng.beta(2, 2, 90))
    table[rng.random(table.shape) > observed] = np.nan
    return BernoulliLBM(3, 3), table, truth


def nested_diagonal(rng: np.random.Generator) -> Drawn:
    """Pairs of clusters that differ only by a checkerboard, which no cut of one axis shows."""
    shares = 0.8 ** np.arange(8)
    truth = _labels(rng, 400, shares), _labels(rng, 400, shares)
    means = 0.5 + sum(
        x * np.kron(np.eye(8 // n), np.ones((n, n))) for x, n in ((2, 4), (0.7, 2), (0.7, 1))
    )
    return PoissonLBM(8, 8, degree_corrected=False), rng.poisson(_cells(means, truth)), truth


DESIGNS = (
    small_clusters,
    only_variances_differ,
    staircase,
    tall_counts,
    tall_and_weak,
    nested_diagonal,
    large_and_weak,
)


def _labels(rng: np.random.Generator, n: int, shares: Any) -> np.ndarray:
    """Draw labels until no cluster is empty."""
    while True:
        labels = rng.choice(len(shares), n, p=np.divide(shares, np.sum(shares)))
        if len(np.unique(labels)) == len(shares):
            return labels


def _cells(blocks: np.ndarray, truth: Any) -> np.ndarray:
    return blocks[np.ix_(*truth)]
