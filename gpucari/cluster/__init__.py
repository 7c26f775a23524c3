"""Co-clustering tables, with scikit-learn estimators. Needs the ``cluster`` extra."""

# docs/development.md follows one fit through the private layers: _data, _em and _search.

from gpucari._support.extras import import_extra as _import_extra
from gpucari._support.public import publish as _publish

_import_extra("sklearn", "cluster", "gpucari.cluster")

from gpucari.cluster._batch_fit import BatchFit  # noqa: E402
from gpucari.cluster._estimators import (  # noqa: E402
    BernoulliLBM,
    CroInfo,
    Croki2,
    GaussianLBM,
    PoissonLBM,
)
from gpucari.cluster._icl_search import ICLSearch  # noqa: E402

__all__ = [
    "BatchFit",
    "BernoulliLBM",
    "CroInfo",
    "Croki2",
    "GaussianLBM",
    "ICLSearch",
    "PoissonLBM",
]
_publish(__name__)
