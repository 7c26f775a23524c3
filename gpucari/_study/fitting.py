"""Running a method on replicates: gpucari's estimators in batches, and others one by one."""

import copy
import functools
import inspect
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpucari._backends.loading import forced_name, require
from gpucari._inputs.arguments import split_copartition
from gpucari._study.labels import copartition_in
from gpucari._study.measures import Measures, cause_of, measured
from gpucari._study.notices import catching_warnings, one_of_each_kind
from gpucari._study.replicates import Replicate
from gpucari._support.warning import Notice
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
    # It takes what the method returned and its table, and gives the labels of each axis.
    read_labels: Callable[[Any, Any], tuple[Any, ...]] = copartition_in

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
        fits = []
        for replicate, (result, notices) in zip(chunk, results, strict=True):
            labels = split_copartition(result)
            values = measured(self.measures, replicate, self.name, result, labels)
            fits.append(Fit(replicate.number, labels, seconds, values, notices))
        return fits

    def fit_alone(self, replicate: Replicate) -> Fit:
        """Run any other method. It may change its copy of the table, and reuse its labels."""
        table = copy.deepcopy(replicate.table)
        start = time.perf_counter()
        try:
            with catching_warnings() as notices:
                result = self.result(table, replicate.seed)
                seconds = time.perf_counter() - start
                labels = copy.deepcopy(self.read_labels(result, replicate.table))
        except Exception as error:  # the study goes on, whatever a method raises
            return Fit(replicate.number, cause_of(error), time.perf_counter() - start, {})
        values = measured(self.measures, replicate, self.name, result, labels)
        return Fit(replicate.number, labels, seconds, values, one_of_each_kind(notices))

    def n_starts(self) -> int:
        """Return about how many starts a fit by one of our estimators runs, and otherwise 0."""
        if _has_the_fit_of(self.method, "ICLSearch"):
            return self.method._TYPICAL_STARTS
        is_counted = self.fits_batches() and isinstance(self.method.n_init, int)
        return self.method.n_init if is_counted else 0

    def check_backend(self) -> None:
        """Raise if a named backend cannot run, which is not the method's failure."""
        if (name := self.backend or forced_name()) is not None:
            require(name)

    def result(self, table: Any, seed: int) -> Any:
        """Return a fitted copy of the estimator, or what the function gives."""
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


def unseeded(method: Any) -> Any:
    """Return a method that has no seed and no fit of its own, so that each replicate seeds it."""
    if not hasattr(method, "fit"):
        return functools.partial(method, rng=None) if _rng_parameter(method) else method
    fresh = method.__sklearn_clone__() if hasattr(method, "__sklearn_clone__") else method
    return _with_random_states(fresh, dict.fromkeys(_random_states(fresh)))


def _seeded(estimator: Any, seed: int) -> Any:
    """Return a copy of an estimator, in which every random_state that is None has the seed."""
    unset = (name for name, value in _random_states(estimator).items() if value is None)
    return _with_random_states(estimator, dict.fromkeys(unset, seed))


def _random_states(estimator: Any) -> dict[str, Any]:
    """Return an estimator's random_state, and those of the estimators inside it."""
    parameters = estimator.get_params() if hasattr(estimator, "get_params") else {}
    return {name: x for name, x in parameters.items() if name.split("__")[-1] == "random_state"}


def _with_random_states(estimator: Any, random_states: dict[str, Any]) -> Any:
    changed = copy.deepcopy(estimator)
    if random_states:
        changed.set_params(**random_states)
    return changed


def _rng_parameter(function: Any) -> inspect.Parameter | None:
    try:
        return inspect.signature(function).parameters.get("rng")
    except (TypeError, ValueError):  # it has no signature
        return None


def _generator_for(function: Any, seed: int) -> dict[str, Any]:
    parameter = _rng_parameter(function)
    if parameter and (parameter.default is None or parameter.default is parameter.empty):
        return {"rng": np.random.default_rng(seed)}
    return {}
