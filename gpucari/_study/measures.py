"""The user's own measures of a fit."""

import contextlib
import copy
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gpucari._inputs.arguments import CoPartition
from gpucari._study.replicates import Replicate

Measures = Mapping[str, Callable[[Any], Any]]


class Run:
    """What a measure sees. Whatever it reads is its own copy, so it may change that."""

    def __init__(self, replicate: Replicate, method: Any, result: Any, labels: Any) -> None:
        self.design = replicate.design
        self.method = method
        self.replicate = replicate.number
        self._drawn = replicate
        self._result = result
        self._labels = labels

    @functools.cached_property
    def table(self) -> Any:
        """The table that the design drew."""
        return copy.deepcopy(self._drawn.table)

    @functools.cached_property
    def truth(self) -> Any:
        """Its true co-partition."""
        return copy.deepcopy(self._drawn.truth)

    @functools.cached_property
    def labels(self) -> CoPartition:
        """The co-partition that the method found, whatever it returned."""
        return CoPartition(*copy.deepcopy(self._labels))

    @functools.cached_property
    def result(self) -> Any:
        """The fitted estimator, or whatever the user's function returned."""
        with contextlib.suppress(Exception):  # a model may hold a lock or a handle
            return copy.deepcopy(self._result)
        return self._result


def cause_of(error: Exception) -> str:
    """Put an error on one line."""
    return f"{type(error).__name__}: {error}"


def measured(
    measures: Measures, replicate: Replicate, method: Any, result: Any, labels: Any
) -> dict[str, float | str]:
    """Return each measure's number, or the cause of its failure."""
    values: dict[str, float | str] = {}
    for name, measure in measures.items():
        try:
            value = measure(Run(replicate, method, result, labels))
            if isinstance(value, str | bytes) or np.ndim(value):
                raise TypeError(f"it gave {value!r:.60}, and not one number")
            values[name] = float(value)
        except Exception as error:  # the study goes on, whatever a measure raises
            values[name] = cause_of(error)
    return values
