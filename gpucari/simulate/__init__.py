"""Simulated co-partitions and tables with planted blocks.

Random functions take ``rng``: a seed or a ``numpy.random.Generator``. Labels come in the smallest
dtype that holds them.
"""

from gpucari._inputs.lazy import LazyLabels
from gpucari._support.public import publish as _publish
from gpucari.simulate._block_model import bernoulli_lbm, gaussian_lbm, poisson_lbm
from gpucari.simulate._calibration import calibrate
from gpucari.simulate._partitions import perturb, random_partitions, random_walk
from gpucari.simulate._starts import balanced, from_sizes

__all__ = [
    "LazyLabels",
    "balanced",
    "bernoulli_lbm",
    "calibrate",
    "from_sizes",
    "gaussian_lbm",
    "perturb",
    "poisson_lbm",
    "random_partitions",
    "random_walk",
]
_publish(__name__)
