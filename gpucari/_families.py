"""The families of block models: each one's statistics, parameters and scores.

Every block model is a few sums for each block: that of its cells, for some families that of their
squares, and its exposure, which is the number of its cells or the count expected of them by chance.
These functions work element by element, so NumPy applies them to arrays and Numba compiles them.
"""

from typing import Any

import numpy as np

# CHI_SQUARED is CROKI2's criterion, and no distribution. POOLED is Gaussian with one variance.
POISSON, CHI_SQUARED, BERNOULLI, POOLED, GAUSSIAN = range(5)

TINY = float(np.finfo(float).tiny)  # stands for 0 under a logarithm, so that 0 log 0 is 0
_LEAST_PROBABILITY = 1e-14  # well above the rounding error of one minus a mean
LEAST_VARIANCE = 1e-10  # of a constant block, as a share of the table's


def powers(family: int) -> int:
    """Return the highest power of the cells whose sums a family needs."""
    return 2 if family == GAUSSIAN else 1


def parameters(
    family: int, sums: Any, squares: Any, exposure: Any, explained: Any, least_variance: Any
) -> Any:
    """Return the mean and the variance that fit a block best.

    A Gaussian table has mean 0 and variance 1. The blocks' means have `explained` a share of that.
    """
    exposure = np.maximum(exposure, TINY)
    mean = sums / exposure
    if family == GAUSSIAN:
        return mean, np.maximum(squares / exposure - mean * mean, least_variance)
    return mean, np.maximum(1 - explained + 0 * mean, least_variance)


def cell_variance(family: int, mean: Any, variance: Any) -> Any:
    """Return the variance of a block's cells for each unit of exposure, given its parameters."""
    if family == BERNOULLI:
        return np.maximum(mean * (1 - mean), 0)
    return mean if family in (POISSON, CHI_SQUARED) else variance


def scores(family: int, mean: Any, variance: Any) -> Any:
    """Return a block's log-likelihood for each unit of its sum, its squares and its exposure."""
    zero = 0 * mean
    if family == POISSON:
        return np.log(np.maximum(mean, TINY)), zero, -mean
    if family == CHI_SQUARED:
        return 2 * (mean - 1), zero, 1 - mean * mean
    if family == BERNOULLI:
        failure = np.log(np.maximum(1 - mean, _LEAST_PROBABILITY))
        return np.log(np.maximum(mean, _LEAST_PROBABILITY)) - failure, zero, failure
    for_squares, for_cells = -0.5 / variance, -0.5 * (np.log(variance) + mean * mean / variance)
    if family == POOLED:  # the squares count alike in all blocks, and their mean is 1
        return mean / variance, zero, for_cells + for_squares
    return mean / variance, for_squares, for_cells
