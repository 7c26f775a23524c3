"""A study's results as they come in, whether from a fit or from a checkpoint."""

import collections
from collections.abc import Sequence

import numpy as np

from gpucari._study.lines import Outcome
from gpucari._study.names import column_of
from gpucari._study.notices import by_kind
from gpucari._study.plan import Place, Plan
from gpucari._support.warning import Notice, warn


class ResultGrid:
    """A number for each column, design, method and replicate, with failures and warnings."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._columns = plan.columns
        self._designs = list(plan.designs)
        self._methods = list(plan.methods)
        self._values = np.full((len(self._columns), *plan.shape), np.nan)
        self.is_done = np.zeros(plan.shape, bool)
        self._failures: dict[Place, dict[str, str]] = {}
        self._notices: dict[Place, Sequence[Notice]] = {}

    def add(self, place: Place, outcome: Outcome) -> None:
        """Take in a fit, in the place of any earlier one."""
        cell = place.design, place.method, self._plan.numbers.index(place.replicate)
        self._values[:, *cell] = [outcome.values[name] for name in self._columns]
        self.is_done[cell] = True
        self._failures.pop(place, None)
        self._notices.pop(place, None)
        if outcome.failures:
            self._failures[place] = outcome.failures
        if outcome.notices:
            self._notices[place] = outcome.notices

    def give_warnings(self) -> None:
        """Give one warning of each kind for each method, and one for each measure that failed."""
        n_designs, n_methods, n_replicates = self._plan.shape
        n_tables = n_designs * n_replicates
        for m, method in enumerate(self._methods):
            of_method = sorted(x for x in self._notices.items() if x[0].method == m)
            for notices in by_kind(of_method):
                example, where = self._worst_design(list(notices), n_replicates)
                text = f"on {len(notices)} of {n_tables} tables{where}, {notices[example].text}"
                warn(f"method {method!r}: {text}", notices[example].category)
        for m, method in enumerate(self._methods):
            failed = [x for x in self._failed("method") if x.method == m]
            self._warn_of_failures(f"method {method!r}", "method", failed, 1)
        for name in self._plan.measures:
            self._warn_of_failures(f"measure {name!r}", name, self._failed(name), n_methods)

    def _failed(self, name: str) -> list[Place]:
        return sorted(place for place, failures in self._failures.items() if name in failures)

    def _warn_of_failures(self, what: str, name: str, failed: list[Place], n_methods: int) -> None:
        if not failed:
            return
        n_designs, _, n_replicates = self._plan.shape
        _, where = self._worst_design(failed, n_methods * n_replicates)
        first = failed[0]
        unit = "tables" if name == "method" else "fits"
        which = f"replicate {first.replicate} of design {self._designs[first.design]!r}"
        if name != "method":
            which += f" by method {self._methods[first.method]!r}"
        warn(
            f"{what} failed on {len(failed)} of {n_designs * n_methods * n_replicates} {unit}"
            f"{where}, whose scores are NaN; the first was {which}: {self._failures[first][name]}",
            RuntimeWarning,
        )

    def _worst_design(self, places: list[Place], per_design: int) -> tuple[Place, str]:
        """Return the first of some fits in the design that has the most, and that in words."""
        ((worst, count),) = collections.Counter(x.design for x in places).most_common(1)
        example = next(x for x in places if x.design == worst)
        words = f", most of all in design {self._designs[worst]!r} ({count} of {per_design})"
        return example, words if len(self._designs) > 1 else ""

    def table(self) -> dict[str, np.ndarray]:
        """Return the columns that `study` gives."""
        of_design, of_method, position = np.indices(self._plan.shape).reshape(3, -1)
        return {
            "design": column_of(self._designs)[of_design],
            **{name: levels[of_design] for name, levels in self._plan.levels.items()},
            "method": column_of(self._methods)[of_method],
            "replicate": np.array(self._plan.numbers)[position],
            **dict(zip(self._columns, self._values.reshape(len(self._columns), -1), strict=True)),
        }
