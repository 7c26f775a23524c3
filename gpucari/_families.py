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
# Each degree of freedom of a variance lowers its floor by this factor. So the floor stops blocks of
# a few cells, and falls below LEAST_VARIANCE for a block of 18.
_FLOOR_PER_DEGREE = 0.25


def is_gaussian(family: int) -> bool:
    """Tell whether a family's blocks have variances."""
    return family in (POOLED, GAUSSIAN)


def powers(family: int) -> int:
    """Return the highest power of the cells whose sums a family needs."""
    return 2 if family == GAUSSIAN else 1


def least_share(degrees_of_freedom: Any) -> Any:
    """Return the floor of a variance, as a share of the variance of the coarser model.

    A block of one cell has variance 0 and an unbounded likelihood, and a search finds such blocks.
    """
    return np.exp(np.log(_FLOOR_PER_DEGREE) * np.minimum(np.maximum(degrees_of_freedom, 0), 99))


def pooled_variance(family: int, between: Any, cells: Any, blocks: Any) -> Any:
    """Return the variance within the blocks of a Gaussian table whose own variance is 1.

    `between` is the sum of squares between the blocks, and `blocks` counts those that hold a cell.
    For POOLED the result is the model's variance. For GAUSSIAN it scales the floors of the blocks'
    variances, and is unbiased so that it does not vanish as the blocks multiply.
    """
    within = 1 - between / cells
    freedom = cells - blocks
    unbiased = np.maximum(within * cells / np.maximum(freedom, 1), least_share(freedom))
    if family == GAUSSIAN:
        return unbiased
    return np.maximum(within, unbiased * least_share(freedom / blocks))


def parameters(
    family: int, sums: Any, squares: Any, exposure: Any, pooled: Any, least_variance: Any
) -> Any:
    """Return the mean and the variance that fit a block best, given the `pooled_variance`."""
    exposure = np.maximum(exposure, TINY)
    mean = sums / exposure
    if family == GAUSSIAN:
        floor = np.maximum(pooled * least_share(exposure - 1), least_variance)
        return mean, np.maximum(squares / exposure - mean * mean, floor)
    return mean, np.maximum(pooled + 0 * mean, least_variance)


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
    for_squares = -0.5 / variance
    for_cells = -0.5 * (np.log(variance) + mean * mean / variance)
    if family == POOLED:  # the squares count alike in all blocks, and their mean is 1
        return mean / variance, zero, for_cells + for_squares
    return mean / variance, for_squares, for_cells
