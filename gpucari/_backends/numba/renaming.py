"""Giving each row's clusters new labels."""

import numpy as np
from numba import uint64

from gpucari._backends.numba.jit import kernel


def rename(codes: np.ndarray, labels: np.ndarray, out: np.ndarray) -> None:
    """Write ``labels[row, codes[row, item]]`` to `out`. One row of codes stands for all."""
    raw = f"u{labels.itemsize}"
    _rename(codes, labels.view(raw), out.view(raw))


@kernel
def _rename(codes: np.ndarray, labels: np.ndarray, out: np.ndarray) -> None:
    for row in range(uint64(len(out))):
        own = uint64(row if len(codes) > 1 else 0)
        for item in range(uint64(out.shape[1])):
            out[row, item] = labels[row, uint64(codes[own, item])]
