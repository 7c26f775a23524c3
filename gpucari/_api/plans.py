"""Remembering what the checks found, so that a loop of small calls pays for them only once.

For plain arrays of integers, every check depends on the shapes and dtypes alone. A plan holds the
outcome for one combination of those and of the metrics.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from gpucari._backends.choice import Estimates, choose
from gpucari._engine.batches import is_one_chunk
from gpucari._engine.placement import estimate_for
from gpucari._indices.requests import Request
from gpucari._inputs.arguments import CoPartition
from gpucari._inputs.indicators import other_form
from gpucari._inputs.stacks import Axes, batch_shape

_MOST_PLANS = 1024  # more shapes than this are no loop of small calls
_TUPLES = (tuple, CoPartition)


class Plan(NamedTuple):
    """How to score arrays that are known to be valid, and small enough for one chunk."""

    request: Request
    batch: tuple[int, ...]
    estimates: Estimates

    def run(self, a: Any, b: Any, name: str | None) -> dict[str, Any] | None:
        """Score two arguments that have this plan's key, or return None to leave them be."""
        request = self.request
        backend = choose(name, self.estimates)
        records = {}
        # A GPU takes the general path, because its chunks depend on its free memory.
        if not backend.ON_HOST:
            return None
        # Whether a batch gets a warning depends on its values, and the general path gives it.
        arrays = (*a, *b) if request.copartition else (a, b)
        if self.batch and any(other_form(x, "") for x in arrays):
            return None
        for axis, needs in request.needs.items():
            x, y = (a[axis], b[axis]) if request.copartition else (a, b)
            x, y = x[None] if x.ndim == 1 else x, y[None] if y.ndim == 1 else y
            records[axis] = backend.summarize(x, y, needs)
        results = backend.evaluate(request.program, records)
        # The only batch is on an axis that no metric reads, so one result serves all its members.
        if self.batch and results.shape[1] < self.batch[0]:
            results = results.repeat(self.batch[0], axis=1)
        return request.named(results, self.batch)


plans: dict[Hashable, Plan] = {}


def key_of(a: Any, b: Any, metrics: Any, average_method: Any) -> Hashable:
    """Return the shapes, dtypes and names that decide a call's checks, or None if values do too."""
    if type(metrics) is not str:
        if type(metrics) not in (tuple, list) or not all(type(x) is str for x in metrics):
            return None
        metrics = tuple(metrics)
    if type(average_method) is not str:
        return None
    if type(a) is type(b) is np.ndarray:
        return metrics, average_method, a.shape, a.dtype, b.shape, b.dtype
    if type(a) in _TUPLES and type(b) in _TUPLES and len(a) == len(b) == 2:
        z, w = a
        x, y = b
        if type(z) is type(w) is type(x) is type(y) is np.ndarray:
            shapes = z.shape, w.shape, x.shape, y.shape
            return metrics, average_method, shapes, z.dtype, w.dtype, x.dtype, y.dtype
    return None


def remember(key: Hashable, a: Axes, b: Axes, request: Request) -> None:
    """Keep the plan of checked stacks, if their labels can go to a backend as they are."""
    batch = batch_shape(a + b)
    usual = all(
        x.dtype is not None and x.dtype.kind in "iu" and x.dtype.isnative and x.size for x in a + b
    )
    if usual and len(batch) < 2 and is_one_chunk(sum(batch) or 1, sum(x.n for x in a)):
        if len(plans) >= _MOST_PLANS:
            plans.clear()
        # So small a job is never worth sending to a GPU.
        on_host = [x for x in estimate_for(a, b, request) if x[1] != "cuda"]
        plans[key] = Plan(request, batch, on_host)
