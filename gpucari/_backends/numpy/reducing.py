"""Reducing contingency tables to records on NumPy."""

import functools

import numpy as np

from gpucari import _record as field
from gpucari._backends.numpy.expectation import expected_terms
from gpucari._backends.numpy.matching import matched_items
from gpucari._backends.tables import (
    Tables,
    tables_from_dense,
    without_dropped,
)
from gpucari._backends.terms import entropy_term, growth, swap_term
from gpucari._record import OPTIONAL, Needs, record_shape, to_fixed_point

_REMEMBERED_ITEMS = 2**12  # the entropy terms of all counts up to so many items are kept


def summarize_tables(tables: Tables | np.ndarray, needs: Needs) -> np.ndarray:
    """Return the record of counted tables: their non-empty cells, or a (pairs, k, l) stack."""
    if isinstance(tables, Tables):
        return _summarize_cells(tables, needs)
    return _summarize_dense(tables, needs)


def _summarize_dense(dense: np.ndarray, needs: Needs) -> np.ndarray:
    if needs.drops:
        dense = dense[:, 1:, 1:] if min(dense.shape[1:]) > 1 else dense * 0
    if needs & OPTIONAL & ~Needs.ENTROPIES:
        return summarize_tables(tables_from_dense(dense), needs & OPTIONAL)
    record = np.empty(record_shape(needs, len(dense)), np.int64)
    rows, columns = np.einsum("mkl->mk", dense), np.einsum("mkl->ml", dense)
    record[field.ITEMS] = n = np.einsum("mk->m", rows)
    record[field.CLUSTERS_A] = np.einsum("mk->m", np.sign(rows))
    record[field.CLUSTERS_B] = np.einsum("mk->m", np.sign(columns))
    for counts, squares, entropy in (
        (dense, field.SQUARES, field.ENTROPY),
        (rows[..., None], field.SQUARES_A, field.ENTROPY_A),
        (columns[..., None], field.SQUARES_B, field.ENTROPY_B),
    ):
        record[squares] = np.einsum("mkl,mkl->m", counts, counts)
        if Needs.ENTROPIES in needs:
            terms = _entropy_terms(counts, n[:, None, None])
            record[entropy : entropy + 2] = [np.einsum("mkl->m", part) for part in terms]
    return record


def _entropy_terms(counts: np.ndarray, n: np.ndarray) -> list[np.ndarray]:
    """Return both parts of each count's term, by a look-up if that takes fewer logarithms."""
    n = np.maximum(n, 1)
    fewest = int(n.min())
    most = int(n.max())
    width = int(counts.max(initial=0)) + 1
    if fewest == most < _REMEMBERED_ITEMS:
        return [part[counts] for part in _all_entropy_terms(most)]
    if (most - fewest + 1) * width >= counts.size:
        return [part.astype(np.int64) for part in to_fixed_point(entropy_term(counts, n))]
    totals = np.arange(fewest, most + 1)[:, None]
    known = to_fixed_point(entropy_term(np.minimum(np.arange(width), totals), totals))
    places = counts + (n - fewest) * width if most > fewest else counts
    return [part.astype(np.int64).ravel()[places] for part in known]


@functools.lru_cache(maxsize=16)
def _all_entropy_terms(n: int) -> list[np.ndarray]:
    return [part.astype(np.int64) for part in to_fixed_point(entropy_term(np.arange(n + 1), n))]


def _summarize_cells(tables: Tables, needs: Needs) -> np.ndarray:
    if needs.drops:
        tables = without_dropped(tables)
    record = np.zeros(record_shape(needs, len(tables.n)), np.int64)
    # `reduceat` cannot give an empty sum, so the tables with no items are set aside.
    if not tables.n.all():
        # Their empty rows and columns are joined to a neighbouring table, which they do not change.
        if (filled := np.flatnonzero(tables.n)).size:
            edges = (
                np.concatenate([[0], starts[filled[1:]], starts[-1:]]) for starts in tables[6:]
            )
            rest = Tables._make((tables.n[filled], *tables[1:6], *edges))
            record[:, filled] = summarize_tables(rest, needs & OPTIONAL)
        return record
    record[field.ITEMS] = tables.n
    for counts, starts, squares, entropy in (
        (tables.counts, tables.cell_starts, field.SQUARES, field.ENTROPY),
        (tables.sizes_a, tables.a_starts, field.SQUARES_A, field.ENTROPY_A),
        (tables.sizes_b, tables.b_starts, field.SQUARES_B, field.ENTROPY_B),
    ):
        record[squares] = _sums(counts * counts, starts)
        if Needs.ENTROPIES in needs:
            n = np.repeat(tables.n, np.diff(starts))
            record[entropy : entropy + 2] = [_sums(x, starts) for x in _entropy_terms(counts, n)]
    record[field.CLUSTERS_A] = _sums(np.sign(tables.sizes_a), tables.a_starts)
    record[field.CLUSTERS_B] = _sums(np.sign(tables.sizes_b), tables.b_starts)
    if Needs.MATCHING in needs:
        record[field.MATCHED] = matched_items(tables)
    if Needs.MAJORITIES in needs:
        largest = np.zeros(len(tables.sizes_b), tables.counts.dtype)
        np.maximum.at(largest, tables.columns, tables.counts)
        record[field.MAJORITY] = _sums(largest, tables.b_starts)
    if Needs.EXPECTATION in needs:
        record[field.EXPECTED_MI : field.EXPECTED_MI + 2] = _fixed_sums(*expected_terms(tables))
    if Needs.SWAPS in needs:
        record[field.SWAP_LOSS : field.SWAP_LOSS + 2] = _swap_loss(tables)
    return record


def _swap_loss(tables: Tables) -> list[np.ndarray]:
    counts = tables.counts
    n = np.repeat(tables.n, np.diff(tables.cell_starts))
    # Looking the terms up then takes fewer logarithms than computing one for each cell.
    if (largest := int(counts.max())) < len(counts):
        known = growth(np.arange(1, largest + 2))
        here = known[counts - 1]
        following = known[counts]
    else:
        here = growth(counts)
        following = growth(counts + 1)
    a, b = tables.sizes_a[tables.rows], tables.sizes_b[tables.columns]
    return _fixed_sums(swap_term(counts, a, b, n, here, following), tables.cell_starts)


def _sums(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    return np.add.reduceat(values, starts[:-1])


def _fixed_sums(terms: np.ndarray, starts: np.ndarray) -> list[np.ndarray]:
    return [_sums(part.astype(np.int64), starts) for part in to_fixed_point(terms)]
