"""Co-clustering tables of counts, with scikit-learn estimators. Needs the ``cluster`` extra."""

from gpucari._support.extras import import_extra as _import_extra
from gpucari._support.public import publish as _publish

_import_extra("sklearn", "cluster", "gpucari.cluster")

from gpucari.cluster._estimators import CroInfo, Croki2, PoissonLBM  # noqa: E402

__all__ = ["CroInfo", "Croki2", "PoissonLBM"]
_publish(__name__)
