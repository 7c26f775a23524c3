"""Measure how well co-clusterings agree, for thousands of pairs in one call."""

import importlib as _importlib
import typing as _typing

from gpucari import _moved
from gpucari._api.agreement import ClusterAgreementResult, cluster_agreement, item_agreement
from gpucari._api.align import align
from gpucari._api.compare import pairwise, score
from gpucari._api.consensus import ConsensusResult, consensus
from gpucari._api.copartition_metrics import cari, ce, coami, conmi, enmi, nce
from gpucari._api.entropy import adjusted_entropy, entropy
from gpucari._api.indicators import from_indicators, from_members
from gpucari._api.partition_metrics import (
    ami,
    ari,
    completeness,
    delta_mi,
    fmi,
    homogeneity,
    jaccard,
    mi,
    misclassification,
    nmi,
    pami,
    purity,
    ri,
    vi,
)
from gpucari._api.permutation import PermutationTestResult, permutation_test
from gpucari._api.score_table import score_table
from gpucari._api.stability import StabilityResult
from gpucari._api.summary import summarize
from gpucari._api.tables import block_table, contingency_table
from gpucari._backends.loading import available_backends, get_backend
from gpucari._inputs.arguments import CoPartition
from gpucari._study import stability, study
from gpucari._support.public import publish as _publish

__version__ = "0.5.0"

__all__ = [
    "ClusterAgreementResult",
    "CoPartition",
    "ConsensusResult",
    "PermutationTestResult",
    "StabilityResult",
    "adjusted_entropy",
    "align",
    "ami",
    "ari",
    "available_backends",
    "block_table",
    "cari",
    "ce",
    "cluster_agreement",
    "coami",
    "completeness",
    "conmi",
    "consensus",
    "contingency_table",
    "delta_mi",
    "enmi",
    "entropy",
    "fmi",
    "from_indicators",
    "from_members",
    "get_backend",
    "homogeneity",
    "item_agreement",
    "jaccard",
    "mi",
    "misclassification",
    "nce",
    "nmi",
    "pairwise",
    "pami",
    "permutation_test",
    "purity",
    "ri",
    "score",
    "score_table",
    "stability",
    "study",
    "summarize",
    "vi",
]
_publish(__name__)
_moved.keep_old_names()

# Imported on first use: some need an extra, and all would slow `import gpucari`.
_SUBMODULES = ("association", "cluster", "datasets", "io", "plot", "simulate", "typing")


if _typing.TYPE_CHECKING:
    from gpucari import association as association
    from gpucari import cluster as cluster
    from gpucari import datasets as datasets
    from gpucari import io as io
    from gpucari import plot as plot
    from gpucari import simulate as simulate
    from gpucari import typing as typing
else:

    def __getattr__(name: str) -> _typing.Any:
        if name in _SUBMODULES:
            return _importlib.import_module(f"gpucari.{name}")
        raise AttributeError(f"module 'gpucari' has no attribute {name!r}")
