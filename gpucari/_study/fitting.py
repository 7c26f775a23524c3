"""Running a method on replicates: gpucari's estimators in batches, and others on joblib."""

import contextlib
import copy
import inspect
import sys
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpucari._backends.loading import forced_name, require
from gpucari._inputs.arguments import split_copartition
from gpucari._inputs.indicators import labels_of_indicators
from gpucari._study.measures import Measures, cause_of, measured
from gpucari._study.notices import catching_warnings
from gpucari._study.replicates import Replicate
from gpucari._support.arrays import is_instance
from gpucari._support.warning import Notice, warn
from gpucari.typing import BackendName


class Fit(NamedTuple):
    """What a method made of one replicate."""

    number: int
    labels: Any  # a co-partition, or the text of the error that the method raised
    seconds: float
    measured: dict[str, float | str]
    notices: Sequence[Notice] = ()  # the warnings that it gave


class Method(NamedTuple):
    """A method, with all that a worker needs to run it."""

    name: Any
    method: Any
    measures: Measures
    backend: BackendName | None

    def fits_batches(self) -> bool:
        """Tell one of our estimators, unless a subclass has a `fit` of its own."""
        return _has_the_fit_of(self.method, "CroInfo")  # which all five estimators share

    def fit_together(self, chunk: Sequence[Replicate]) -> list[Fit]:
        """Fit one of our estimators to all the tables, or to each alone if that fails."""
        start = time.perf_counter()
        tables = [replicate.table for replicate in chunk]
        seeds = [replicate.seed for replicate in chunk]
        try:
            results = self.method._fit_list(tables, seeds, self.backend, whole=bool(self.measures))
        except Exception as error:  # the study goes on, whatever a method raises
            self.check_backend()
            if len(chunk) == 1:
                return [Fit(chunk[0].number, cause_of(error), time.perf_counter() - start, {})]
            return [fit for x in chunk for fit in self.fit_together([x])]
        seconds = (time.perf_counter() - start) / len(chunk)
        return [
            Fit(
                x.number,
                split_copartition(result),
                seconds,
                measured(self.measures, x, self.name, result),
                notices,
            )
            for x, (result, notices) in zip(chunk, results, strict=True)
        ]

    def fit_alone(self, replicate: Replicate) -> Fit:
        """Run any other method, on a copy of the table, which it may change."""
        table = copy.deepcopy(replicate.table)
        start = time.perf_counter()
        try:
            with catching_warnings() as notices:
                result = self._result(table, replicate.seed)
                seconds = time.perf_counter() - start
                labels = copy.deepcopy(_labels_of(result))  # the method may write to them
        except Exception as error:  # the study goes on, whatever a method raises
            return Fit(replicate.number, cause_of(error), time.perf_counter() - start, {})
        values = measured(self.measures, replicate, self.name, result)
        return Fit(replicate.number, labels, seconds, values, notices)

    def check_backend(self) -> None:
        """Raise if a named backend cannot run, which is not the method's failure."""
        if (name := self.backend or forced_name()) is not None:
            require(name)

    def _result(self, table: Any, seed: int) -> Any:
        if not hasattr(self.method, "fit"):
            return self.method(table, **_generator_for(self.method, seed))
        estimator = _seeded(self.method, seed)
        if _has_the_fit_of(estimator, "ICLSearch"):
            return estimator._fit(table, self.backend)
        estimator.fit(table)
        return estimator


def is_method(method: Any) -> bool:
    """Tell whether something can serve as a method."""
    return not isinstance(method, type) and (callable(method) or hasattr(method, "fit"))


def _has_the_fit_of(method: Any, class_name: str) -> bool:
    """Tell whether a method is fitted as one of our public classes is, without importing those."""
    cluster = sys.modules.get("gpucari.cluster")
    if cluster is None:
        return False
    return getattr(type(method), "fit", None) is getattr(cluster, class_name).fit


def _labels_of(result: Any) -> tuple[Any, ...]:
    """Return the co-partition in a method's result."""
    result = result[-1] if is_instance(result, "sklearn.pipeline", "Pipeline") else result
    if (labels := split_copartition(result)) is None and hasattr(result, "biclusters_"):
        rows, columns = result.biclusters_
        axes, warning = labels_of_indicators(rows=rows, columns=columns)
        if warning:
            warn(warning)
        return tuple(axes)
    if labels is None:
        raise TypeError(f"it gave a {type(result).__name__}, and not the tuple (rows, columns)")
    return labels


def _seeded(estimator: Any, seed: int) -> Any:
    """Return a copy of an estimator, in which every random_state that is None has the seed."""
    seeded = copy.deepcopy(estimator)
    if hasattr(seeded, "get_params"):
        unset = (name for name, value in seeded.get_params().items() if value is None)
        seeded.set_params(
            **{name: seed for name in unset if name.split("__")[-1] == "random_state"}
        )
    return seeded


def _generator_for(function: Any, seed: int) -> dict[str, Any]:
    with contextlib.suppress(TypeError, ValueError, KeyError):  # no signature, or no rng in it
        default = inspect.signature(function).parameters["rng"].default
        if default is None or default is inspect.Parameter.empty:
            return {"rng": np.random.default_rng(seed)}
    return {}
