"""The per-pair record: the whole contract between the backends and the formulas.

A record is an int64 array with one column per pair and one row per field. Real-valued sums are
kept in fixed point, in two rows. Integer addition is associative, so such a sum has the same bits
in whatever order its terms arrive: label names, thread counts and counting methods cannot show.
"""

import enum
import functools
from typing import Any, NamedTuple

import numpy as np

from gpucari._support.arrays import Array

MAX_ITEMS = 2**31 - 1  # keeps a count in int32 and a sum of squared counts in int64

# Fields that every record holds.
ITEMS, SQUARES, SQUARES_A, SQUARES_B, CLUSTERS_A, CLUSTERS_B = range(6)
# Fields on request. The real sums among them take two rows.
MATCHED = 6
ENTROPY, ENTROPY_A, ENTROPY_B, EXPECTED_MI, SWAP_LOSS = range(7, 17, 2)
MAJORITY = 17  # the sum, over the clusters of side b, of each one's largest cell
# Where weights add up to more than MAX_ITEMS, or are fractions, a record is *wide*: it is float64,
# its sums of squares mean nothing, and it has these fields too.
PAIR_CLASSES = 18  # four rows
EXPONENT = 22  # a count of 1 stands for a weight of 2 to this exponent
WIDE_FIELDS = 23
# It is made from an int64 record that has the three sums of squares exactly, in three rows each.
SQUARE_LIMBS = 18
LIMB_BITS = 31
MAX_WEIGHT = 2**53

# A quick kernel writes this as the item count of a pair that it leaves to a general one.
PASSED_OVER = -1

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
    MAJORITIES = 32
    # This asks for no field. It says that the items with the code 0 on either side are left out.
    DROPS = 16

    # Operations on flags take a microsecond each, which would show in a call for one pair.
    @functools.cached_property
    def drops(self) -> bool:
        """Whether items coded 0 are left out."""
        return Needs.DROPS in self

    @functools.cached_property
    def optional(self) -> bool:
        """Whether any optional field is needed."""
        return bool(self & OPTIONAL)


OPTIONAL = ~Needs.DROPS


def record_shape(needs: Needs, pairs: int, with_limbs: bool = False) -> tuple[int, int]:
    """Return the shape of a record that has room for `needs`."""
    if with_limbs:
        return (SQUARE_LIMBS + 9, pairs)
    return (MAJORITY + 1 if needs.optional else MATCHED, pairs)


def fields_for(needs: Needs) -> list[int]:
    """Return the rows that a record for `needs` has filled in."""
    optional = {
        Needs.MATCHING: range(MATCHED, ENTROPY),
        Needs.ENTROPIES: range(ENTROPY, EXPECTED_MI),
        Needs.EXPECTATION: range(EXPECTED_MI, SWAP_LOSS),
        Needs.SWAPS: range(SWAP_LOSS, MAJORITY),
        Needs.MAJORITIES: range(MAJORITY, MAJORITY + 1),
    }
    return [*range(MATCHED), *(row for need in optional if need in needs for row in optional[need])]


def to_fixed_point(term: Any) -> tuple[Any, Any]:
    """Split floats into the whole numbers that go to the two rows of a sum."""
    scaled = term * HIGH_SCALE
    high = np.floor(scaled)
    return high, np.floor((scaled - high) * LOW_SCALE)


class Weights(NamedTuple):
    """The weights of some items or cells, as int64."""

    counts: np.ndarray
    total: int  # of a partition, at most
    exponents: Any  # None if the counts are the weights, and else as in a wide record
    fraction: str = ""  # names the first weight that is no whole number
    unrounded: Any = None  # the weights themselves, if they are fractions

    @property
    def is_wide(self) -> bool:
        """Whether the records are wide."""
        return self.total > MAX_ITEMS


class Record(NamedTuple):
    """A record as the formulas read it."""

    fields: Array

    @property
    def n(self) -> Array:
        """The number of items."""
        return self.fields[ITEMS]

    @property
    def is_wide(self) -> bool:
        """Whether this is a wide record. A traced one never is."""
        return getattr(self.fields, "dtype", None) == np.float64

    def real(self, field: int) -> Array:
        """Return a fixed-point field as float64."""
        return (self.fields[field] + self.fields[field + 1] / LOW_SCALE) / HIGH_SCALE
