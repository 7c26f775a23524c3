"""The layout of a table in shared memory whose cells have 16 bits. packed.cu works on it."""

import math
from typing import NamedTuple

from gpucari._backends.cuda.device import FROM_TABLES
from gpucari._record import Needs

_VECTOR_WORDS = 4  # a table is cleared so many words at a time


def whole_vectors(words: int) -> int:
    """Round a number of words up, so that whatever follows them is aligned for a vector."""
    return math.ceil(words / _VECTOR_WORDS) * _VECTOR_WORDS


class PackedShape(NamedTuple):
    """What a kernel's PACKED_PARAMETERS stand for."""

    room: int  # all the words of a table
    k: int
    l: int
    width: int  # the words of a row

    @classmethod
    def of(cls, k: int, l: int, needs: Needs) -> "PackedShape":
        """Lay out a k by l table, with the margins that `needs` asks for."""
        # With an odd width, the lanes that add up the rows use different banks of shared memory.
        width = math.ceil(l / 2) | 1
        margins = 2 * k + l if needs & (Needs.SWAPS | FROM_TABLES) else 0
        return cls(whole_vectors(k * width + margins), k, l, width)
