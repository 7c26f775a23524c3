"""The metrics by name: the formula of each, and what it needs."""

import functools
from collections.abc import Callable
from typing import NamedTuple

from gpucari._indices import formulas
from gpucari._record import Needs
from gpucari._support.arrays import Array


class Index(NamedTuple):
    """One metric: its formula, and what the rest of the library has to know about it."""

    formula: Callable[..., Array]
    needs: Needs = Needs.NOTHING
    axes: tuple[int, ...] = (0,)  # whose records the formula takes: 0 rows, 1 columns
    copartition: bool = False
    higher_is_better: bool = True
    symmetric: bool = True
    takes_mean: bool = False


_CHANCE = Needs.ENTROPIES | Needs.EXPECTATION


_on_both_axes = functools.partial(Index, axes=(0, 1), copartition=True)


PLAIN_INDICES = {
    "ri": Index(formulas.ri),
    "ari": Index(formulas.ari),
    "fmi": Index(formulas.fmi),
    "mi": Index(formulas.mi, Needs.ENTROPIES),
    "nmi": Index(formulas.nmi, Needs.ENTROPIES, takes_mean=True),
    "ami": Index(formulas.ami, _CHANCE, takes_mean=True),
    "delta_mi": Index(formulas.delta_mi, _CHANCE),
    "pami": Index(formulas.pami, Needs.SWAPS),
    "vi": Index(formulas.vi, Needs.ENTROPIES, higher_is_better=False),
    "homogeneity": Index(formulas.homogeneity, Needs.ENTROPIES, symmetric=False),
    "completeness": Index(formulas.completeness, Needs.ENTROPIES, symmetric=False),
    "misclassification": Index(formulas.misclassification, Needs.MATCHING, higher_is_better=False),
    "items": Index(formulas.items),
}

COPARTITION_INDICES = {
    "cari": _on_both_axes(formulas.cari),
    "enmi": _on_both_axes(formulas.enmi, Needs.ENTROPIES),
    "conmi": _on_both_axes(formulas.conmi, Needs.ENTROPIES),
    "coami": _on_both_axes(formulas.coami, _CHANCE),
    "ce": _on_both_axes(formulas.ce, Needs.MATCHING, higher_is_better=False),
    "nce": _on_both_axes(formulas.nce, Needs.MATCHING),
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
