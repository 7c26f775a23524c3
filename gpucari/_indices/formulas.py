"""The formulas, each written once on arrays of records.

They are also traced into programs, so they use only the operations that ``_program.py`` knows.
Limit cases are decided from the exact integers, never by an epsilon.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpucari import _record as field
from gpucari._record import Record
from gpucari._support.arrays import Array

Mean = Callable[[Array, Array], Array]

MEANS: dict[str, Mean] = {
    "arithmetic": lambda x, y: (x + y) / 2,
    "geometric": lambda x, y: np.sqrt(x * y),
    "min": np.minimum,
    "max": np.maximum,
}


def _ratio(numerator: Array, denominator: Array, limit: Any) -> Array:
    """Divide, giving `limit` where the denominator is 0."""
    undefined = denominator == 0
    return numerator / (denominator + undefined) * ~undefined + limit * undefined


def _equal(r: Record) -> Array:
    """Tell where the partitions differ only in their labels' names."""
    if r.is_wide:
        _, only_a, only_b, _ = _pair_classes(r)
        return only_a + only_b == 0
    squares = r.fields[field.SQUARES]
    return (squares == r.fields[field.SQUARES_A]) & (squares == r.fields[field.SQUARES_B])


def _pair_classes(r: Record) -> tuple[Array, Array, Array, Array]:
    """Count the ordered pairs of items that are together in both, a alone, b alone, or neither."""
    if r.is_wide:
        return tuple(r.fields[field.PAIR_CLASSES : field.PAIR_CLASSES + 4])
    squares = r.fields[field.SQUARES]
    in_a = r.fields[field.SQUARES_A]
    only_b = r.fields[field.SQUARES_B] - squares
    exact = squares - r.n, in_a - squares, only_b, r.n * r.n - in_a - only_b
    both, only_a, only_b, neither = (count.astype(np.float64) for count in exact)
    return both, only_a, only_b, neither


def _adjusted_rand(both: Array, only_a: Array, only_b: Array, neither: Array) -> Array:
    """Return Hubert and Arabie's index (1985), written in the four classes of pairs."""
    chance = (both + only_a) * (only_a + neither) + (both + only_b) * (only_b + neither)
    return np.maximum(_ratio(2 * (both * neither - only_a * only_b), chance, 1.0), -0.5)


def items(r: Record) -> Array:
    if r.is_wide:
        return np.ldexp(r.n, r.fields[field.EXPONENT].astype(int))
    return r.n.astype(np.float64)


def clusters(r: Record) -> Array:
    return r.fields[field.CLUSTERS_B].astype(np.float64)


def ri(r: Record) -> Array:
    """Return the share of pairs on which the partitions agree (Rand, 1971)."""
    both, only_a, only_b, neither = _pair_classes(r)
    agreeing = both + neither
    return _ratio(agreeing, agreeing + (only_a + only_b), 1.0)


def jaccard(r: Record) -> Array:
    both, only_a, only_b, _ = _pair_classes(r)
    return _ratio(both, both + (only_a + only_b), 1.0)


def purity(r: Record) -> Array:
    return _ratio(r.fields[field.MAJORITY], r.n, 1.0)


def ari(r: Record) -> Array:
    return _adjusted_rand(*_pair_classes(r))


def fmi(r: Record) -> Array:
    """Return the geometric mean of the pairs' precision and recall (Fowlkes and Mallows, 1983)."""
    both, only_a, only_b, _ = _pair_classes(r)
    return _ratio(both, np.sqrt((both + only_a) * (both + only_b)), 0.0)


def cari(z: Record, w: Record) -> Array:
    """Return the ARI of the matrix's cells (Robert, Vasseur and Brault, 2021)."""
    # The pair counts of the I x J cells overflow int64, so they are float64. They are built from
    # sums and products alone, so nothing is lost to cancellation.
    both_z, a_z, b_z, neither_z = _pair_classes(z)
    both_w, a_w, b_w, neither_w = _pair_classes(w)
    same_z, same_w = both_z + z.n, both_w + w.n
    return _adjusted_rand(
        both_z * same_w + z.n * both_w,
        same_z * a_w + a_z * (same_w + a_w),
        same_z * b_w + b_z * (same_w + b_w),
        neither_z * (w.n * w.n) + (same_z + (a_z + b_z)) * neither_w + (a_z * b_w + b_z * a_w),
    )


