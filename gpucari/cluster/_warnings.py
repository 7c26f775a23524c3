"""What goes wrong in the fits of one call, which gets one warning for each kind."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from gpucari._support.warning import Notice, warn
from gpucari.cluster._search.results import StartResults


class _Outcome(NamedTuple):
    """How the fit of one table has ended."""

    found: tuple[int, ...]  # the numbers of clusters in use
    asked: tuple[int, int]
    converged: bool
    cut_short: np.ndarray  # for each start


class FitWarnings:
    """The warnings about each table, by its index. Any thread may add to them."""

    def __init__(self, max_iter: int) -> None:
        self._max_iter = max_iter
        self._messages: dict[int, set[str]] = {}
        self._outcomes: dict[int, _Outcome] = {}

    def add_message(self, index: int, message: str | None) -> None:
        """Note a warning, if there is one. Equal ones are given once."""
        if message:
            self._messages.setdefault(index, set()).add(message)

    def add_fit(self, index: int, results: StartResults) -> None:
        """Note whether the fit of one table has converged, and has kept its clusters."""
        found = tuple(int(np.count_nonzero(np.bincount(axis))) for axis in results.best_labels())
        best = results.best
        self._outcomes[index] = _Outcome(found, best.n_clusters, best.converged, results.cut_short)

    def warn(self) -> None:
        """Give the warnings about all the tables."""
        for notice in self.about(self._outcomes):
            warn(notice.text, notice.category)

    def about(self, indices: Iterable[int]) -> list[Notice]:
        """Return the warnings about some tables together."""
        messages: set[str] = set()
        outcomes = []
        for index in indices:
            messages.update(self._messages.get(index, ()))
            outcomes.append(self._outcomes[index])
        notices = [Notice(UserWarning, message) for message in sorted(messages)]
        for text in (self._unconverged(outcomes), _lost_clusters(outcomes)):
            if text:
                notices.append(Notice(ConvergenceWarning, text))
        return notices

    def _unconverged(self, outcomes: list[_Outcome]) -> str | None:
        # A start that was cut short and lost does not matter to the fit that is returned.
        count = sum(not outcome.converged for outcome in outcomes)
        if not count:
            return None
        which = "the fit" if len(outcomes) == 1 else f"{count} of {len(outcomes)} fits"
        cut_short = np.concatenate([outcome.cut_short for outcome in outcomes])
        return (
            f"{which} had not converged after max_iter={self._max_iter} iterations, like "
            f"{cut_short.sum()} of {len(cut_short)} starts; raise max_iter or tol"
        )


def _lost_clusters(outcomes: list[_Outcome]) -> str | None:
    lost = [(x.found, x.asked) for x in outcomes if x.found != x.asked]
    if not lost:
        return None
    which = "the fit"
    if len(outcomes) > 1:
        which = f"{len(lost)} of {len(outcomes)} fits lost clusters; one"
    found, asked = ("{} x {}".format(*size) for size in min(lost))
    return (
        f"{which} ended with {found} of the {asked} clusters asked for; "
        "ask for fewer, or use other starts"
    )
