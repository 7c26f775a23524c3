"""The optimal matching of clusters on Numba.

If every row's largest cell lies in a column of its own, those cells are the matching, and no search
is needed. That is the usual case for similar partitions.
"""

import numpy as np
from numba import uint64

from gpucari._backends import matching as shared
from gpucari._backends.numba.jit import allocating_kernel, helper, kernel
from gpucari._backends.tables import Tables

_search_matching = helper(shared.search_matching)


def match_tables(tables: Tables, matched: np.ndarray) -> None:
    """Write, for each table, the largest sum of cells with no two in one row or column."""
    if _match_by_maxima(tables, np.zeros(tables.b_starts[-1], bool), matched):
        side = max(np.diff(tables.a_starts).max(), np.diff(tables.b_starts).max())
        _match_by_search(tables, np.empty((shared.SCRATCH_ROWS, side + 1), np.int64), matched)


@kernel
def _match_by_maxima(tables: Tables, claimed: np.ndarray, matched: np.ndarray) -> bool:
    """Write each table's sum of row maxima, or -1 if two share a column; tell whether any do."""
    unsolved = False
    for t in range(len(matched)):
        cell = tables.cell_starts[t]
        end = tables.cell_starts[t + 1]
        total = 0
        clash = False
        while cell < end:
            row = tables.rows[uint64(cell)]
            best = 0
            while cell < end and tables.rows[uint64(cell)] == row:
                count = np.int64(tables.counts[uint64(cell)])
                best = max(best, count << 32 | tables.columns[uint64(cell)])
                cell += 1
            total += best >> 32
            clash |= claimed[best & 0xFFFFFFFF]
            claimed[best & 0xFFFFFFFF] = True
        matched[t] = -1 if clash else total
        unsolved |= clash
    return unsolved


@allocating_kernel
def _match_by_search(tables: Tables, scratch: np.ndarray, matched: np.ndarray) -> None:
    for t in range(len(matched)):
        if matched[t] < 0:
            cells = slice(tables.cell_starts[t], tables.cell_starts[t + 1])
            top, left = tables.a_starts[t], tables.b_starts[t]
            k, l = tables.a_starts[t + 1] - top, tables.b_starts[t + 1] - left
            counts = tables.counts[cells]
            rows = tables.rows[cells]
            columns = tables.columns[cells]
            matched[t] = _search_matching(counts, rows, columns, (top, left), k, l, scratch)