class _Information(NamedTuple):
    """The entropies of two partitions and their mutual information."""

    a: Array
    b: Array
    mutual: Array


def _information(r: Record) -> _Information:
    a, b = r.real(field.ENTROPY_A), r.real(field.ENTROPY_B)
    # Grouped so that, if one partition refines the other, the excess is exactly 0.
    excess = np.maximum(r.real(field.ENTROPY) - np.maximum(a, b), 0.0)
    return _Information(a, b, np.maximum(np.minimum(a, b) - excess, 0.0))


def _cell_information(z: Record, w: Record) -> _Information:
    """Return the information of the matrix's cells, which adds over the two axes."""
    return _Information(*(x + y for x, y in zip(_information(z), _information(w), strict=True)))


def _expected_mi(r: Record) -> Array:
    # No shuffle changes the table's counts if either side is one cluster or all singletons.
    in_a, in_b = r.fields[field.SQUARES_A], r.fields[field.SQUARES_B]
    rigid = (np.minimum(in_a, in_b) == r.n) | (np.maximum(in_a, in_b) == r.n * r.n)
    return np.where(rigid, mi(r), r.real(field.EXPECTED_MI))


def _normalized(h: _Information, mean: Mean, equal: Array, expected: Any = 0.0) -> Array:
    """Return (MI - expected) / (mean of the entropies - expected)."""
    share = _ratio(h.mutual - expected, mean(h.a, h.b) - expected, 0.0)
    return np.where(equal, 1.0, np.minimum(share, 1.0))


def mi(r: Record) -> Array:
    return _information(r).mutual


def vi(r: Record) -> Array:
    """Return H(a | b) + H(b | a) (Meila, 2007)."""
    h = _information(r)
    return (h.a - h.mutual) + (h.b - h.mutual)


def homogeneity(r: Record) -> Array:
    """Return MI / H(a) (Rosenberg and Hirschberg, 2007)."""
    h = _information(r)
    return _ratio(h.mutual, h.a, 1.0)


def completeness(r: Record) -> Array:
    h = _information(r)
    return _ratio(h.mutual, h.b, 1.0)


def nmi(r: Record, mean: Mean) -> Array:
    return _normalized(_information(r), mean, _equal(r))


def ami(r: Record, mean: Mean) -> Array:
    """Return NMI corrected for chance (Vinh, Epps and Bailey, 2010)."""
    return _normalized(_information(r), mean, _equal(r), _expected_mi(r))


def delta_mi(r: Record) -> Array:
    return mi(r) - _expected_mi(r)


def pami(r: Record) -> Array:
    """Return the MI that a random swap of two labels loses (Lazarenko and Bonald, 2021)."""
    return r.real(field.SWAP_LOSS)


def enmi(z: Record, w: Record) -> Array:
    """Return the rows' NMI plus the columns' (Wyse, Friel and Latouche, 2017)."""
    return nmi(z, np.maximum) + nmi(w, np.maximum)


def conmi(z: Record, w: Record) -> Array:
    return _normalized(_cell_information(z, w), np.maximum, _equal(z) & _equal(w))


def coami(z: Record, w: Record) -> Array:
    expected = _expected_mi(z) + _expected_mi(w)
    return _normalized(_cell_information(z, w), np.maximum, _equal(z) & _equal(w), expected)


def misclassification(r: Record) -> Array:
    return (r.n - r.fields[field.MATCHED]) / r.n


def ce(z: Record, w: Record) -> Array:
    """Return the share of cells outside the best matchings of the rows and of the columns."""
    cells = z.n * w.n
    return (cells - z.fields[field.MATCHED] * w.fields[field.MATCHED]) / cells


def nce(z: Record, w: Record) -> Array:
    rows, columns = (
        np.maximum(r.fields[field.CLUSTERS_A], r.fields[field.CLUSTERS_B]) for r in (z, w)
    )
    blocks = rows * columns
    return np.maximum(1 - _ratio(ce(z, w), (blocks - 1) / blocks, 0.0), 0.0)
