"""The parts of docstrings that the index functions share."""

import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_PARTS = {
    "partitions": """a, b : array_like, shape (..., n)
    Labels of any type for the same n items. Leading axes broadcast, as in NumPy. A DataFrame
    holds one partition per column.""",
    "copartitions": """a, b : tuple (rows, columns) of array_like, shapes (..., I) and (..., J)
    Labels of any type for the rows and columns of one matrix. Leading axes broadcast, as in
    NumPy. A fitted biclustering estimator also serves, and a list of co-partitions is a batch.""",
    "average_method": """average_method : {"arithmetic", "geometric", "min", "max"}, optional
    The mean of the two entropies that normalises mutual information; by default arithmetic.""",
    "backend": """backend : {"cuda", "numba", "numpy"}, optional
    By default, the one that `get_backend` names.""",
    "result": "float for one pair, otherwise float64 array of the broadcast batch shape",
}


def shares_parameters(function: Function) -> Function:
    """Expand each line of the docstring that holds only a part's name in braces."""
    if function.__doc__:  # python -OO drops docstrings
        function.__doc__ = re.sub(
            r"^( *)\{(\w+)\}$",
            lambda line: textwrap.indent(_PARTS[line[2]], line[1]),
            function.__doc__,
            flags=re.MULTILINE,
        )
    return function
