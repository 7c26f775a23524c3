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
    scale: str  # its range, in the words that a terminal shows
    needs: Needs = Needs.NOTHING
    axes: tuple[int, ...] = (0,)  # whose records the formula takes: 0 rows, 1 columns
    copartition: bool = False
    higher_is_better: bool = True
    symmetric: bool = True
    takes_mean: bool = False
    is_count: bool = False  # a whole number, which is 0 and not NaN if no item is kept


_CHANCE = Needs.ENTROPIES | Needs.EXPECTATION


_on_both_axes = functools.partial(Index, axes=(0, 1), copartition=True)


PLAIN_INDICES = {
    "ri": Index(formulas.ri, "from 0 to 1 (equal)"),
    "ari": Index(formulas.ari, "from -0.5 to 1 (equal); near 0 by chance"),
    "fmi": Index(formulas.fmi, "from 0 to 1 (equal)"),
    "jaccard": Index(formulas.jaccard, "from 0 to 1 (equal)"),
    "purity": Index(
        formulas.purity, "up to 1 (no cluster mixes classes)", Needs.MAJORITIES, symmetric=False
    ),
    "mi": Index(
        formulas.mi, "from 0 (independent) to the smaller entropy, in nats", Needs.ENTROPIES
    ),
    "nmi": Index(
        formulas.nmi, "from 0 (independent) to 1 (equal)", Needs.ENTROPIES, takes_mean=True
    ),
    "ami": Index(formulas.ami, "at most 1 (equal); near 0 by chance", _CHANCE, takes_mean=True),
    "delta_mi": Index(formulas.delta_mi, "in nats; near 0 by chance", _CHANCE),
    "pami": Index(formulas.pami, "in nats; near 0 by chance", Needs.SWAPS),
    "vi": Index(
        formulas.vi,
        "from 0 (equal) to log n, in nats; lower is better",
        Needs.ENTROPIES,
        higher_is_better=False,
    ),
    "homogeneity": Index(
        formulas.homogeneity,
        "from 0 to 1 (no cluster mixes classes)",
        Needs.ENTROPIES,
        symmetric=False,
    ),
    "completeness": Index(
        formulas.completeness, "from 0 to 1 (no class is split)", Needs.ENTROPIES, symmetric=False
    ),
    "misclassification": Index(
        formulas.misclassification,
        "from 0 (equal) to 1; lower is better",
        Needs.MATCHING,
        higher_is_better=False,
    ),
    "items": Index(formulas.items, "", is_count=True),
    "clusters": Index(formulas.clusters, "", symmetric=False, is_count=True),
}

COPARTITION_INDICES = {
    "cari": _on_both_axes(formulas.cari, "from -0.5 to 1 (equal); near 0 by chance"),
    "enmi": _on_both_axes(formulas.enmi, "from 0 (independent) to 2 (equal)", Needs.ENTROPIES),
    "conmi": _on_both_axes(formulas.conmi, "from 0 (independent) to 1 (equal)", Needs.ENTROPIES),
    "coami": _on_both_axes(formulas.coami, "at most 1 (equal); near 0 by chance", _CHANCE),
    "ce": _on_both_axes(
        formulas.ce, "from 0 (equal) to 1; lower is better", Needs.MATCHING, higher_is_better=False
    ),
    "nce": _on_both_axes(formulas.nce, "from 0 (independent) to 1 (equal)", Needs.MATCHING),
}

# Scaling all weights alike leaves these as they are, so they have a meaning for fractions too.
SCALE_FREE = (
    *("mi", "nmi", "vi", "homogeneity", "completeness", "purity", "misclassification"),
    *("enmi", "conmi", "ce", "nce", "items", "clusters"),
)

INDICES = {
    **COPARTITION_INDICES,
    **PLAIN_INDICES,
    **{
        f"{prefix}_{name}": index._replace(axes=(axis,), copartition=True)
        for axis, prefix in enumerate(("row", "column"))
        for name, index in PLAIN_INDICES.items()
    },
}
