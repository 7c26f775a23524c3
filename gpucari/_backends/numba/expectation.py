"""The expected mutual information under random shuffles, compiled by Numba.

It has a term for each two cluster sizes, which averages over their hypergeometric overlap. The
average starts at the likeliest overlap and stops when the weights are negligible, so it takes about
the square root of the usual number of steps.
"""

import numpy as np
from numba import int64

from gpucari import _record
from gpucari._backends import terms as shared
from gpucari._backends.numba.jit import helper, kernel
from gpucari._backends.tables import Tables
from gpucari._backends.terms import NEGLIGIBLE_WEIGHT

_MEMO_BITS = 15  # of the hash by which a pair of sizes finds its expectation

_overlap_mode = helper(shared.overlap_mode)
_overlap_ratio = helper(shared.overlap_ratio)
_information_term = helper(shared.information_term)
_to_fixed_point = helper(_record.to_fixed_point)


def sum_expectations(tables: Tables, sums: np.ndarray) -> None:
    """Write each table's expected mutual information, in fixed point, to the two rows of `sums`."""
    # The pairs of a batch have much the same cluster sizes, so evaluations are remembered.
    slots = 2**_MEMO_BITS if len(tables.n) > 1 else 1
    memo_keys = np.zeros((slots, 2), np.int64)
    memo_values = np.empty(slots)
    largest = int(tables.n.max())
    # Distinct cluster sizes add up to n at most, so there are fewer than sqrt(2 n) of them.
    distinct = np.empty((4, int((2 * largest) ** 0.5) + 2), np.int64)
    _sum_expectations(tables, distinct, memo_keys, memo_values, sums)


def expectations(a: np.ndarray, b: np.ndarray, n: int) -> np.ndarray:
    """Return the term of the expected information for each two sizes, with the smaller in `a`."""
    values = np.empty(len(a))
    _each_expectation(a, b, n, values)
    return values


@kernel
def _each_expectation(a: np.ndarray, b: np.ndarray, n: int, values: np.ndarray) -> None:
    for i in range(len(a)):
        values[i] = _expectation(a[i], b[i], n)


@helper
def _expectation(a: int, b: int, n: int) -> float:
    """Average the information term over the overlap, walking outward from its mode."""
    mode = _overlap_mode(a, b, n)
    weights = 1.0
    total = _information_term(mode, a, b, n)
    for step in (1, -1):
        count = mode
        weight = _overlap_ratio(mode, step, a, b, n)
        while weight > NEGLIGIBLE_WEIGHT:
            count += step
            weights += weight
            total += weight * _information_term(count, a, b, n)
            weight *= _overlap_ratio(count, step, a, b, n)
    return total / weights


@helper
def _tally(sizes: np.ndarray, values: np.ndarray, repeats: np.ndarray) -> int:
    """List the distinct non-zero sizes in order, with their repeats; return how many there are."""
    found = 0
    for size in sizes:
        if size == 0:
            continue
        low, high = 0, found
        while low < high:
            middle = (low + high) >> 1
            if values[middle] < size:
                low = middle + 1
            else:
                high = middle
        if low == found or values[low] != size:
            for i in range(found, low, -1):
                values[i] = values[i - 1]
                repeats[i] = repeats[i - 1]
            values[low] = size
            repeats[low] = 0
            found += 1
        repeats[low] += 1
    return found


@kernel
def _sum_expectations(
    tables: Tables, distinct: np.ndarray, keys: np.ndarray, values: np.ndarray, sums: np.ndarray
) -> None:
    sizes_a = distinct[0]
    repeats_a = distinct[1]
    sizes_b = distinct[2]
    repeats_b = distinct[3]
    for t in range(len(tables.n)):
        n = tables.n[t]
        k = _tally(tables.sizes_a[tables.a_starts[t] : tables.a_starts[t + 1]], sizes_a, repeats_a)
        l = _tally(tables.sizes_b[tables.b_starts[t] : tables.b_starts[t + 1]], sizes_b, repeats_b)
        high = low = 0
        for i in range(k):
            for j in range(l):
                a, b = min(sizes_a[i], sizes_b[j]), max(sizes_a[i], sizes_b[j])
                key = a << 32 | b
                slot = ((key + (n << 16)) * 0x2545F4914F6CDD1D >> 40) & (len(values) - 1)
                if keys[slot, 0] != key or keys[slot, 1] != n:
                    keys[slot, 0] = key
                    keys[slot, 1] = n
                    values[slot] = _expectation(a, b, n)
                term = _to_fixed_point(values[slot] * (repeats_a[i] * repeats_b[j]))
                high += int64(term[0])
                low += int64(term[1])
        sums[0, t] = high
        sums[1, t] = low
