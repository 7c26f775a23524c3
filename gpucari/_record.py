"""The per-pair record: the whole contract between the backends and the formulas.

A record is an int64 array with one column per pair and one row per field. Real-valued sums are
kept in fixed point, in two rows. Integer addition is associative, so such a sum has the same bits
in whatever order its terms arrive: label names, thread counts and counting methods cannot show.
"""

import enum
from typing import Any, NamedTuple

import numpy as np

from gpucari._support.arrays import Array

MAX_ITEMS = 2**31 - 1  # keeps a count in int32 and a sum of squared counts in int64

# Fields that every record holds.
SQUARES, SQUARES_A, SQUARES_B, CLUSTERS_A, CLUSTERS_B = range(5)
# Fields on request. All but the first take two rows.
MATCHED = 5
ENTROPY, ENTROPY_A, ENTROPY_B, EXPECTED_MI, SWAP_LOSS = range(6, 16, 2)

# No sum passes log(MAX_ITEMS) < 2**5 or has more than 2**32 terms, so neither row overflows.
HIGH_SCALE = 2.0**58
LOW_SCALE = 2.0**31


class Needs(enum.Flag):
    """The optional fields that a record must hold."""

    NOTHING = 0
    ENTROPIES = 1
    MATCHING = 2
    EXPECTATION = 4
    SWAPS = 8


def record_shape(needs: Needs, pairs: int) -> tuple[int, int]:
    """Return the shape of a record that has room for `needs`."""
    return (MATCHED if needs is Needs.NOTHING else SWAP_LOSS + 2, pairs)


def to_fixed_point(term: Any) -> tuple[Any, Any]:
    """Split floats into the whole numbers that go to the two rows of a sum."""
    scaled = term * HIGH_SCALE
    high = np.floor(scaled)
    return high, np.floor((scaled - high) * LOW_SCALE)


class Record(NamedTuple):
    """A record as the formulas read it: the item count, one or one per pair, and the fields."""

    n: Any
    fields: Array

    def real(self, field: int) -> Array:
        """Return a fixed-point field as float64."""
        return (self.fields[field] + self.fields[field + 1] / LOW_SCALE) / HIGH_SCALE
