"""Keeping a study's fits in a checkpoint, and taking back only those that are this study's."""

import copy
import functools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from gpucari._study import first_format
from gpucari._study.checkpoint import DAMAGE, Checkpoint, Line, version_of
from gpucari._study.identity import Identity, identity_of
from gpucari._study.lines import Outcome, fields_of, outcome_in, strict_level
from gpucari._study.names import shown
from gpucari._study.packed_labels import packed, unpacked
from gpucari._study.plan import Place, Plan, is_by_design

_LINES_AT_ONCE = 1000  # that are scored again and then written


class Finished(NamedTuple):
    """A fit, with its labels and the truth. Both are None if the method has failed."""

    place: Place
    outcome: Outcome
    labels: Any
    truth: Any


class MixedStudiesError(Exception):
    """A checkpoint holds another experiment under one of this study's names."""


class Journal:
    """One study's view of a checkpoint, which may also hold other designs, methods and columns."""

    def __init__(self, checkpoint: Checkpoint, plan: Plan, key: int | None) -> None:
        self._checkpoint = checkpoint
        self._plan = plan
        self.key = key  # of the draws. If the user gave no seed, the file's first line sets it
        self._keys = list(plan.designs)
        self._design_names = list(map(shown, plan.designs))
        self._method_names = list(map(shown, plan.methods))
        self._levels = {name: levels.tolist() for name, levels in plan.levels.items()}
        # A key seeds its design's draws as `str` writes it.
        self._designs = [identity_of(x, key=str(key)) for key, x in plan.designs.items()]
        self._measures = {name: identity_of(x) for name, x in plan.measures.items()}
        self._methods = [[x.method for x in plan.methods_for(key)] for key in plan.designs]
        self._is_by_design = list(map(is_by_design, plan.methods.values()))
        distinct = {id(x): x for of_design in self._methods for x in of_design}
        self._method_identities = {number: identity_of(x) for number, x in distinct.items()}
        self._described = set[tuple[int, int]]()
        self._first_format_methods: dict[str, dict[str, str]] = {}  # their settings, by name
        self._in_first_format = functools.cache(
            lambda d, m: first_format.of_method(self._methods[d][m])
        )

    def _method(self, d: int, m: int) -> Identity:
        return self._method_identities[id(self._methods[d][m])]

    def kept(self) -> Iterator[tuple[Place, Outcome]]:
        """Yield the fits that need not be run again. A new metric is scored from their labels.

        Nothing is written until the whole file has been checked.
        """
        designs = {name: d for d, name in enumerate(self._design_names)}
        methods = {name: m for m, name in enumerate(self._method_names)}
        complete = set[Place]()
        lacking_metrics: dict[Place, tuple[int, Line]] = {}
        for number, line in self._checkpoint.lines():
            d = designs.get(line["design"])
            m = methods.get(line["method"])
            try:
                self._check(line, d, m)
                if d is None or m is None or line["replicate"] not in self._plan.numbers:
                    continue
                place = Place(d, m, line["replicate"])
                lacking = self._lacking(line)
                if not lacking:
                    yield place, outcome_in(line, self._plan.columns)
                    complete.add(place)
                elif version_of(line) > 1 and lacking <= set(self._plan.metrics):
                    lacking_metrics[place] = number, line
            except MixedStudiesError as error:
                raise ValueError(f"checkpoint {self._checkpoint.path} {error}") from None
            except DAMAGE:
                self._checkpoint.warn_of_damage(number)
        yield from self._rescored({x: y for x, y in lacking_metrics.items() if x not in complete})

    def _check(self, line: Line, d: int | None, m: int | None) -> None:
        """Refuse a line from another seed, or whose design, method or measure has changed."""
        if self.key is None:
            self.key = int(line["gpucari_seed"])
        if line["gpucari_seed"] != str(self.key):
            raise MixedStudiesError(
                "was made with another seed; give the same rng, or none, or name another checkpoint"
            )
        # A method that is the same for every design is held to that on all of the file's designs.
        methods_design = d
        if d is None and m is not None and not self._is_by_design[m]:
            methods_design = 0
        if version_of(line) == 1:
            self._check_first_format(line, d, m, methods_design)
            return
        digests = line["gpucari_digests"]
        settings = line.get("gpucari_settings", {})
        if d is not None:
            _compare("design", line["design"], self._designs[d], digests["design"], settings)
        if m is not None and methods_design is not None:
            now = self._method(methods_design, m)
            _compare("method", line["method"], now, digests["method"], settings)
        for name, digest in digests.get("measures", {}).items():
            if name in self._measures:
                _compare("measure", name, self._measures[name], digest, {})
        if settings and d is not None and m is not None:
            self._described.add((d, m))

    def _check_first_format(
        self, line: Line, d: int | None, m: int | None, methods_design: int | None
    ) -> None:
        """Compare the settings that version 1 wrote, on the first line of a design or a method."""
        settings = line.get("gpucari_settings", {})
        if d is not None and "design" in settings:
            key = self._keys[d]
            now = first_format.of_design(key, self._plan.designs[key])
            _compare_settings("design", line["design"], now, settings["design"])
        if "method" in settings:
            self._first_format_methods[line["method"]] = settings["method"]
        stored = self._first_format_methods.get(line["method"])
        if stored and m is not None and methods_design is not None:
            now = self._in_first_format(methods_design, m)
            _compare_settings("method", line["method"], now, stored)

    def _lacking(self, line: Line) -> set[str]:
        """Return the columns that a line lacks, or that mean something else in it."""
        lacking = {name for name in self._plan.columns if name not in line}
        if version_of(line) == 1:
            return lacking
        its_measures = line["gpucari_digests"].get("measures", {})
        lacking.update(name for name in self._plan.metrics if name in its_measures)
        lacking.update(name for name in self._measures if name not in its_measures)
        return lacking

    def _rescored(self, lines: dict[Place, tuple[int, Line]]) -> Iterator[tuple[Place, Outcome]]:
        """Add the lacking metrics to some lines, and keep them again."""
        renewed = []
        for place, (number, line) in lines.items():
            try:
                line_now = self._with_metrics(line)
                outcome = outcome_in(line_now, self._plan.columns)
            except DAMAGE:
                self._checkpoint.warn_of_damage(number)
                continue
            yield place, outcome
            renewed.append(line_now)
            if len(renewed) == _LINES_AT_ONCE:
                self._checkpoint.append(renewed)
                renewed.clear()
        self._checkpoint.append(renewed)

    def _with_metrics(self, line: Line) -> Line:
        line = copy.deepcopy(line)
        metrics = sorted(self._lacking(line))
        for name in metrics:  # a measure may have had that name
            for field in ("gpucari_failures", "gpucari_infinite"):
                line.get(field, {}).pop(name, None)
            line["gpucari_digests"].get("measures", {}).pop(name, None)
        if "method" in line.get("gpucari_failures", {}):
            return line | dict.fromkeys(metrics)
        truth, labels = unpacked(line["gpucari_truth"]), unpacked(line["gpucari_labels"])
        return line | self._plan.scores(truth, labels, metrics)

    def add(self, fits: Iterable[Finished]) -> None:
        """Keep some fits."""
        self._checkpoint.append(list(map(self._line, fits)))

    def _line(self, fit: Finished) -> Line:
        d, m, number = fit.place
        line: Line = {"design": self._design_names[d]}
        line |= {name: strict_level(levels[d]) for name, levels in self._levels.items()}
        line |= {"method": self._method_names[m], "replicate": number}
        line |= fields_of(fit.outcome)
        line["gpucari_seed"] = str(self.key)
        identities = {"design": self._designs[d], "method": self._method(d, m)}
        digests: Line = {kind: x.digest for kind, x in identities.items()}
        if self._measures:
            digests["measures"] = {name: x.digest for name, x in self._measures.items()}
        line["gpucari_digests"] = digests
        if (d, m) not in self._described:
            line["gpucari_settings"] = {kind: x.settings for kind, x in identities.items()}
            self._described.add((d, m))
        if fit.labels is not None:
            line["gpucari_labels"] = packed(fit.labels)
            line["gpucari_truth"] = packed(fit.truth)
        return line


def _compare(kind: str, name: str, now: Identity, digest: str, settings: Line) -> None:
    """Refuse a change, by the name of the setting if the line has its settings."""
    _compare_settings(kind, name, now.settings, settings.get(kind, {}))
    if not now.matches(digest):
        raise MixedStudiesError(
            f"has {kind} {name!r} with another function or other arguments than it has now; "
            f"rename that {kind}, or name another checkpoint"
        )


def _compare_settings(kind: str, name: str, now: dict[str, str], stored: dict[str, str]) -> None:
    """Refuse changed settings. One that only one side has may be new in a release."""
    for setting, text in now.items():
        if stored.get(setting, text) != text:
            raise MixedStudiesError(
                f"has {kind} {name!r} with {setting}={stored[setting]}, and it is now {text}; "
                f"rename that {kind}, or name another checkpoint"
            )
