"""The records of tables whose sums of squares could overflow, as those of weights can.

Such a sum is kept exactly, in three limbs: it is limb 0, plus 2**31 times limb 1, plus 2**62 times
limb 2. Each limb is a sum of integers, so it has the same bits in any order, and on any backend.
"""

from typing import Any

import numpy as np

from gpucari import _record as field
from gpucari._backends.loading import NUMPY
from gpucari._backends.tables import Tables, tables_from_dense, without_dropped
from gpucari._record import LIMB_BITS, OPTIONAL, Needs, record_shape

_LIMB_MASK = 2**LIMB_BITS - 1
_DIGIT_BITS = 2 * LIMB_BITS  # for subtraction, the limbs become two digits of so many bits
_DIGIT_MASK = 2**_DIGIT_BITS - 1


def record_with_limbs(tables: Tables | np.ndarray, needs: Needs) -> np.ndarray:
    """Return the int64 record of some tables, with limbs in place of its sums of squares."""
    tables = tables if isinstance(tables, Tables) else tables_from_dense(tables)
    tables = without_dropped(tables) if needs.drops else tables
    narrow = NUMPY.summarize_tables(tables, needs & OPTIONAL)
    record = np.zeros(record_shape(needs, len(tables.n), with_limbs=True), np.int64)
    record[: len(narrow)] = narrow
    record[field.SQUARES : field.SQUARES_B + 1] = 0
    limbs = []
    for counts, starts in (
        (tables.counts, tables.cell_starts),
        (tables.sizes_a, tables.a_starts),
        (tables.sizes_b, tables.b_starts),
    ):
        limbs += [_sums(terms, starts) for terms in _limbs_of_squares(counts)]
    record[field.SQUARE_LIMBS :] = limbs
    return record


def wide_record(record: np.ndarray, exponents: Any) -> np.ndarray:
    """Turn a record with limbs into a wide one, which has the four classes of pairs instead.

    Each class is worked out exactly before it is rounded, so an empty one is exactly 0.
    """
    n = record[field.ITEMS]
    cells, rows, columns = map(_digits, record[field.SQUARE_LIMBS :].reshape(3, 3, -1))
    everything = _digits(_limbs_of_squares(n))
    themselves = np.array([n, np.zeros_like(n)])
    classes = [
        cells - themselves,
        rows - cells,
        columns - cells,
        (everything - rows) - (columns - cells),
    ]
    wide = np.zeros((field.WIDE_FIELDS, len(n)))
    wide[: field.PAIR_CLASSES] = record[: field.PAIR_CLASSES]
    wide[field.PAIR_CLASSES : field.EXPONENT] = [_rounded(*digits) for digits in classes]
    wide[field.EXPONENT] = 0 if exponents is None else exponents
    return wide


def _limbs_of_squares(counts: np.ndarray) -> list[np.ndarray]:
    high = counts >> LIMB_BITS
    low = counts & _LIMB_MASK
    low_square = low * low
    return [low_square & _LIMB_MASK, 2 * high * low + (low_square >> LIMB_BITS), high * high]


def _sums(terms: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Add up each table's terms, of which it may have none."""
    return np.add.reduceat(np.append(terms, 0), starts[:-1]) * (np.diff(starts) > 0)


def _digits(limbs: Any) -> np.ndarray:
    """Return the low and the high digit of the numbers that some limbs make."""
    low = limbs[0] + ((limbs[1] & _LIMB_MASK) << LIMB_BITS)
    high = limbs[2] + (limbs[1] >> LIMB_BITS) + (low >> _DIGIT_BITS)
    return np.array([low & _DIGIT_MASK, high])


def _rounded(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return two digits as a float. The low one may have to borrow, or to carry."""
    return (high + (low >> _DIGIT_BITS)) * 2.0**_DIGIT_BITS + (low & _DIGIT_MASK)
