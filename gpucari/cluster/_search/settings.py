"""What the search needs to know of an estimator's parameters."""

from typing import NamedTuple

import numpy as np

from gpucari.cluster._em.objectives import Objective


class Settings(NamedTuple):
    """An estimator's checked settings."""

    objective: Objective
    n_clusters: tuple[int, int]
    n_starts: int
    max_iter: int
    tol: float
    removes_margins: bool  # whether a row's or a column's total says nothing about its cluster
    searches: bool  # whether it adds k-means, splits and merges to the book's random starts
    initial_labels: list[np.ndarray] | None  # of the only start, if the user gave one
