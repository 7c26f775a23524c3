"""Expected mutual information under random shuffles, for all tables of a batch at once."""

import numpy as np

from gpucari._backends.tables import Tables
from gpucari._backends.terms import NEGLIGIBLE_WEIGHT, information_term, overlap_mode, overlap_ratio
from gpucari._support.chunks import slices

_ROUND_TERMS = 2**14  # that are evaluated at once, so that they stay in the cache
_GROUP = 2**9  # the pairs of cluster sizes that are evaluated together


def expected_terms(tables: Tables) -> tuple[np.ndarray, np.ndarray]:
    """Return a term for each two distinct cluster sizes, and where each table's terms start."""
    sizes_a, repeats_a, table_a = _distinct_sizes(tables.sizes_a, tables.a_starts)
    sizes_b, repeats_b, table_b = _distinct_sizes(tables.sizes_b, tables.b_starts)
    edges = np.arange(len(tables.n) + 1)
    b_starts = np.searchsorted(table_b, edges)
    partners = np.diff(b_starts)[table_a]
    i = np.repeat(np.arange(len(sizes_a)), partners)
    j = np.arange(len(i)) + (b_starts[table_a] - (np.cumsum(partners) - partners))[i]
    a = sizes_a[i]
    b = sizes_b[j]
    table = table_a[i]
    keys = np.minimum(a, b) << 32 | np.maximum(a, b)
    totals = tables.n[table]
    terms = np.empty(len(keys))
    for n in np.unique(tables.n).tolist():
        chosen = totals == n
        distinct, inverse = np.unique(keys[chosen], return_inverse=True)
        terms[chosen] = expectations(distinct >> 32, distinct & 0xFFFFFFFF, n)[inverse]
    return terms * (repeats_a[i] * repeats_b[j]), np.searchsorted(table, edges)


def expectations(a: np.ndarray, b: np.ndarray, n: int) -> np.ndarray:
    """Return the term of the expected information for each two sizes, with the smaller in `a`."""
    return np.concatenate([_expectations(a[part], b[part], n) for part in slices(len(a), _GROUP)])


def _distinct_sizes(sizes: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, ...]:
    table = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    keys, repeats = np.unique((table << 32 | sizes)[sizes > 0], return_counts=True)
    return keys & 0xFFFFFFFF, repeats, keys >> 32


def _expectations(a: np.ndarray, b: np.ndarray, n: int) -> np.ndarray:
    """Average the information term over the overlap, walking outward from its mode.

    Products and sums are taken in the order of the steps, as a compiled loop takes them, so that
    every backend gives the same bits.
    """
    # A product of two floats is the rounded product of the integers, and is quicker to take.
    mode, a, b = (x.astype(float) for x in (overlap_mode(a, b, n), a, b))
    sums = np.array([np.ones(len(a)), information_term(mode, a, b, n)])  # of weights, and of terms
    lowest = np.maximum(a + b - n, 0)
    # A walk ends within ten standard deviations, which are at most the root of the mode. The calls
    # cost more than the terms, so a few short walks are taken in one round.
    stride = min(int(10 * mode.max() ** 0.5) + 16, _ROUND_TERMS // len(a))
    for step in (1, -1):
        live = np.arange(len(a))
        weight = np.ones(len(a))
        offsets = step * np.arange(stride + 1.0)[:, None]
        while len(live):
            x, y = a[live], b[live]
            # The ratio is 0 at either end, so the steps that the clip repeats weigh nothing.
            counts = np.minimum(np.maximum(mode[live] + offsets, lowest[live]), x)
            ratios = overlap_ratio(counts[:-1], step, x, y, n)
            ratios[0] *= weight
            added = np.empty((stride + 1, 2, len(live)))
            path = ratios.cumprod(axis=0, out=added[1:, 0])
            added[0] = sums[:, live]
            path *= path > NEGLIGIBLE_WEIGHT
            np.multiply(path, information_term(counts[1:], x, y, n), out=added[1:, 1])
            sums[:, live] = added.sum(axis=0)  # along the slowest axis, NumPy adds in order
            going = path[-1] > 0
            live = live[going]
            weight = path[-1, going]
            offsets = offsets + step * stride
    return sums[1] / sums[0]
