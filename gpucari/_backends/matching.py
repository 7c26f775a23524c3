"""The one-to-one matching of clusters that keeps the most items, on the non-empty cells alone.

This is the Hungarian method by shortest augmenting paths (Jonker and Volgenant, 1987). Each row and
column has a price, a cell's slack is the two prices minus its count, and matched cells have no
slack. Numba compiles it, and the NumPy backend runs it on lists for large sparse tables, on which
SciPy's solver is quadratic.
"""

import heapq
from typing import Any

SCRATCH_ROWS = 8
_FAR = 2**62  # further than any path, and yet safe to add to


def search_matching(
    counts: Any, rows: Any, columns: Any, origin: tuple[int, int], k: int, l: int, scratch: Any
) -> int:
    """Return the largest sum of cells with no two in one row or column.

    The cells are in the order of their rows, and their coordinates count from `origin`. `scratch`
    has SCRATCH_ROWS rows longer than `k` and `l`; its first is left holding each row's cell, or -1.
    """
    match = scratch[0]
    first_cell = scratch[1]
    row_price = scratch[2]
    column_price = scratch[3]
    owner = scratch[4]
    distance = scratch[5]
    reached_by = scratch[6]
    touched = scratch[7]
    top, left = origin
    for j in range(l):
        owner[j] = -1
        column_price[j] = 0
        distance[j] = _FAR
    cell = 0
    for i in range(k):
        match[i] = -1
        first_cell[i] = cell
        row_price[i] = 0
        while cell < len(counts) and rows[cell] == top + i:
            row_price[i] = max(row_price[i], counts[cell])
            cell += 1
    first_cell[k] = cell

    for root in range(k):
        # Dijkstra's method on the slacks. A path ends in a free column, or in a row that gives up
        # its match at the cost of its price.
        heap = [(_FAR, 0, 0)]  # distance, order of arrival (ties go breadth-first), column
        row = root
        here = 0
        seen = 0
        arrivals = 0
        shortest = _FAR
        last_row = root
        last_column = -1
        while here < shortest:
            reach = here + row_price[row]
            if reach < shortest:
                shortest = reach
                last_row = row
                last_column = -1
            for cell in range(first_cell[row], first_cell[row + 1]):
                j = columns[cell] - left
                length = reach + column_price[j] - counts[cell]
                if length < shortest and length < distance[j]:
                    if distance[j] == _FAR:
                        touched[seen] = j
                        seen += 1
                    distance[j] = length
                    reached_by[j] = cell
                    if owner[j] < 0:
                        shortest = length
                        last_column = j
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
            owner[last_column] = row
            match[row] = cell
            last_column = freed

    total = 0
    for i in range(k):
        if match[i] >= 0:
            total += counts[match[i]]
    return total
