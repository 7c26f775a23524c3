"""A traced formula either means what NumPy means, or is refused."""

import numpy as np
import pytest

from gpucari._program import Program

UNTRACEABLE = {
    "if": lambda n: n if n == 3 else n + 1,
    "Python's max": lambda n: max(n, 1),
    "where on an integer": lambda n: np.where(n, 1.0, 2.0),
    "where between truths": lambda n: np.where(n == 1, n == 2, n == 3),
    "and of integers": lambda n: n & 6,
    "complement of an integer": lambda n: ~n,
    "sum of truths": lambda n: (n == 1) + (n == 1),
    "logarithm": np.log,
    "reduction": np.add.reduce,
    "in place": lambda n: np.add(n, 1, out=n),
    "clip": lambda n: np.clip(n, 0, 1),
    "single precision": lambda n: n * np.float32(0.1),
    "conversion": lambda n: n.astype(np.int32),
    "array": np.asarray,
}


@pytest.mark.parametrize("name", UNTRACEABLE)
def test_what_cannot_be_traced_is_refused(name):
    program = Program(lambda records: [UNTRACEABLE[name](records[0].n)], (0,))
    with pytest.raises(TypeError, match="cannot be traced"):
        _ = program.traced
