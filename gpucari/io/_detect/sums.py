"""Finding the rows of a table that are the sum of all the others, or of a run of their neighbours.

Totals are rounded apart from their parts, and a part may be suppressed, so a match need not be
exact. It must also be unlikely by chance. The search reads only the heaviest columns, through their
running sums, so its time is linear. What it finds is then checked on all the columns.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpucari._inputs.counts import stored, with_values

_PROBES = 24  # the columns that the search reads
_KEYS = 6  # of those, so many each guide a search of their own if cells are suppressed
_LONGEST_SIGNED_RUN = 12  # with negative values the running sums do not tell where a run ends
_MOST_CHECKED = 200  # matches, in each round
_ROUNDS = 4  # a grand total shows only once its subtotals are gone
_VALUES_FOR_UNIT = 2**16  # a sample of so many shows how they were rounded
_MOST_DECIMALS = 6
_PRECISION = 1e-7  # relative; that of single precision
# The evidence for a total is minus the logarithm of the chance of so close a match. It must exceed
# this, plus the logarithm of the number of rows if the run was searched for.
_LEAST_EVIDENCE = 7.0
_EVIDENCE_OF_A_NAME = 5.0  # such as "Total"
# If a match is not exact, only parts of so many times the tolerance are evidence.
_CLEAR_OF_ROUNDING = 10


class _Runs(NamedTuple):
    """Some rows, each with the run of rows whose sum it may be. A run may hold the row itself."""

    rows: np.ndarray
    starts: np.ndarray
    stops: np.ndarray

    def where(self, kept: np.ndarray) -> "_Runs":
        positions = np.flatnonzero(kept)
        return _Runs(*(field.take(positions) for field in self))


def sum_rows(table: Any, is_named_so: np.ndarray) -> np.ndarray:
    """Return the positions of the totals among the rows of an array or of a CSR table."""
    probes = _heaviest_columns(table)
    unit = _unit(probes)
    remaining = np.arange(len(probes))
    if not (abs(probes) > unit).any():  # Among 0 and 1, a match says too little.
        return remaining[:0]
    for _ in range(_ROUNDS):
        found = _one_round(table, remaining, probes, unit, is_named_so[remaining])
        if not found:
            break
        remaining = np.delete(remaining, found)
        probes = np.delete(probes, found, axis=0)
    return np.delete(np.arange(table.shape[0]), remaining)


def _heaviest_columns(table: Any) -> np.ndarray:
    if isinstance(table, np.ndarray):
        weights = np.fmax(np.fmax.reduce(table).astype(float), -np.fmin.reduce(table).astype(float))
    else:
        weights = np.bincount(table.indices, np.nan_to_num(abs(table.data)), table.shape[1])
    heaviest = np.argsort(-np.nan_to_num(weights), kind="stable")[:_PROBES]
    return np.asfortranarray(_dense(table[:, heaviest]))


def _dense(table: Any) -> np.ndarray:
    return np.asarray(table if isinstance(table, np.ndarray) else table.toarray(), float)


def _unit(probes: np.ndarray) -> float:
    """Return the step to which the values were rounded, such as 0.1 or 5."""
    values = probes.ravel("K")
    values = values[values != 0]
    values = values[:: len(values) // _VALUES_FOR_UNIT + 1]
    values = np.unique(abs(values[np.isfinite(values)]))
    largest = values.max(initial=0)
    for decimals in range(_MOST_DECIMALS + 1):
        scaled = values * 10**decimals
        is_whole = np.allclose(scaled, np.rint(scaled), rtol=_PRECISION, atol=0)
        if is_whole and largest * 10**decimals < 2**53:
            return max(float(np.gcd.reduce(np.rint(scaled).astype(np.int64))), 1) / 10**decimals
    return _PRECISION * largest


def _tolerance(n_parts: Any, unit: float) -> Any:
    """Return what rounding can add up to: at the most, or for many parts five standard errors."""
    return unit * np.minimum((n_parts + 1) / 2, 1.5 * np.sqrt(n_parts + 1))


def _agree(totals: Any, sums: Any, has_gaps: Any, tolerance: Any) -> np.ndarray:
    """Compare totals with sums. Where a part is suppressed, the total only has to be as large."""
    excess = totals - sums
    tolerance = tolerance + _PRECISION * abs(totals)
    return np.isnan(totals) | (abs(excess) <= tolerance) | (has_gaps & (excess > 0))


def _one_round(
    table: Any, rows: np.ndarray, probes: np.ndarray, unit: float, is_named_so: np.ndarray
) -> list[int]:
    """Return the totals among some rows of the table, by their positions in `rows`."""
    n_rows = len(rows)
    running = np.zeros((n_rows + 1, probes.shape[1]), order="F")
    gaps = np.zeros(running.shape, np.int32, order="F")
    # No match is better evidence than an exact one, and most rows of a sparse table fall short.
    hopes = _EVIDENCE_OF_A_NAME * is_named_so
    for j, probe in enumerate(probes.T):
        is_gap = np.isnan(probe)
        values = np.where(is_gap, 0, probe)
        np.cumsum(values, out=running[1:, j])
        if is_gap.any():
            np.cumsum(is_gap, out=gaps[1:, j])
        hopes += _evidence(abs(values), 0, unit)
    hopeful = np.flatnonzero(hopes >= _LEAST_EVIDENCE)
    matches: set[tuple[int, int, int]] = set()
    for runs in _runs_to_try(hopeful, probes, running, gaps[-1] > 0):
        matching = _matching(runs, probes, running, gaps, unit)
        matches.update(zip(*(field.tolist() for field in matching), strict=True))

    found: list[int] = []
    for row, start, stop in sorted(matches, key=lambda x: (-hopes[x[0]], x))[:_MOST_CHECKED]:
        parts = np.setdiff1d(np.arange(start, stop), [row], assume_unique=True)
        needed = _LEAST_EVIDENCE - _EVIDENCE_OF_A_NAME * is_named_so[row]
        if len(parts) < n_rows - 1:
            needed += math.log(n_rows)
        is_evident = (
            row not in found and _evidence_of_match(probes[row], probes[parts], unit) >= needed
        )
        if is_evident and _adds_up_everywhere(table, rows[row], rows[parts], unit):
            found.append(row)
    return found


def _runs_to_try(
    rows: np.ndarray, probes: np.ndarray, running: np.ndarray, has_gaps: np.ndarray
) -> Iterator[_Runs]:
    """Yield for each row: all the others, and the runs above and below it that have its weight."""
    n_rows = len(probes)
    yield _Runs(rows, np.zeros_like(rows), np.full_like(rows, n_rows))
    if (probes < 0).any():
        for length in range(2, _LONGEST_SIGNED_RUN + 1):
            yield _Runs(rows, rows - length, rows)
            yield _Runs(rows, rows + 1, rows + 1 + length)
        return
    keys = [running[:, ~has_gaps].sum(axis=1)]
    if has_gaps.any():
        keys += list(running.T[:_KEYS])
    for key in keys:
        weights = key[rows + 1] - key[rows]
        starts = key.searchsorted(key[rows] - weights)
        stops = key.searchsorted(key[rows + 1] + weights)
        for shift in (0, 1):  # Rounding may put the end on either side.
            yield _Runs(rows, starts - shift, rows)
            yield _Runs(rows, rows + 1, stops - shift)


def _matching(
    runs: _Runs, probes: np.ndarray, running: np.ndarray, gaps: np.ndarray, unit: float
) -> _Runs:
    """Keep the runs of two rows or more that add up in every probe. Most fail in the first."""
    is_long = runs.stops - runs.starts >= 2
    runs = runs.where(is_long & (runs.starts >= 0) & (runs.stops <= len(probes)))
    for j in range(probes.shape[1]):
        rows, starts, stops = runs
        is_inside = (starts <= rows) & (rows < stops)
        n_parts = stops - starts - is_inside
        totals = probes[rows, j]
        sums = running[stops, j] - running[starts, j] - is_inside * totals
        has_gaps = gaps[stops, j] > gaps[starts, j]
        runs = runs.where(
            (n_parts >= 2) & _agree(totals, sums, has_gaps, _tolerance(n_parts, unit))
        )
    return runs


def _evidence(sizes: np.ndarray, error: float, unit: float) -> np.ndarray:
    """Return the evidence of sums of these sizes that are met to within an `error`.

    By chance, a row would at best have the same means as the sum, and Poisson's noise around them.
    The difference is then about normal, with twice the size as its variance, in units.
    """
    spread = np.sqrt(4 * math.pi * unit * sizes)
    return np.log(np.maximum(spread / (2 * error + unit), 1))


def _evidence_of_match(total: np.ndarray, parts: np.ndarray, unit: float) -> float:
    """Weigh a match by all but its largest part, since ordinary rows may nearly repeat."""
    sums = parts.sum(axis=0)
    is_known = ~np.isnan(total + sums)
    largest = parts[np.nansum(abs(parts), axis=1).argmax()]
    sizes = (abs(parts).sum(axis=0) - abs(largest))[is_known]
    error = unit * np.rint(abs(total - sums)[is_known].max(initial=0) / unit)
    if error:
        sizes = sizes[sizes >= _CLEAR_OF_ROUNDING * error]
    return float(_evidence(sizes, error, unit).sum())


def _adds_up_everywhere(table: Any, row: int, parts: np.ndarray, unit: float) -> bool:
    cells = table[parts]
    values = stored(cells)
    is_gap = np.isnan(values)
    sums = with_values(cells, np.where(is_gap, 0, values)).sum(axis=0, dtype=float)
    has_gaps = with_values(cells, is_gap).sum(axis=0) > 0
    total = _dense(table[[row]])[0]
    return bool(_agree(total, sums, has_gaps, _tolerance(len(parts), unit)).all())
