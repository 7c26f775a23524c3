"""A study's results as they come in, whether from a fit or from a checkpoint."""

import collections
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from gpucari._study.checkpoint import OWN_FIELDS, Line
from gpucari._study.names import check_columns, column_of, levels_of, shown
from gpucari._study.notices import by_kind
from gpucari._support.limits import require_room
from gpucari._support.warning import Notice, warn


class ResultGrid:
    """A number for each column, design, method and replicate, and the causes of failures."""

    def __init__(
        self,
        designs: Mapping[Any, Any],
        methods: Mapping[Any, Any],
        count: int,
        factors: str | Iterable[str] | None,
        columns: list[str],
    ) -> None:
        levels = levels_of(designs, factors)
        self.columns = ["seconds", *columns]
        fixed_columns = ["design", "method", "replicate", *OWN_FIELDS]
        check_columns([*fixed_columns, *self.columns, *(name for name, _ in levels)])
        self._levels = dict(levels)
        self._keys = (list(designs), list(methods))
        self._names = [list(map(shown, keys)) for keys in self._keys]
        self._places = [{name: i for i, name in enumerate(names)} for names in self._names]
        shape = (len(designs), len(methods), count)
        each = 8 * len(columns) + 50 * len(levels) + 200
        require_room("the results", shape, each, "ask for fewer replicates")
        self._values = np.full((len(self.columns), *shape), np.nan)
        self.is_done = np.zeros(shape, bool)
        self._failures: dict[tuple[int, int, int], dict[str, str]] = {}
        self.notices: dict[tuple[int, int, int], Sequence[Notice]] = {}

    def line(self, d: int, m: int, number: int, values: dict[str, float | str], cause: str) -> Line:
        """Return the line of one fit. A value that is text, or a `cause`, tells of a failure."""
        line: Line = {"design": self._names[0][d]}
        line |= {name: levels[d].item() for name, levels in self._levels.items()}
        line |= {"method": self._names[1][m], "replicate": number}
        failures = {"method": cause} if cause else {}
        for name in self.columns:
            if isinstance(value := values.get(name, np.nan), str):
                failures[name] = value
                value = np.nan
            line[name] = None if math.isnan(value) else value  # JSON has no NaN
        return line | {"gpucari_failures": failures} if failures else line

    def add(self, line: Line) -> None:
        """Take in a line, if it belongs to this study and has all its columns."""
        d, m = (
            indices.get(line[x])
            for x, indices in zip(("design", "method"), self._places, strict=True)
        )
        if d is None or m is None or line["replicate"] >= self.is_done.shape[2]:
            return
        if all(name in line for name in self.columns):
            place = d, m, line["replicate"]
            self._values[:, *place] = [line[name] for name in self.columns]
            self.is_done[place] = True
            self._failures.pop(place, None)
            if "gpucari_failures" in line:
                self._failures[place] = line["gpucari_failures"]

    def give_warnings(self) -> None:
        """Give each kind of a method's warnings once, with its count and its worst design."""
        n_designs, _, n_replicates = self.is_done.shape
        for m, method in enumerate(self._keys[1]):
            fits = sorted(x for x in self.notices.items() if x[0][1] == m)
            for notices in by_kind(fits):
                ((worst, count),) = collections.Counter(d for d, _, _ in notices).most_common(1)
                example = next(x for place, x in notices.items() if place[0] == worst)
                warn(
                    f"method {method!r}: on {len(notices)} of {n_designs * n_replicates} tables, "
                    f"most of all in design {self._keys[0][worst]!r} ({count} of {n_replicates}), "
                    f"{example.text}",
                    example.category,
                )

    def warn_of_failures(self) -> None:
        """Warn once for each method that has failed, and once for each measure."""
        causes: dict[tuple[int, int], list[str]] = {}
        for (d, m, number), failures in sorted(self._failures.items()):
            where = f"replicate {number} of design {self._keys[0][d]!r}"
            if "method" in failures:
                causes.setdefault((0, m), []).append(f"{where}: {failures['method']}")
            for column in (i for i, name in enumerate(self.columns) if name in failures):
                cause = f"{where} by method {self._keys[1][m]!r}: {failures[self.columns[column]]}"
                causes.setdefault((1, column), []).append(cause)
        for (is_measure, place), failed in sorted(causes.items()):
            what = (
                f"measure {self.columns[place]!r}"
                if is_measure
                else f"method {self._keys[1][place]!r}"
            )
            whole = (
                f"{self.is_done.size} fits" if is_measure else f"{self.is_done[:, 0].size} tables"
            )
            warn(
                f"{what} failed on {len(failed)} of {whole}, whose scores are NaN; "
                f"the first was {failed[0]}",
                RuntimeWarning,
            )

    def table(self) -> dict[str, np.ndarray]:
        """Return the columns that `study` gives."""
        of_design, of_method, number = np.indices(self.is_done.shape).reshape(3, -1)
        return {
            "design": column_of(self._keys[0])[of_design],
            **{name: levels[of_design] for name, levels in self._levels.items()},
            "method": column_of(self._keys[1])[of_method],
            "replicate": number,
            **dict(zip(self.columns, self._values.reshape(len(self.columns), -1), strict=True)),
        }
