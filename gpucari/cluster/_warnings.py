"""What goes wrong in the fits of one call, which gets one warning for each kind."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from gpucari._support.warning import warn
from gpucari.cluster._search.results import StartResults


class FitWarnings:
    """Any thread may add to these. The calling one warns at the end."""

    def __init__(self, max_iter: int) -> None:
        self.messages: set[str | None] = set()
        self._max_iter = max_iter
        self._cut_short: list[np.ndarray] = []
        self._converged: list[bool] = []
        self._shrunk: list[tuple[tuple[int, ...], tuple[int, int]]] = []

    def note(self, results: StartResults, message: str | None) -> None:
        """Note the outcome on one table, and its own warning if it has one."""
        self.messages.add(message)
        self._cut_short.append(results.cut_short)
        self._converged.append(results.best.converged)
        left = tuple(int(np.count_nonzero(np.bincount(x))) for x in results.best_labels())
        if left != results.best.n_clusters:
            self._shrunk.append((left, results.best.n_clusters))

    def warn(self) -> None:
        """Give the warnings."""
        for message in sorted(filter(None, self.messages)):
            warn(message)
        count = len(self._converged)
        # A start that was cut short and lost does not matter to the fit that is returned.
        if unconverged := self._converged.count(False):
            which = "the fit" if count == 1 else f"{unconverged} of {count} fits"
            cut_short = np.concatenate(self._cut_short)
            warn(
                f"{which} had not converged after max_iter={self._max_iter} iterations, like "
                f"{cut_short.sum()} of {len(cut_short)} starts; raise max_iter or tol",
                ConvergenceWarning,
            )
        if self._shrunk:
            lost = len(self._shrunk)
            which = "the fit" if count == 1 else f"{lost} of {count} fits lost clusters; one"
            found, asked = ("{} x {}".format(*x) for x in min(self._shrunk))
            warn(
                f"{which} ended with {found} of the {asked} clusters asked for; "
                "ask for fewer, or use other starts",
                ConvergenceWarning,
            )
