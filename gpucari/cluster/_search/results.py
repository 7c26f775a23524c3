"""What is kept of all the starts on one table."""

import numpy as np

from gpucari._support.arrays import label_dtype
from gpucari.cluster._em.memberships import in_order
from gpucari.cluster._em.optima import Optimum, Outcomes
from gpucari.cluster._em.statistics import TableInBatch
from gpucari.cluster._search.settings import Settings


class StartResults:
    """The labels and the criterion at which every start ended, and all of the best one."""

    best: Optimum

    def __init__(self, in_batch: TableInBatch, settings: Settings) -> None:
        self.in_batch = in_batch
        self.labels = [
            np.empty((settings.n_starts, n_items), label_dtype(n_clusters))
            for n_items, n_clusters in zip(in_batch.batch.shape, settings.n_clusters, strict=True)
        ]
        self.criteria = np.full(settings.n_starts, -np.inf)
        self.cut_short = np.zeros(settings.n_starts, bool)  # by max_iter
        self.best_number = 0

    def add(
        self, numbers: np.ndarray, outcomes: Outcomes, labels: list[np.ndarray], part: slice
    ) -> None:
        """Note that the starts with these numbers are this part of the outcomes and labels."""
        for axis in (0, 1):
            self.labels[axis][numbers] = labels[axis][part]
        states = outcomes.states[part]
        self.criteria[numbers] = states["criterion"]
        self.cut_short[numbers] = ~(states["converged"] | states["given_up"])
        self.best_number = int(self.criteria.argmax())  # of equal ones, the first
        if self.best_number in numbers:
            self.best = outcomes.optimum(part.start + numbers.tolist().index(self.best_number))

    def replace_best(self, optimum: Optimum) -> None:
        """Put an optimum in the place of the best start, and number its clusters in order.

        Rounding decides which of several equal starts is the best, so their own numbers would
        differ between backends.
        """
        memberships = [in_order(axis) for axis in optimum.memberships]
        self.best = optimum._replace(memberships=memberships)
        self.criteria[self.best_number] = optimum.criterion
        self.cut_short[self.best_number] = not optimum.converged
        for axis in (0, 1):
            self.labels[axis][self.best_number] = memberships[axis].argmax(axis=0)

    def best_labels(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the best start's labels of all the user's rows, and of all the columns."""
        return self._of_all_items(self.best_number, 0), self._of_all_items(self.best_number, 1)

    def labels_of_all_items(self) -> list[np.ndarray]:
        """Return the same for every start, with shapes (starts, I) and (starts, J)."""
        numbers = range(len(self.criteria))
        return [np.array([self._of_all_items(i, axis) for i in numbers]) for axis in (0, 1)]

    def _of_all_items(self, number: int, axis: int) -> np.ndarray:
        """Return one start's labels, where the items that took no part join its largest cluster."""
        fitted = self.labels[axis][number]
        kept = self.in_batch.table.kept[axis]
        if kept.all():
            return fitted
        if number == self.best_number:  # so that these labels are what `predict` gives
            sizes = self.best.memberships[axis].sum(axis=1)
        else:
            sizes = np.bincount(fitted)
        labels = np.full(len(kept), sizes.argmax(), fitted.dtype)
        labels[kept] = fitted
        return labels
