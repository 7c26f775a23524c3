"""Which backend takes a job."""

import math

from gpucari._backends import Backend, select_for
from gpucari._inputs.lazy import LazyStack
from gpucari._inputs.stacks import Axes, batch_shape, device_of

COMMAND_LABELS = 2**25  # NumPy counts fewer in less time than Numba takes to load
TABLE_LABELS = 2**20  # the same, for the steps whose outcome no backend changes


def backend_for(
    name: str | None,
    a: Axes,
    b: Axes,
    all_pairs: bool = False,
    resamples: int = 0,
    loads_from: int = 0,
) -> Backend:
    """Choose for a comparison. Nothing is loaded for one that counts under `loads_from` labels."""
    shapes = batch_shape(a) + batch_shape(b) if all_pairs else batch_shape(a + b)
    labels = math.prod(shapes) * sum(stack.n for stack in a) * (1 + resamples)
    drawn = any(isinstance(x, LazyStack) for x in a + b)
    reused = labels * bool(all_pairs or resamples or drawn)
    return select_for(name, device_of(a + b) is not None, reused, labels < loads_from)
