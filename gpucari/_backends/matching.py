"""The one-to-one matching of clusters that keeps the most items, on the non-empty cells alone.

This is the Hungarian method by shortest augmenting paths. Each row and column has a price, a cell's
slack is the two prices minus its count, and matched cells have no slack. Numba compiles it, and the
NumPy backend runs it on lists for large sparse tables, on which SciPy's solver is quadratic.
"""

import heapq
from typing import Any

SCRATCH_ROWS = 8
_FAR = 2**62


def search_matching(
    counts: Any, rows: Any, columns: Any, origin: tuple[int, int], k: int, l: int, scratch: Any
) -> int:
    """Return the largest sum of cells with no two in one row or column.

    The cells are in the order of their rows, and their coordinates count from `origin`. `scratch`
    has SCRATCH_ROWS rows longer than `k` and `l`; its first is left holding each row's cell, or -1.
    """
    match, first_cell, row_price, column_price = scratch[0], scratch[1], scratch[2], scratch[3]
    owner, distance, reached_by, touched = scratch[4], scratch[5], scratch[6], scratch[7]
    top, left = origin
    for j in range(l):
        owner[j], column_price[j], distance[j] = -1, 0, _FAR
    cell = 0
    for i in range(k):
        match[i], first_cell[i], row_price[i] = -1, cell, 0
        while cell < len(counts) and rows[cell] == top + i:
            row_price[i] = max(row_price[i], counts[cell])
            cell += 1
    first_cell[k] = cell

    for root in range(k):
        # Dijkstra's method on the slacks. A path ends in a free column, or in a row that gives up
        # its match at the cost of its price.
        heap = [(_FAR, 0, 0)]  # distance, order of arrival (ties go breadth-first), column
        row, here, seen, arrivals = root, 0, 0, 0
        shortest, last_row, last_column = _FAR, root, -1
        while here < shortest:
            reach = here + row_price[row]
            if reach < shortest:
                shortest, last_row, last_column = reach, row, -1
            for cell in range(first_cell[row], first_cell[row + 1]):
                j = columns[cell] - left
                length = reach + column_price[j] - counts[cell]
                if length < shortest and length < distance[j]:
                    if distance[j] == _FAR:
                        touched[seen] = j
                        seen += 1
                    distance[j], reached_by[j] = length, cell
                    if owner[j] < 0:
                        shortest, last_column = length, j
                    else:
                        arrivals += 1
                        heapq.heappush(heap, (length, arrivals, j))
            while True:
                here, _, j = heapq.heappop(heap)
                # If the distance differs, this column has since been reached by a shorter path.
                if here >= shortest or here == distance[j]:
                    break
            row = owner[j]

        row_price[root] -= shortest
        for position in range(seen):
            j = touched[position]
            if distance[j] < shortest:
                column_price[j] += shortest - distance[j]
                row_price[owner[j]] -= shortest - distance[j]
            distance[j] = _FAR

        if last_column < 0 and last_row != root:
            last_column = columns[match[last_row]] - left
            match[last_row] = -1
        while last_column >= 0:
            cell = reached_by[last_column]
            row = rows[cell] - top
            freed = -1 if row == root else columns[match[row]] - left
            owner[last_column], match[row] = row, cell
            last_column = freed

    total = 0
    for i in range(k):
        if match[i] >= 0:
            total += counts[match[i]]
    return total
