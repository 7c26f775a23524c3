"""The formulas, each written once on arrays of summaries, and the table that names them.

NumPy hands its functions over to CuPy for CuPy arrays, so the formulas run where the summaries
live. Limit cases are decided from the exact integers, never by an epsilon.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpucari import _summary as field
from gpucari._arrays import Array
from gpucari._summary import Needs, Summary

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


def _equal(s: Summary) -> Array:
    """Tell where the partitions differ only in their labels' names."""
    squares = s.record[field.SQUARES]
    return (squares == s.record[field.SQUARES_A]) & (squares == s.record[field.SQUARES_B])


def _pair_classes(s: Summary) -> tuple[Array, Array, Array, Array]:
    """Count the ordered pairs of distinct items together in both, only in a, only in b, in none."""
    squares, in_a = s.record[field.SQUARES], s.record[field.SQUARES_A]
    only_b = s.record[field.SQUARES_B] - squares
    exact = squares - s.n, in_a - squares, only_b, s.n * s.n - in_a - only_b
    both, only_a, only_b, neither = (count.astype(np.float64) for count in exact)
    return both, only_a, only_b, neither


def _adjusted_rand(both: Array, only_a: Array, only_b: Array, neither: Array) -> Array:
    chance = (both + only_a) * (only_a + neither) + (both + only_b) * (only_b + neither)
    return np.maximum(_ratio(2 * (both * neither - only_a * only_b), chance, 1.0), -0.5)


def _ri(s: Summary) -> Array:
    both, only_a, only_b, neither = _pair_classes(s)
    agreeing = both + neither
    return _ratio(agreeing, agreeing + (only_a + only_b), 1.0)


def _ari(s: Summary) -> Array:
    return _adjusted_rand(*_pair_classes(s))


def _fmi(s: Summary) -> Array:
    both, only_a, only_b, _ = _pair_classes(s)
    return _ratio(both, np.sqrt((both + only_a) * (both + only_b)), 0.0)


def _cari(z: Summary, w: Summary) -> Array:
    # The classes of the I x J cells overflow int64. Built from sums of products alone, they lose
    # nothing to cancellation in float64.
    both_z, a_z, b_z, neither_z = _pair_classes(z)
    both_w, a_w, b_w, neither_w = _pair_classes(w)
    same_z, same_w = both_z + z.n, both_w + w.n
    return _adjusted_rand(
        both_z * same_w + z.n * both_w,
        same_z * a_w + a_z * (same_w + a_w),
        same_z * b_w + b_z * (same_w + b_w),
        neither_z * float(w.n * w.n) + (same_z + (a_z + b_z)) * neither_w + (a_z * b_w + b_z * a_w),
    )


class _Information(NamedTuple):
    """The entropies of two partitions and their mutual information."""

    a: Array
    b: Array
    mutual: Array


def _information(s: Summary) -> _Information:
    a, b = s.real(field.ENTROPY_A), s.real(field.ENTROPY_B)
    # Grouped so that, if one partition refines the other, the excess is exactly 0.
    excess = np.maximum(s.real(field.ENTROPY) - np.maximum(a, b), 0.0)
    return _Information(a, b, np.maximum(np.minimum(a, b) - excess, 0.0))


def _cell_information(z: Summary, w: Summary) -> _Information:
    """Return the information of the matrix's cells, which adds over the two axes."""
    return _Information(*(x + y for x, y in zip(_information(z), _information(w), strict=True)))


def _expected_mi(s: Summary) -> Array:
    # No shuffle changes the table's counts if either side is one cluster or all singletons.
    in_a, in_b = s.record[field.SQUARES_A], s.record[field.SQUARES_B]
    rigid = (np.minimum(in_a, in_b) == s.n) | (np.maximum(in_a, in_b) == s.n * s.n)
    return np.where(rigid, _mi(s), s.real(field.EXPECTED_MI))


def _normalized(h: _Information, mean: Mean, equal: Array, expected: Any = 0.0) -> Array:
    share = _ratio(h.mutual - expected, mean(h.a, h.b) - expected, 0.0)
    return np.where(equal, 1.0, np.minimum(share, 1.0))


def _mi(s: Summary) -> Array:
    return _information(s).mutual


