"""What goes wrong in the fits of one call, which gets one warning for each kind."""

from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from gpucari._support.warning import warn
from gpucari.cluster._search.results import StartResults


class _LostClusters(NamedTuple):
    found: tuple[int, ...]
    asked: tuple[int, int]


class FitWarnings:
    """Any thread may add to these. The calling one warns at the end."""

    def __init__(self, max_iter: int) -> None:
        self._max_iter = max_iter
        self._messages: set[str] = set()
        self._cut_short: list[np.ndarray] = []
        self._converged: list[bool] = []
        self._lost: list[_LostClusters] = []

    def add_message(self, message: str | None) -> None:
        """Note a warning, if there is one. Equal ones are given once."""
        if message:
            self._messages.add(message)

    def add_fit(self, results: StartResults) -> None:
        """Note whether the fit of one table has converged, and has kept its clusters."""
        self._cut_short.append(results.cut_short)
        self._converged.append(results.best.converged)
        found = tuple(int(np.count_nonzero(np.bincount(axis))) for axis in results.best_labels())
        if found != results.best.n_clusters:
            self._lost.append(_LostClusters(found, results.best.n_clusters))

    def warn(self) -> None:
        """Give the warnings."""
        for message in sorted(self._messages):
            warn(message)
        n_fits = len(self._converged)
        # A start that was cut short and lost does not matter to the fit that is returned.
        n_unconverged = self._converged.count(False)
        if n_unconverged:
            which = "the fit" if n_fits == 1 else f"{n_unconverged} of {n_fits} fits"
            cut_short = np.concatenate(self._cut_short)
            warn(
                f"{which} had not converged after max_iter={self._max_iter} iterations, like "
                f"{cut_short.sum()} of {len(cut_short)} starts; raise max_iter or tol",
                ConvergenceWarning,
            )
        if self._lost:
            n_lost = len(self._lost)
            which = "the fit" if n_fits == 1 else f"{n_lost} of {n_fits} fits lost clusters; one"
            found, asked = ("{} x {}".format(*size) for size in min(self._lost))
            warn(
                f"{which} ended with {found} of the {asked} clusters asked for; "
                "ask for fewer, or use other starts",
                ConvergenceWarning,
            )
