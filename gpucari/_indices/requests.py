"""Turning the names of metrics into the fields to count and the formulas to apply."""

import difflib
import functools
import types
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gpucari._indices.catalogue import (
    COPARTITION_INDICES,
    INDICES,
    PLAIN_INDICES,
    SCALE_FREE,
    Index,
)
from gpucari._indices.formulas import MEANS
from gpucari._program import Program
from gpucari._record import MAX_ITEMS, Needs, Record, Weights
from gpucari._support.arrays import Array


class Request(NamedTuple):
    """Some metrics whose names have been checked, all for partitions or all for co-partitions."""

    indices: dict[str, Index]
    needs: dict[int, Needs]  # by axis; an axis that no metric reads is absent
    copartition: bool
    average_method: str
    caller: str  # names the request in error messages
    program: Program
    weights: Mapping[int, Weights] = types.MappingProxyType({})  # by axis

    @property
    def searches(self) -> int:
        """The number of axes whose tables need a matching, or the expected information."""
        return sum(bool(x & (Needs.MATCHING | Needs.EXPECTATION)) for x in self.needs.values())

    def dropping_on(self, axes: Iterable[int]) -> "Request":
        """Return a copy of the request in which the code 0 marks a dropped item on these axes."""
        request = _request(tuple(self.indices), self.average_method, tuple(axes))
        return request._replace(weights=self.weights)

    def with_weights(self, weights: Mapping[int, Weights]) -> "Request":
        """Return a copy with weights on some axes, if all the metrics have a meaning for those."""
        for name, index in self.indices.items():
            for of_axis in (weights[axis] for axis in index.axes if axis in weights):
                if of_axis.fraction and index.formula.__name__ not in SCALE_FREE:
                    raise ValueError(
                        f"{of_axis.fraction}: not a whole number. {name} counts whole items, so it "
                        "changes with the weights' scale, and has no agreed value for fractions; "
                        f"round them, or use {', '.join(SCALE_FREE[:-2])}"
                    )
                if of_axis.is_wide and index.needs & (Needs.EXPECTATION | Needs.SWAPS):
                    raise ValueError(
                        f"{name} shuffles single items, and must count from 1 to {MAX_ITEMS:,} of "
                        f"them, not {of_axis.total:,}; nmi and ari take up to 2**53"
                    )
        return self._replace(weights=weights)

    def named(self, results: Array, batch: tuple[int, ...]) -> dict[str, Any]:
        """Return a row of results for each metric: in the batch's shape, or as a host float."""
        if not batch and isinstance(results, np.ndarray):
            return dict(zip(self.indices, results.ravel().tolist()))  # noqa: B905 (quicker)
        return {name: results[row].reshape(batch) for row, name in enumerate(self.indices)}


def as_request(metrics: str | Iterable[str], average_method: str = "arithmetic") -> Request:
    """Check the names of one or several metrics."""
    names = (metrics,) if isinstance(metrics, str) or not np.iterable(metrics) else tuple(metrics)
    for name in (*names, average_method):
        if not isinstance(name, str):
            raise TypeError(f"metrics and average_method are named by strings, not by {name!r}")
    return _request(names, average_method)


def indices_named(metrics: str | Iterable[str]) -> dict[str, Index]:
    """Check some names of metrics, and return what the catalogue says of each."""
    return as_request(metrics).indices


def one_metric(metric: str, average_method: str) -> Request:
    """Check the name of a single metric."""
    if not isinstance(metric, str):
        raise TypeError(f"metric must be one name, such as 'cari', not {metric!r}")
    return as_request(metric, average_method)


@functools.lru_cache(maxsize=256)
def _request(
    names: tuple[str, ...], average_method: str, dropping: tuple[int, ...] = ()
) -> Request:
    if average_method not in MEANS:
        raise ValueError(f"unknown average_method {average_method!r}; use {', '.join(MEANS)}")
    if not names:
        raise ValueError("metrics is empty; name at least one, such as 'cari'")
    indices = {name: _look_up(name) for name in names}
    kinds = {index.copartition: name for name, index in indices.items()}
    if len(kinds) > 1:
        plain = kinds[False]
        raise ValueError(
            f"metrics mixes {kinds[True]!r}, for co-partitions, with {plain!r}, for plain "
            f"partitions; write 'row_{plain}' or 'column_{plain}'"
        )
    needs: dict[int, Needs] = {}
    for index in indices.values():
        for axis in index.axes:
            needs[axis] = needs.get(axis, Needs.NOTHING) | index.needs
    needs = {
        axis: of_axis | Needs.DROPS if axis in dropping else of_axis
        for axis, of_axis in needs.items()
    }
    formulas = functools.partial(_evaluate, tuple(indices), average_method, dropping)
    program = Program(formulas, tuple(needs))
    return Request(indices, needs, True in kinds, average_method, repr(names[0]), program)


def _evaluate(
    names: tuple[str, ...],
    average_method: str,
    dropping: tuple[int, ...],
    records: dict[int, Record],
) -> list[Array]:
    """Apply every formula to the records of its axes."""
    values = []
    for index in map(INDICES.__getitem__, names):
        mean = (MEANS[average_method],) if index.takes_mean else ()
        value = index.formula(*[records[axis] for axis in index.axes], *mean)
        for axis in dropping:
            if axis in index.axes and not index.is_count:
                value = np.where(records[axis].n == 0, np.nan, value)
        values.append(value)
    return values


def _look_up(name: str) -> Index:
    if name in INDICES:
        return INDICES[name]
    if "," in name:
        raise ValueError(
            f"unknown metric {name!r}; write a list, {name.replace(' ', '').split(',')}"
        )
    close = difflib.get_close_matches(name.lower(), INDICES, n=1)
    guess = f" (did you mean {close[0]!r}?)" if close else ""
    raise ValueError(
        f"unknown metric {name!r}{guess}. For co-partitions: {', '.join(COPARTITION_INDICES)}. "
        f"For plain partitions, or after row_ or column_: {', '.join(PLAIN_INDICES)}"
    )