def _vi(s: Summary) -> Array:
    h = _information(s)
    return (h.a - h.mutual) + (h.b - h.mutual)


def _homogeneity(s: Summary) -> Array:
    h = _information(s)
    return _ratio(h.mutual, h.a, 1.0)


def _completeness(s: Summary) -> Array:
    h = _information(s)
    return _ratio(h.mutual, h.b, 1.0)


def _nmi(s: Summary, mean: Mean) -> Array:
    return _normalized(_information(s), mean, _equal(s))


def _ami(s: Summary, mean: Mean) -> Array:
    return _normalized(_information(s), mean, _equal(s), _expected_mi(s))


def _delta_mi(s: Summary) -> Array:
    return _mi(s) - _expected_mi(s)


def _pami(s: Summary) -> Array:
    return s.real(field.SWAP_LOSS)


def _enmi(z: Summary, w: Summary) -> Array:
    return _nmi(z, np.maximum) + _nmi(w, np.maximum)


def _conmi(z: Summary, w: Summary) -> Array:
    return _normalized(_cell_information(z, w), np.maximum, _equal(z) & _equal(w))


def _coami(z: Summary, w: Summary) -> Array:
    expected = _expected_mi(z) + _expected_mi(w)
    return _normalized(_cell_information(z, w), np.maximum, _equal(z) & _equal(w), expected)


def _misclassification(s: Summary) -> Array:
    return (s.n - s.record[field.MATCHED]) / s.n


def _ce(z: Summary, w: Summary) -> Array:
    cells = z.n * w.n
    return (cells - z.record[field.MATCHED] * w.record[field.MATCHED]) / cells


def _nce(z: Summary, w: Summary) -> Array:
    rows, columns = (
        np.maximum(s.record[field.CLUSTERS_A], s.record[field.CLUSTERS_B]) for s in (z, w)
    )
    blocks = rows * columns
    return np.maximum(1 - _ratio(_ce(z, w), (blocks - 1) / blocks, 0.0), 0.0)


class Index(NamedTuple):
    """One metric: its formula, and what the rest of the library has to know about it."""

    formula: Callable[..., Array]
    needs: Needs = Needs.NOTHING
    axes: tuple[int, ...] = (0,)  # whose summaries the formula takes: 0 rows, 1 columns
    copartition: bool = False
    higher_is_better: bool = True
    symmetric: bool = True
    takes_mean: bool = False


_CHANCE = Needs.ENTROPIES | Needs.EXPECTATION
_on_both_axes = functools.partial(Index, axes=(0, 1), copartition=True)

PLAIN_INDICES = {
    "ri": Index(_ri),
    "ari": Index(_ari),
    "fmi": Index(_fmi),
    "mi": Index(_mi, Needs.ENTROPIES),
    "nmi": Index(_nmi, Needs.ENTROPIES, takes_mean=True),
    "ami": Index(_ami, _CHANCE, takes_mean=True),
    "delta_mi": Index(_delta_mi, _CHANCE),
    "pami": Index(_pami, Needs.SWAPS),
    "vi": Index(_vi, Needs.ENTROPIES, higher_is_better=False),
    "homogeneity": Index(_homogeneity, Needs.ENTROPIES, symmetric=False),
    "completeness": Index(_completeness, Needs.ENTROPIES, symmetric=False),
    "misclassification": Index(_misclassification, Needs.MATCHING, higher_is_better=False),
}
COPARTITION_INDICES = {
    "cari": _on_both_axes(_cari),
    "enmi": _on_both_axes(_enmi, Needs.ENTROPIES),
    "conmi": _on_both_axes(_conmi, Needs.ENTROPIES),
    "coami": _on_both_axes(_coami, _CHANCE),
    "ce": _on_both_axes(_ce, Needs.MATCHING, higher_is_better=False),
    "nce": _on_both_axes(_nce, Needs.MATCHING),
}
INDICES = {
    **COPARTITION_INDICES,
    **PLAIN_INDICES,
    **{
        f"{prefix}_{name}": index._replace(axes=(axis,), copartition=True)
        for axis, prefix in enumerate(("row", "column"))
        for name, index in PLAIN_INDICES.items()
    },
}
