"""The work that a comparison takes, from which its backend is chosen."""

import math

from gpucari._backends.choice import Estimates, Work, choose, estimate
from gpucari._backends.protocol import Backend
from gpucari._indices.requests import Request
from gpucari._inputs.stacks import Axes, batch_shape, device_of


def estimate_for(a: Axes, b: Axes, request: Request | None, all_pairs: bool = False) -> Estimates:
    """Estimate the time to score two sides or, without a request, to count their tables."""
    pairs = math.prod(batch_shape(a) + batch_shape(b) if all_pairs else batch_shape(a + b))
    axes = list(request.needs) if request else range(len(a))
    labels = pairs * sum(a[axis].n for axis in axes)
    searches = request.searches if request else 0
    work = Work(len(axes), pairs * len(axes), pairs * searches)
    if all_pairs:
        return estimate(work._replace(shared=labels / (2 if a is b else 1)))
    drawn = any(stack.DRAWN for stack in a + b)
    return estimate(work._replace(drawn=labels) if drawn else work._replace(labels=labels))


def backend_for(
    name: str | None, a: Axes, b: Axes, request: Request | None = None, all_pairs: bool = False
) -> Backend:
    """Return the backend for a comparison, pair by pair or of `all_pairs`."""
    return choose(name, estimate_for(a, b, request, all_pairs), device_of(a + b) is not None)
