"""The terms of a record's sums.

They are plain arithmetic: NumPy applies them to arrays and Numba compiles them for scalars. Even
the logarithm is built from operations that IEEE 754 defines exactly. A library's logarithm rounds
differently from one CPU to the next, and a score would then depend on the backend that was chosen.
"""

from typing import Any

import numpy as np

LOG_2 = 0.6931471805599453
SQRT_2 = 1.4142135623730951
_SERIES = tuple(1 / odd for odd in range(19, 1, -2))


def log_ratio(top: Any, bottom: Any) -> Any:
    """Return log(top / bottom) of positive integers, to full precision even if they are close."""
    # Take out the nearest power of two, which is read from the bits of a float.
    exponent = np.float64(top / bottom * SQRT_2).view(np.int64) >> 52
    scaled = bottom * np.int64(exponent << 52).view(np.float64)
    # What is left is 2 atanh(s) with |s| < 0.18, whose series needs eleven terms.
    s = (top - scaled) / (top + scaled)
    square = s * s
    series = square / 21
    for coefficient in _SERIES:
        series += coefficient
        series *= square
    return (exponent - 1023) * LOG_2 + 2 * (s + s * series)


def entropy_term(count: Any, n: Any) -> Any:
    """Return (c/n) log(n/c), or 0 for c = 0."""
    return count / n * log_ratio(n, np.maximum(count, 1))


def growth(count: Any) -> Any:
    """Return c log c - (c - 1) log(c - 1) for c >= 1, without the cancellation."""
    return log_ratio(count, 1) + (count - 1) * log_ratio(count, np.maximum(count - 1, 1))


def swap_term(count: Any, a: Any, b: Any, n: Any, growth_here: Any, growth_next: Any) -> Any:
    """Return one cell's share of the mutual information that a random swap of two labels loses.

    Swaps that shrink a cell are as many, over the table, as swaps that grow one, so the log n in
    each entropy difference cancels. Then an empty cell adds growth(1) = 0, and needs no visit.
    """
    shrinking = count * (n - a - b + count)
    growing = (a - count) * (b - count)
    return (shrinking * growth_here - growing * growth_next) * (2.0 / n / n / n)


def overlap_mode(a: Any, b: Any, n: Any) -> Any:
    """Return the likeliest overlap of two random subsets, of sizes `a` and `b`, of `n` items."""
    return (a + 1) * (b + 1) // (n + 2)


def overlap_ratio(count: Any, step: int, a: Any, b: Any, n: Any) -> Any:
    """Return P(count + step) / P(count) for that overlap, with step 1 or -1; 0 past either end."""
    rest = n - a - b + count
    if step > 0:
        return (a - count) * (b - count) / ((count + 1) * (rest + 1))
    return count * rest / ((a - count + 1) * (b - count + 1))


def information_term(count: Any, a: Any, b: Any, n: Any) -> Any:
    """Return (c/n) log(n c / (a b)), or 0 for c = 0."""
    return count / n * log_ratio(np.maximum(count, 1) * n, a * b)


# Overlaps this much less likely than the mode no longer change a float64 sum.
NEGLIGIBLE_WEIGHT = 2.0**-60
