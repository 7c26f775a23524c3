"""The general path: any number of clusters, in time and memory linear in the items."""

import numpy as np

from gpucari._backends.numba.jit import kernel
from gpucari._backends.tables import Tables


@kernel
def count_sparse(a: np.ndarray, b: np.ndarray, scratch: np.ndarray, kept: Tables) -> None:
    """Fill the cells and the zeroed margins of `kept` from gapless int32 codes.

    Items are grouped by their cluster in `a` with a counting sort. Each group is then one row of
    the table, of which only the columns that occur are visited. `scratch` is (3, n) zeros.
    """
    grouped, ends, row_counts = scratch[0], scratch[1], scratch[2]
    cell = 0
    for pair in range(len(kept.n)):
        x, y = a[pair * (len(a) > 1)], b[pair * (len(b) > 1)]
        row, column = kept.a_starts[pair], kept.b_starts[pair]
        k = kept.a_starts[pair + 1] - row
        for item in range(len(x)):
            kept.sizes_a[row + x[item]] += 1
        position = 0
        for i in range(k):
            ends[i] = position
            position += kept.sizes_a[row + i]
        for item in range(len(x)):
            grouped[ends[x[item]]] = y[item]
            ends[x[item]] += 1
        for i in range(k):
            first_cell = cell
            for position in range(ends[i] - kept.sizes_a[row + i], ends[i]):
                j = grouped[position]
                kept.columns[cell] = j
                cell += row_counts[j] == 0
                row_counts[j] += 1
            for found in range(first_cell, cell):
                j = kept.columns[found]
                kept.counts[found] = row_counts[j]
                kept.rows[found], kept.columns[found] = row + i, column + j
                kept.sizes_b[column + j] += row_counts[j]
                row_counts[j] = 0
        kept.cell_starts[pair + 1] = cell
