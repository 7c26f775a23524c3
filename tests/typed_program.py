"""A user's program, for ``mypy --strict``, which also reports an ignore that is not needed."""

from typing import assert_type

import numpy as np
from numpy.typing import NDArray

import gpucari
from gpucari.typing import BackendName, CoPartitionLike


def mean_of(metric: str, runs: CoPartitionLike, backend: BackendName) -> float:
    return float(gpucari.score(truth, runs, metric, backend=backend)[metric].mean())


truth = gpucari.simulate.balanced((30, 20), (3, 2))
runs = gpucari.simulate.perturb(truth, (0.2, [0.1, 0.3]), rng=np.random.default_rng(0))
assert_type(runs, gpucari.CoPartition)
means = [mean_of(name, runs, gpucari.get_backend()) for name in "cari enmi".split()]

one: float = gpucari.ari([0, 0, 1], np.array([1, 1, 0]))
distance: float = 1 - round(gpucari.nmi(["a", "b"], range(2), average_method="max"), 3)
many: NDArray[np.float64] = gpucari.cari(truth, runs)
best: int = int(gpucari.cari(truth, [truth, truth]).argmax())
square: NDArray[np.float64] = gpucari.pairwise(runs, metric="nce")
significant: bool = gpucari.permutation_test(truth, truth, n_resamples=9, rng=0).pvalue < 0.05
counts = gpucari.datasets.load_time_budget().counts
fit = gpucari.cluster.CroInfo(3, 2, random_state=0).fit(counts)
lost: float = gpucari.association.loss(counts, fit)


def mistakes() -> str:
    gpucari.cari(truth, runs, backend="gpu")  # type: ignore[arg-type]
    gpucari.nmi([0], [0], average_method="mean")  # type: ignore[arg-type]
    gpucari.ari(3, [0])  # type: ignore[arg-type]
    gpucari.simulate.preturb(truth, 0.1)  # type: ignore[attr-defined]
    return gpucari.cari(truth, runs)  # type: ignore[return-value]
