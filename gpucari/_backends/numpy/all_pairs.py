"""All pairs on NumPy. With few clusters, their tables are one product of indicator matrices.

A float64 holds five exact 10-bit counts. So on one side five clusters share a row of indicators,
each with its own power of two in place of 1. That makes the product five times smaller.
"""

from typing import Any, NamedTuple

import numpy as np

from gpucari._backends.all_pairs import (
    Margins,
    counted_needs,
    margins_of,
    row_by_row,
    sum_expectations,
)
from gpucari._backends.numpy.counting import summarize
from gpucari._backends.numpy.expectation import expectations
from gpucari._backends.numpy.reducing import summarize_tables
from gpucari._backends.tables import count_by_numbering
from gpucari._record import Needs
from gpucari._support.chunks import slices
from gpucari._support.codes import compact_codes

_PRODUCT_CELLS = 300  # past this, the multiplications cost more than one bincount
# Long partitions come in small tiles, where fewer pairs share the cost of the indicators.
_LONG = 2**12
_LONG_PRODUCT_CELLS = 100
_CACHED = 2**17  # the labels that are renumbered together
_BITS = 10  # of each count that is packed into a float64
_DIGITS = 5  # so many such counts fit into its 53 bits
_RUN_ITEMS = 2**_BITS - 1  # so that no count carries into the next


class Prepared(NamedTuple):
    """Gapless partitions, and the most clusters in any."""

    codes: np.ndarray
    k: int
    margins: Margins


def prepare(labels: np.ndarray, needs: Needs) -> Prepared:
    """Renumber a block of partitions and sum its margins, once for all its pairs."""
    rows, n = labels.shape
    # Both steps copy the labels to eight bytes each, so they take a few partitions at a time.
    parts = [compact_codes(labels[x], needs.drops) for x in slices(rows, max(_CACHED // n, 1))]
    k = max(int(clusters.max()) for _, clusters in parts)
    one_cluster = np.zeros((1, n), np.uint8)
    sizes = np.concatenate([count_by_numbering(one_cluster, x, 1, k)[:, 0] for x, _ in parts])
    return Prepared(np.concatenate([x for x, _ in parts]), k, margins_of(sizes, needs))


def summarize_all_pairs(a: Prepared, b: Prepared, needs: Needs, memo: dict[int, Any]) -> np.ndarray:
    """Return the record of all pairs of two prepared blocks, in row-major order."""
    counted = counted_needs(needs)
    is_long = a.codes.shape[1] > _LONG
    if a.k * max(b.k, _DIGITS) > (_LONG_PRODUCT_CELLS if is_long else _PRODUCT_CELLS):
        record = row_by_row(summarize, a.codes, b.codes, counted)
    else:
        record = summarize_tables(_multiply(a, b), counted)
    if counted != needs:
        sum_expectations(a.margins, b.margins, expectations, memo, record)
    return record


def _multiply(a: Prepared, b: Prepared) -> np.ndarray:
    rows, n = a.codes.shape
    columns = len(b.codes)
    lines, digits = np.divmod(np.arange(b.k), _DIGITS)
    weights = (lines == np.arange(lines[-1] + 1)[:, None]) * 2.0 ** (_BITS * digits)
    # The pairs go on the last axes, so that NumPy's inner loops are long.
    tables = np.zeros((a.k, b.k, rows, columns), np.int64)
    for items in slices(n, _RUN_ITEMS):
        members = a.codes[:, items] == np.arange(a.k, dtype=np.uint8)[:, None, None]
        x = members.astype(np.float64).reshape(a.k * rows, -1)
        y = weights.take(b.codes[:, items], axis=1).reshape(len(weights) * columns, -1)
        packed = (x @ y.T).astype(np.int64).reshape(a.k, rows, -1, columns)
        for j in range(b.k):
            tables[:, j] += packed[:, :, lines[j]] >> _BITS * digits[j] & _RUN_ITEMS
    return tables.reshape(a.k, b.k, -1).transpose(2, 0, 1)
