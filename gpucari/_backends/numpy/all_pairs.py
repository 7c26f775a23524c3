"""All pairs: with few clusters, their tables are a product of indicator matrices.

A float64 holds five exact 10-bit counts, so one side gives five clusters a single line, with a
power of two for each in place of 1. That makes the product five times smaller.
"""

from typing import NamedTuple

import numpy as np

from gpucari._backends.all_pairs import row_by_row
from gpucari._backends.numpy.counting import summarize
from gpucari._backends.numpy.reducing import summarize_dense
from gpucari._record import Needs
from gpucari._support.chunks import slices

_PRODUCT_CELLS = 300  # past this, the multiplications cost more than one bincount
_BITS, _DIGITS = 10, 5
_RUN_ITEMS = 2**_BITS - 1  # so that no count carries into the next


class Prepared(NamedTuple):
    """Gapless partitions, and the most clusters in any."""

    codes: np.ndarray
    k: int


def prepare(codes: np.ndarray, clusters: np.ndarray) -> Prepared:
    """Do, once, the work on a block of gapless partitions that all its pairs share."""
    return Prepared(codes, int(clusters.max()))


def summarize_all_pairs(a: Prepared, b: Prepared, needs: Needs) -> np.ndarray:
    """Return the record of all pairs of two prepared blocks, in row-major order."""
    if a.k * max(b.k, _DIGITS) > _PRODUCT_CELLS:
        return row_by_row(summarize, a.codes, b.codes, needs)
    (rows, n), columns = a.codes.shape, len(b.codes)
    lines, digits = np.divmod(np.arange(b.k), _DIGITS)
    weights = (lines == np.arange(lines[-1] + 1)[:, None]) * 2.0 ** (_BITS * digits)
    tables = np.zeros((a.k, b.k, rows, columns), np.int64)  # pairs last, so that loops are long
    for items in slices(n, _RUN_ITEMS):
        members = a.codes[:, items] == np.arange(a.k, dtype=np.uint8)[:, None, None]
        x = members.astype(np.float64).reshape(a.k * rows, -1)
        y = weights.take(b.codes[:, items], axis=1).reshape(len(weights) * columns, -1)
        packed = (x @ y.T).astype(np.int64).reshape(a.k, rows, -1, columns)
        for j in range(b.k):
            tables[:, j] += packed[:, :, lines[j]] >> _BITS * digits[j] & _RUN_ITEMS
    return summarize_dense(tables.reshape(a.k, b.k, -1).transpose(2, 0, 1), needs)
