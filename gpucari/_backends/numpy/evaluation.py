"""Turning records into scores on NumPy, by calling the formulas on arrays."""

import os
import threading

import numpy as np

from gpucari._program import Program
from gpucari._record import Record

# The formulas are many short operations. Two threads would spend their time trading the GIL, so
# they take turns.
_one_at_a_time = threading.Lock()


def evaluate(
    program: Program, records: dict[int, np.ndarray], resident: bool = False
) -> np.ndarray:
    """Return a row of results for each of a program's, from the record of each axis."""
    # A pair whose items were all dropped divides 0 by 0, and gets NaN.
    with _one_at_a_time, np.errstate(invalid="ignore", divide="ignore"):
        if all(x.shape[1] == 1 for x in records.values()):
            # Arithmetic on scalars is ten times quicker than on arrays of one element.
            single = {axis: Record(x[:, 0]) for axis, x in records.items()}
            return np.array(program.function(single))[:, None]
        values = program.function({axis: Record(x) for axis, x in records.items()})
        return np.array(
            np.broadcast_arrays(*values) if len({x.shape for x in values}) > 1 else values
        )


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_one_at_a_time.acquire,
        after_in_parent=_one_at_a_time.release,
        after_in_child=_one_at_a_time.release,
    )
