"""A study's arguments, checked."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gpucari._api.compare import score
from gpucari._backends.loading import check_backend_name
from gpucari._indices.requests import as_request
from gpucari._inputs.scalars import as_count
from gpucari._study.fitting import Method, is_method
from gpucari._study.lines import OWN_FIELDS
from gpucari._study.measures import Measures
from gpucari._study.names import check_columns, check_named, levels_of, plain, shown
from gpucari._support.limits import require_room
from gpucari.typing import BackendName, Metrics

# For each fit: a value, a level as text, and its design's and its method's names.
_VALUE_BYTES = 8
_LEVEL_BYTES = 50
_NAMES_BYTES = 200


class Place(NamedTuple):
    """One fit: the positions of its design and its method, and its replicate's number."""

    design: int
    method: int
    replicate: int


class Plan(NamedTuple):
    """What a study is to do."""

    designs: dict[Any, Callable[..., Any]]
    methods: dict[Any, Any]  # as the user gave them
    numbers: range  # of the replicates
    levels: dict[str, np.ndarray]  # of each factor, by design
    metrics: list[str]
    measures: Measures
    backend: BackendName | None

    @property
    def columns(self) -> list[str]:
        """The names of the numbers that each fit gives."""
        return ["seconds", *self.metrics, *self.measures]

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of designs, of methods and of replicates."""
        return len(self.designs), len(self.methods), len(self.numbers)

    def methods_for(self, design: Any) -> list[Method]:
        """Return the methods that fit the tables of the design with this key."""
        return [
            Method(
                name, given[design] if is_by_design(given) else given, self.measures, self.backend
            )
            for name, given in self.methods.items()
        ]

    def scores(self, truth: Any, labels: Any, metrics: list[str]) -> dict[str, float]:
        """Score one fit."""
        scores = score(truth, labels, metrics, backend=self.backend)
        if any(map(np.ndim, scores.values())):
            raise ValueError("it gave a batch, and not one co-partition")
        return {name: float(value) for name, value in scores.items()}


def checked_plan(
    designs: Mapping[Any, Any],
    methods: Mapping[Any, Any],
    n_replicates: int | range,
    metrics: Metrics,
    factors: str | Iterable[str] | None,
    measures: Measures | None,
    backend: BackendName | None,
) -> Plan:
    """Refuse, before any work, what a study could not finish."""
    request = as_request(metrics)
    numbers = _numbers(n_replicates)
    if not request.copartition:
        name = next(iter(request.indices))
        raise ValueError(f"{name} is for plain partitions; ask for row_{name} or column_{name}")
    check_named(designs, "designs", "a callable that takes rng=", callable)
    kinds = "an estimator or a callable, or a dict of those by design"
    check_named(methods, "methods", kinds, lambda x: is_method(x) or is_by_design(x))
    for name, given in methods.items():
        if is_by_design(given):
            _check_by_design(name, given, designs)
    measures = {} if measures is None else measures
    if measures != {}:
        check_named(measures, "measures", "a callable that takes a run", callable)
    check_backend_name(backend)
    levels = levels_of(designs, factors)
    columns = [*(name for name, _ in levels), *request.indices, *measures]
    check_columns(["design", "method", "replicate", "seconds", *OWN_FIELDS, *columns])
    each = _VALUE_BYTES * len(columns) + _LEVEL_BYTES * len(levels) + _NAMES_BYTES
    count = (numbers[-1] - numbers[0]) // numbers.step + 1  # len() overflows on a huge range
    require_room(
        "the results", (len(designs), len(methods), count), each, "ask for fewer replicates"
    )
    return Plan(
        dict(designs),
        dict(methods),
        numbers,
        dict(levels),
        list(request.indices),
        measures,
        backend,
    )


def _numbers(n_replicates: int | range) -> range:
    if not isinstance(n_replicates, range):
        return range(as_count(n_replicates, "n_replicates"))
    if not n_replicates or min(n_replicates[0], n_replicates[-1]) < 0:
        raise ValueError(f"n_replicates must hold some numbers from 0 on, unlike {n_replicates}")
    return n_replicates


def is_by_design(method: Any) -> bool:
    """Tell a dict of methods by design from one method."""
    return isinstance(method, Mapping) and not is_method(method)


def _check_by_design(name: Any, methods: Mapping[Any, Any], designs: Iterable[Any]) -> None:
    """Require a method for every design. There may be more, as for a part of a larger study."""
    for key in designs:
        if key not in methods:
            known = ", ".join(map(shown, methods))
            raise ValueError(
                f"methods[{name!r}] has no method for design {plain(key)!r}; it has {known:.200}"
            )
        if not is_method(methods[key]):
            raise TypeError(
                f"methods[{name!r}][{plain(key)!r}] must be an estimator or a callable, "
                f"not {methods[key]!r:.60}"
            )
