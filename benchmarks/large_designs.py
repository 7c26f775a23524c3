"""Tables that are larger, sparser or noisier than the hard designs, as real ones are.

Each design takes a seed, and returns an estimator, a table and the true co-partition.
"""

from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.hard_designs import Drawn
from gpucari.cluster import BernoulliLBM, GaussianLBM, PoissonLBM

_ROWS_AT_ONCE = 500  # of a graph, whose dense form would not fit


def power_law(seed: int, total: int = 60_000) -> Drawn:
    """Very sparse counts, 12 to a row, with Pareto's law on the rows and Zipf's on the columns."""
    rng = np.random.default_rng([6, seed])
    truth = _labels(rng, 5000, 0.8 ** np.arange(8)), _labels(rng, 4000, np.ones(8))
    effects = 1 + rng.pareto(1.5, 5000), 1 / (5 + rng.permutation(4000))
    return PoissonLBM(8, 8), _sparse_counts(rng, 1 + 9 * np.eye(8), truth, effects, total), truth


def very_sparse_graph(seed: int) -> Drawn:
    """About six edges to a row, in a graph of 10,000 x 5,000."""
    rng = np.random.default_rng([9, seed])
    shares = 0.8 ** np.arange(6)
    truth = _labels(rng, 10_000, shares), _labels(rng, 5000, shares)
    return BernoulliLBM(6, 6), _graph(rng, 0.0005 * (1 + 8 * np.eye(6)), truth), truth


def diagonal_20x20(seed: int) -> Drawn:
    """Twenty communities of unequal sizes, in a sparse graph."""
    rng = np.random.default_rng([2, seed])
    shares = rng.dirichlet(np.full(20, 3))
    truth = _labels(rng, 2000, shares), _labels(rng, 1500, shares)
    return BernoulliLBM(20, 20), _graph(rng, 0.01 + 0.11 * np.eye(20), truth), truth


def real_20x20(seed: int) -> Drawn:
    """Four hundred Gaussian blocks, whose means differ by a quarter of the noise."""
    rng = np.random.default_rng([5, seed])
    rows = _labels(rng, 600, rng.dirichlet(np.full(20, 2)))
    columns = _labels(rng, 500, rng.dirichlet(np.full(20, 2)))
    means = rng.normal(0, 0.25, (20, 20))
    return GaussianLBM(20, 20), rng.normal(means[np.ix_(rows, columns)]), (rows, columns)


def binary_50x55(seed: int) -> Drawn:
    """Binary cells, with the shape, the density and the clusters of the CARI paper's table."""
    rng = np.random.default_rng([4, seed])
    rows = _labels(rng, 943, rng.dirichlet(np.full(50, 3)))
    columns = _labels(rng, 1682, rng.dirichlet(np.full(55, 3)))
    means = 0.045 * rng.gamma(2, 0.5, (50, 55))
    means = means * np.outer(rng.lognormal(0, 0.6, 50), rng.lognormal(0, 0.7, 55))
    truth = rows, columns
    return BernoulliLBM(50, 55), _graph(rng, np.minimum(means, 0.9), truth), truth


def small_overdispersed(seed: int) -> Drawn:
    """Negative binomial counts, whose variance is m + m^2 / 2, in 4 x 3 blocks."""
    rng = np.random.default_rng([17, seed])
    truth = _labels(rng, 300, [4, 3, 2, 1]), _labels(rng, 150, np.ones(3))
    means = (1 + np.eye(4, 3))[np.ix_(*truth)]
    means = means * np.outer(rng.lognormal(0, 0.4, 300), rng.lognormal(0, 1.2, 150))
    return PoissonLBM(4, 3), rng.poisson(means * rng.gamma(2, 0.5, means.shape)), truth


DESIGNS = (power_law, very_sparse_graph, diagonal_20x20, real_20x20, binary_50x55)


def _labels(rng: np.random.Generator, n_items: int, shares: Any) -> np.ndarray:
    """Draw labels, of which each cluster gets at least two."""
    n_clusters = len(shares)
    drawn = rng.choice(n_clusters, n_items - 2 * n_clusters, p=np.divide(shares, np.sum(shares)))
    return rng.permutation(np.concatenate([np.arange(n_clusters).repeat(2), drawn]))


def _graph(rng: np.random.Generator, means: np.ndarray, truth: Any) -> Any:
    rows, columns = truth
    bands = []
    for labels in np.array_split(rows, np.ceil(len(rows) / _ROWS_AT_ONCE)):
        edges = rng.random((len(labels), len(columns))) < means[np.ix_(labels, columns)]
        bands.append(sparse.csr_array(edges, dtype=float))
    return sparse.vstack(bands, "csr")


def _sparse_counts(
    rng: np.random.Generator, blocks: np.ndarray, truth: Any, effects: Any, total: int
) -> Any:
    """Draw each block's total, and then a row and a column for each of its counts."""
    means = blocks * np.outer(*map(np.bincount, truth, effects))
    totals = rng.poisson(means * total / means.sum())
    clusters = np.divmod(np.arange(totals.size).repeat(totals.ravel()), totals.shape[1])
    coordinates = []
    for of_counts, labels, weights in zip(clusters, truth, effects, strict=True):
        items = np.empty(len(of_counts), int)
        for cluster in range(labels.max() + 1):
            members = np.flatnonzero(labels == cluster)
            is_here = of_counts == cluster
            odds = weights[members] / weights[members].sum()
            items[is_here] = rng.choice(members, is_here.sum(), p=odds)
        coordinates.append(items)
    shape = tuple(map(len, truth))
    return sparse.coo_array((np.ones(totals.sum()), tuple(coordinates)), shape).tocsr()
