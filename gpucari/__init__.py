"""Measure how well co-clusterings agree, for thousands of pairs in one call."""

import importlib as _importlib
import typing as _typing

from gpucari._align import align
from gpucari._backends import available_backends, get_backend
from gpucari._compare import pairwise, score
from gpucari._copartition_metrics import cari, ce, coami, conmi, enmi, nce
from gpucari._entropy import adjusted_entropy, entropy
from gpucari._inputs import CoPartition
from gpucari._partition_metrics import (
    ami,
    ari,
    completeness,
    delta_mi,
    fmi,
    homogeneity,
    mi,
    misclassification,
    nmi,
    pami,
    ri,
    vi,
)
from gpucari._permutation import permutation_test
from gpucari._tables import block_table, contingency_table, score_table

__version__ = "0.1.0"

__all__ = [
    "CoPartition",
    "adjusted_entropy",
    "align",
    "ami",
    "ari",
    "available_backends",
    "block_table",
    "cari",
    "ce",
    "coami",
    "completeness",
    "conmi",
    "contingency_table",
    "delta_mi",
    "enmi",
    "entropy",
    "fmi",
    "get_backend",
    "homogeneity",
    "mi",
    "misclassification",
    "nce",
    "nmi",
    "pairwise",
    "pami",
    "permutation_test",
    "ri",
    "score",
    "score_table",
    "vi",
]

# Imported on first use: some need an extra, and all would slow `import gpucari`.
_SUBMODULES = ("association", "cluster", "datasets", "io", "plot", "simulate")


def __getattr__(name: str) -> _typing.Any:
    if name in _SUBMODULES:
        return _importlib.import_module(f"gpucari.{name}")
    raise AttributeError(f"module 'gpucari' has no attribute {name!r}")
