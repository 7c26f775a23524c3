"""Optimal matching, with no solver where the row or column maxima already form one."""

import numpy as np

from gpucari._backends.matching import SCRATCH_ROWS, search_matching
from gpucari._backends.tables import Tables

SOLVER_CELLS = 2**16  # SciPy's solver takes any table this small


def matched_items(tables: Tables) -> np.ndarray:
    """Return, for each table, the largest sum of cells with no two in one row or column."""
    by_rows, rows_agree = _sum_of_maxima(
        tables.counts, tables.rows, tables.a_starts, tables.columns, tables.b_starts
    )
    if rows_agree.all():
        return by_rows
    by_columns, columns_agree = _sum_of_maxima(
        tables.counts, tables.columns, tables.b_starts, tables.rows, tables.a_starts
    )
    matched = np.where(rows_agree, by_rows, by_columns)
    for t in np.flatnonzero(~(rows_agree | columns_agree)).tolist():
        cells = slice(tables.cell_starts[t], tables.cell_starts[t + 1])
        rows = tables.rows[cells] - tables.a_starts[t]
        columns = tables.columns[cells] - tables.b_starts[t]
        matched[t] = best_matching(tables.counts[cells], rows, columns)[2]
    return matched


def _sum_of_maxima(
    counts: np.ndarray,
    owners: np.ndarray,
    owner_starts: np.ndarray,
    partners: np.ndarray,
    partner_starts: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Sum the largest cell of each row or column, and tell in which tables those are a matching."""
    best, chosen = np.zeros((2, owner_starts[-1]), np.int64)
    np.maximum.at(best, owners, counts)
    np.maximum.at(chosen, owners, partners * (counts == best[owners]))
    claims = np.bincount(chosen[best > 0], minlength=partner_starts[-1])
    agree = np.maximum.reduceat(claims, partner_starts[:-1]) <= 1
    return np.add.reduceat(best, owner_starts[:-1]), agree


def best_matching(
    counts: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int]:
    """Solve one table, given as non-empty cells: the matched rows and columns, and their sum."""
    k, l = int(rows.max()) + 1, int(columns.max()) + 1
    if k * l > 32 * len(counts) + SOLVER_CELLS:
        scratch = [[0] * (max(k, l) + 1) for _ in range(SCRATCH_ROWS)]
        lists = counts.tolist(), rows.tolist(), columns.tolist()
        total = search_matching(*lists, (0, 0), k, l, scratch)
        cells = [cell for cell in scratch[0][:k] if cell >= 0]
        return rows[cells], columns[cells], total
    # This import takes longer than all of gpucari's, so it waits until it is needed.
    from scipy.optimize import linear_sum_assignment

    table = np.zeros((k, l), np.int64)
    table[rows, columns] = counts
    i, j = linear_sum_assignment(table, maximize=True)
    return i, j, int(table[i, j].sum())
