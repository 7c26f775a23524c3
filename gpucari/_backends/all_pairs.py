"""All pairs of two blocks of partitions, for host backends, where no shortcut applies."""

from collections.abc import Callable

import numpy as np

from gpucari._record import Needs


def row_by_row(
    summarize: Callable[[np.ndarray, np.ndarray, Needs], np.ndarray],
    a: np.ndarray,
    b: np.ndarray,
    needs: Needs,
) -> np.ndarray:
    """Return the record of all pairs in row-major order, from one batch for each row of `a`."""
    return np.concatenate([summarize(codes[None], b, needs) for codes in a], axis=1)
