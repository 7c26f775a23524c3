"""Counting contingency tables on NumPy, with one ``bincount`` or one sort for many pairs."""

import numpy as np

from gpucari._backends.numpy.reducing import summarize_tables
from gpucari._backends.tables import Tables, dense_cells, require_room_to_count, tables_from_cells
from gpucari._record import Needs
from gpucari._support.codes import compact_codes

_RUN_LABELS = 2**16  # the labels and their cell numbers stay in the second-level cache
# Labels above this may share a large offset, which is worth looking for and subtracting.
_NEAR_ZERO = 32
_HELD_CELLS = 2**17  # small tables wait until this many cells can be reduced together


def summarize(a: np.ndarray, b: np.ndarray, needs: Needs) -> np.ndarray:
    """Return the record of two 2-D integer arrays, row by row. A single row meets every row."""
    pairs = max(len(a), len(b))
    n = a.shape[1]
    require_room_to_count(a, b, 18, 88)
    step = max(_RUN_LABELS // n, 1)
    first, second = _Side(a, needs.drops), _Side(b, needs.drops)
    most_cells = dense_cells(n // 3 if needs.optional else n)  # more sums make a sweep dearer
    records: list[np.ndarray] = []
    held: list[np.ndarray] = []

    def reduce_held() -> None:
        if held:
            records.append(summarize_tables(_joined(held, axis=0), needs))
            held.clear()

    for start in range(0, pairs, step):
        run = slice(start, start + step)
        table = _count(first, second, run, min(step, pairs - start), most_cells)
        if isinstance(table, Tables):
            reduce_held()
            records.append(summarize_tables(table, needs))
            continue
        if held and (held[0].shape[1:] != table.shape[1:] or len(held) * table.size > _HELD_CELLS):
            reduce_held()
        held.append(table)
    reduce_held()
    return _joined(records, axis=1)


def _joined(parts: list[np.ndarray], axis: int) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=axis)


class _Side:
    """One argument's labels, read some rows at a time. A single partition is converted once."""

    def __init__(self, labels: np.ndarray, drops: bool) -> None:
        self.labels = labels
        self.drops = drops
        self.lone = len(labels) == 1
        self.codes, self.width = _from_zero(labels, drops) if self.lone else (labels, 0)
        self.gapless = False
        self._scaled_for = (0, 0, 0)
        self._scaled = labels

    def move_to(self, run: slice) -> None:
        if not self.lone:
            self.codes, self.width = _from_zero(self.labels[run], self.drops)
            self.gapless = False

    def close_gaps(self) -> None:
        if not self.gapless:
            self.codes, clusters = compact_codes(self.codes, self.drops)
            self.width = int(clusters.max())
            self.gapless = True
            self._scaled_for = (0, 0, 0)

    def scaled(self, factor: int, pairs: int, cells: int) -> np.ndarray:
        """Return the codes times `factor`, shifted so that each pair has its own `cells` cells."""
        if not self.lone or self._scaled_for != (factor, pairs, cells):
            self._scaled = np.multiply(self.codes, factor, dtype=np.int64, casting="unsafe")
            if pairs > 1:
                self._scaled = self._scaled + np.arange(0, pairs * cells, cells)[:, None]
            self._scaled_for = (factor, pairs, cells)
        return self._scaled


def _from_zero(labels: np.ndarray, drops: bool) -> tuple[np.ndarray, int]:
    """Return non-negative labels for the same clusters, and a bound on them."""
    # Read as unsigned, negative labels are huge, so one pass checks both ends.
    unsigned = np.dtype(f"u{labels.itemsize}")
    high = int(labels.view(unsigned).max())
    low = labels.min() if high >= _NEAR_ZERO and not drops else 0
    if low:
        labels = (labels - low).view(unsigned)
        high = int(labels.max())
    return labels, high + 1


def _count(a: _Side, b: _Side, run: slice, pairs: int, most_cells: int) -> np.ndarray | Tables:
    """Count a run of pairs into a dense stack or, with far more cells than items, sparse tables."""
    a.move_to(run)
    b.move_to(run)
    if a.width * b.width > most_cells:
        a.close_gaps()
        b.close_gaps()
    k, l = a.width, b.width
    dense = k * l <= most_cells
    # One side must be multiplied by the other's cluster count. That is cheapest for a single
    # partition, where it is done once for all pairs.
    flipped = dense and b.lone and not a.lone
    major, minor = (b, a) if flipped else (a, b)
    scaled = major.scaled(minor.width, pairs, k * l)
    cells = np.add(scaled, minor.codes, dtype=np.int64, casting="unsafe")
    if dense:
        table = np.bincount(cells.ravel(), minlength=pairs * k * l)
        return table.reshape(pairs, l, k).swapaxes(1, 2) if flipped else table.reshape(pairs, k, l)
    cells = np.sort(cells.astype(np.int32) if pairs * k * l < 2**31 else cells, axis=1).ravel()
    edges = np.flatnonzero(np.concatenate(([True], cells[1:] != cells[:-1], [True])))
    return tables_from_cells((pairs, k, l), cells[edges[:-1]].astype(np.int64), np.diff(edges))
