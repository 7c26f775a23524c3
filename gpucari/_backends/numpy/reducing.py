"""Tables -> records."""

import numpy as np

from gpucari import _record as field
from gpucari._backends.cells import Tables, tables_from_dense
from gpucari._backends.numpy.expectation import expected_terms
from gpucari._backends.numpy.matching import matched_items
from gpucari._backends.terms import entropy_term, growth, swap_term
from gpucari._record import Needs, record_shape, to_fixed_point


def summarize_dense(dense: np.ndarray, needs: Needs) -> np.ndarray:
    """Return the record of an int64 stack of tables, of shape (m, k, l)."""
    if needs is not Needs.NOTHING:
        return summarize_tables(tables_from_dense(dense), needs)
    record = np.empty(record_shape(needs, len(dense)), np.int64)
    record[field.SQUARES] = np.einsum("mkl,mkl->m", dense, dense)
    for margin, squares, clusters in (
        ("mkl->mk", field.SQUARES_A, field.CLUSTERS_A),
        ("mkl->ml", field.SQUARES_B, field.CLUSTERS_B),
    ):
        sizes = np.einsum(margin, dense)
        record[squares] = np.einsum("mk,mk->m", sizes, sizes)
        record[clusters] = np.einsum("mk->m", np.sign(sizes))
    return record


def summarize_tables(tables: Tables, needs: Needs) -> np.ndarray:
    """Return the record of tables that are already counted."""
    record = np.zeros(record_shape(needs, len(tables.n)), np.int64)
    for counts, starts, squares, entropy in (
        (tables.counts, tables.cell_starts, field.SQUARES, field.ENTROPY),
        (tables.sizes_a, tables.a_starts, field.SQUARES_A, field.ENTROPY_A),
        (tables.sizes_b, tables.b_starts, field.SQUARES_B, field.ENTROPY_B),
    ):
        record[squares] = _sums(counts * counts, starts)
        if Needs.ENTROPIES in needs:
            n = np.repeat(tables.n, np.diff(starts))
            record[entropy : entropy + 2] = _fixed_sums(entropy_term(counts, n), starts)
    record[field.CLUSTERS_A] = _sums(np.sign(tables.sizes_a), tables.a_starts)
    record[field.CLUSTERS_B] = _sums(np.sign(tables.sizes_b), tables.b_starts)
    if Needs.MATCHING in needs:
        record[field.MATCHED] = matched_items(tables)
    if Needs.EXPECTATION in needs:
        record[field.EXPECTED_MI : field.EXPECTED_MI + 2] = _fixed_sums(*expected_terms(tables))
    if Needs.SWAPS in needs:
        record[field.SWAP_LOSS : field.SWAP_LOSS + 2] = _swap_loss(tables)
    return record


def _swap_loss(tables: Tables) -> list[np.ndarray]:
    counts = tables.counts
    n = np.repeat(tables.n, np.diff(tables.cell_starts))
    if (largest := int(counts.max())) < len(counts):  # fewer logarithms by a look-up
        known = growth(np.arange(1, largest + 2))
        here, following = known[counts - 1], known[counts]
    else:
        here, following = growth(counts), growth(counts + 1)
    a, b = tables.sizes_a[tables.rows], tables.sizes_b[tables.columns]
    return _fixed_sums(swap_term(counts, a, b, n, here, following), tables.cell_starts)


def _sums(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    return np.add.reduceat(values, starts[:-1])


def _fixed_sums(terms: np.ndarray, starts: np.ndarray) -> list[np.ndarray]:
    return [_sums(part.astype(np.int64), starts) for part in to_fixed_point(terms)]
