"""The order in which a study's work is done."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from gpucari._backends.choice import Work, choose_on_host
from gpucari._inputs.counts import stored_size
from gpucari._study.fitting import Fit, Method
from gpucari._study.journal import Finished, Journal
from gpucari._study.lines import Outcome
from gpucari._study.measures import cause_of
from gpucari._study.plan import Place, Plan
from gpucari._study.repeats import Repeats
from gpucari._study.replicates import chunks
from gpucari._study.results import ResultGrid
from gpucari._study.workers import Workers
from gpucari._support.threads import thread_count

_UNSAVED_SECONDS = 2.0  # with a checkpoint, about the longest that a batch is drawn or fitted


class Running:
    """A study that fills in the fits that its results still lack."""

    def __init__(
        self,
        plan: Plan,
        results: ResultGrid,
        journal: Journal | None,
        pool: Workers,
        advance: Callable[[int], Any],
    ) -> None:
        self._plan = plan
        self._results = results
        self._journal = journal
        self._pool = pool
        self._advance = advance
        self._seconds = math.inf if journal is None else _UNSAVED_SECONDS
        self._has_backend = False

    def run_design(self, d: int, title: Any, key: int) -> Repeats:
        """Draw the tables that some method still needs, and fit them."""
        methods = self._plan.methods_for(title)
        is_done = self._results.is_done[d]
        numbers = self._plan.numbers
        to_draw = [numbers[i] for i in np.flatnonzero(~is_done.all(axis=0)).tolist()]
        # Until a method has been timed on this design, a checkpoint gets a small batch of it.
        sizes = [math.inf if self._journal is None else 2 * thread_count()] * len(methods)
        repeats = Repeats()
        design = self._plan.designs[title]
        for chunk in chunks(
            title, design, to_draw, key, self._pool.jobs, self._seconds, repeats.note
        ):
            self._start_backend(methods, chunk[0].table)
            truths = {x.number: x.truth for x in chunk}
            for m, method in enumerate(methods):
                needed = [x for x in chunk if not is_done[m, numbers.index(x.number)]]
                if not method.fits_batches():
                    for fit in self._pool.map(method.fit_alone, needed):
                        self._finish(d, m, [fit], truths)
                    continue
                while needed:
                    size = int(min(sizes[m], len(needed)))
                    start = time.perf_counter()
                    self._finish(d, m, method.fit_together(needed[:size]), truths)
                    in_time = size * self._seconds / (time.perf_counter() - start)
                    sizes[m] = max(in_time, thread_count())
                    del needed[:size]
        repeats.forget_tables()
        return repeats

    def _start_backend(self, methods: list[Method], table: Any) -> None:
        """Let the whole study, and not its first chunk, decide which backend is worth starting."""
        if self._has_backend:
            return
        methods[0].check_backend()
        n_cells = self._results.is_done[:, 0].size * stored_size(table)
        work = Work(fitted=n_cells * sum(method.n_starts() for method in methods))
        choose_on_host(self._plan.backend, work)
        self._has_backend = True

    def _finish(self, d: int, m: int, fits: list[Fit], truths: dict[int, Any]) -> None:
        """Score some fits, and keep them."""
        finished = [self._scored(Place(d, m, x.number), x, truths[x.number]) for x in fits]
        for fit in finished:
            self._results.add(fit.place, fit.outcome)
        if self._journal is not None:
            self._journal.add(finished)
        self._advance(len(fits))

    def _scored(self, place: Place, fit: Fit, truth: Any) -> Finished:
        values = dict.fromkeys(self._plan.columns, math.nan) | {"seconds": fit.seconds}
        cause = fit.labels if isinstance(fit.labels, str) else None
        if cause is None:
            try:
                values |= self._plan.scores(truth, fit.labels, self._plan.metrics)
            except (ValueError, TypeError) as error:
                cause = f"{cause_of(error)} (a is the truth, and b the method's result)"
        if cause is not None:
            return Finished(place, Outcome(values, {"method": cause}, fit.notices), None, None)
        failures = {}
        for name, value in fit.measured.items():
            if isinstance(value, str):
                failures[name] = value
            else:
                values[name] = value
        return Finished(place, Outcome(values, failures, fit.notices), fit.labels, truth)
