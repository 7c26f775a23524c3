"""The parts of scoring all pairs that NumPy and Numba share.

A partition's cluster sizes, entropy and the like are the same in all its pairs, so they are worked
out once.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpucari import _record as field
from gpucari._backends.terms import entropy_term
from gpucari._record import Needs, record_shape, to_fixed_point
from gpucari._support.chunks import slices

_TERMS = 2**18  # the terms of the expected information that are held at once
_MOST_REMEMBERED = 2**20  # the expectations that a call keeps, which take 16 MB

# Returns the term of the expected information for each pair of cluster sizes among n items.
Expectations = Callable[[np.ndarray, np.ndarray, int], np.ndarray]


class Margins(NamedTuple):
    """The cluster sizes of each partition in a block, and the sums that follow from them."""

    sizes: np.ndarray  # (partitions, the most clusters)
    record: np.ndarray  # each partition's own sums, in the fields of side b
    # A tally is a cluster size with the number of a partition's clusters that have it, packed as
    # ``size << 32 | number``. These are the block's distinct tallies, after a 0 for padding.
    tallies: np.ndarray
    # Column p lists the tallies of partition p, as positions in `tallies`.
    tallies_by_partition: np.ndarray


def margins_of(sizes: np.ndarray, needs: Needs) -> Margins:
    """Describe partitions by their clusters' sizes."""
    record = np.zeros(record_shape(needs & Needs.ENTROPIES, len(sizes)), np.int64)
    record[field.ITEMS] = sizes.sum(axis=1)
    record[field.SQUARES_B] = (sizes * sizes).sum(axis=1)
    record[field.CLUSTERS_B] = np.count_nonzero(sizes, axis=1)
    if Needs.ENTROPIES in needs:
        parts = to_fixed_point(entropy_term(sizes, record[field.ITEMS, 0]))
        record[field.ENTROPY_B : field.ENTROPY_B + 2] = np.array(parts, np.int64).sum(axis=2)
    if Needs.EXPECTATION not in needs:
        return Margins(sizes, record, sizes[:0], sizes[:0])
    rows = np.arange(len(sizes))[:, None]
    keys, repeats = np.unique((rows << 32 | sizes)[sizes > 0], return_counts=True)
    tallies, places = np.unique(np.append(keys << 32 | repeats, 0), return_inverse=True)
    row = keys >> 32
    rank = np.arange(len(keys)) - np.searchsorted(row, row)
    tallies_by_partition = np.zeros((rank.max() + 1, len(sizes)), np.intp)
    tallies_by_partition[rank, row] = places[:-1]
    return Margins(sizes, record, tallies, tallies_by_partition)


def copy_margins(a: Margins, b: Margins, record: np.ndarray) -> None:
    """Write the fields that depend on one side alone to the record of all pairs."""
    square = record.reshape(len(record), len(a.sizes), len(b.sizes))
    fields = [(field.SQUARES_A, field.SQUARES_B), (field.CLUSTERS_A, field.CLUSTERS_B)]
    if len(record) > field.MATCHED and len(a.record) > field.MATCHED:
        fields += [(field.ENTROPY_A + row, field.ENTROPY_B + row) for row in (0, 1)]
    for of_a, of_b in fields:
        square[of_a] = a.record[of_b, :, None]
        square[of_b] = b.record[of_b]
    record[field.ITEMS] = a.record[field.ITEMS, 0]


def sum_expectations(
    a: Margins, b: Margins, expectations: Expectations, memo: dict[int, Any], record: np.ndarray
) -> None:
    """Write the expected mutual information of all pairs.

    It is a sum with a term for each tally of one partition and each tally of the other.
    """
    n = int(a.record[field.ITEMS, 0])
    sums = np.zeros((len(b.tallies), 2, len(a.sizes)), np.int64)
    down = a.tallies[1:]
    for part in slices(len(b.tallies) - 1, max(_TERMS // a.tallies_by_partition.size, 1)):
        along = b.tallies[1:][part, None]
        values = _remembered(along >> 32, down >> 32, n, expectations, memo)
        terms = np.zeros((len(along), 2, len(a.tallies)), np.int64)
        terms[:, 0, 1:], terms[:, 1, 1:] = to_fixed_point(
            values * ((along & 0xFFFFFFFF) * (down & 0xFFFFFFFF))
        )
        sums[1:][part] = terms.take(a.tallies_by_partition, axis=2).sum(axis=2)
    total = sums[b.tallies_by_partition[0]]
    for places in b.tallies_by_partition[1:]:
        total += sums[places]
    record[field.EXPECTED_MI : field.EXPECTED_MI + 2] = total.transpose(1, 2, 0).reshape(2, -1)


def _remembered(
    a: np.ndarray, b: np.ndarray, n: int, expectations: Expectations, memo: dict[int, Any]
) -> np.ndarray:
    """Return the terms for pairs of cluster sizes, and evaluate only those not yet in the `memo`.

    Several threads share the memo, so its entry is replaced as a whole and never altered.
    """
    wanted = np.minimum(a, b) << 32 | np.maximum(a, b)
    keys, values = memo.get(n) or (np.array([2**63 - 1]), np.zeros(1))
    places = keys.searchsorted(wanted)
    new = np.unique(wanted[keys[places] != wanted])
    if len(new):
        at = keys.searchsorted(new)
        values = np.insert(values, at, expectations(new >> 32, new & 0xFFFFFFFF, n))
        keys = np.insert(keys, at, new)
        memo[n] = (keys, values) if len(keys) < _MOST_REMEMBERED else None
        places = keys.searchsorted(wanted)
    return values[places]


def row_by_row(
    summarize: Callable[[np.ndarray, np.ndarray, Needs], np.ndarray],
    a: np.ndarray,
    b: np.ndarray,
    needs: Needs,
) -> np.ndarray:
    """Return the record of all pairs in row-major order, from one batch for each row of `a`."""
    return np.concatenate([summarize(codes[None], b, needs) for codes in a], axis=1)


def counted_needs(needs: Needs) -> Needs:
    """Return the fields that must be worked out pair by pair.

    The expected information follows from the partitions' cluster sizes alone, unless items are
    dropped, which gives each pair sizes of its own.
    """
    if Needs.EXPECTATION in needs and not needs.drops:
        return needs & ~Needs.EXPECTATION | Needs.ENTROPIES
    return needs
