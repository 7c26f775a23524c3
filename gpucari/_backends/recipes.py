"""Recipes for random labels, and the generator from which every backend draws the same ones.

The generator is SplitMix64 (Steele, Lea and Flood, 2014) in counter mode: any word of a stream
comes from its key and its number alone. Word `m` of a recipe's key is the key of member `m`. The
functions are plain arithmetic on uint64, which NumPy applies to arrays and Numba compiles.

Releases promise these draws. What each kind does with its words must never change:

PERTURB      Word 2c is the position of draw c, until enough distinct ones are hit: those to redraw
             or, if they are more than half, those that stay. Word 2i + 1 is item i's new label.
INDEPENDENT  Word i is item i's label.
WALK         Member t is the state after step t + 1. Of the recipe's own words, 5t is that step's
             coin, and the next four are an item and a label for the rows, and for the columns.
SHUFFLE      Fisher and Yates's method, inside out: word i says where, from 0 to i, item i goes.
"""

from typing import Any, NamedTuple

import numpy as np

PERTURB, INDEPENDENT, WALK, SHUFFLE = range(4)
# At each step a walk tosses a coin. These say on which faces an axis moves, with a bit for each.
NEVER, ON_HEADS, ON_TAILS, ALWAYS = range(4)
STEP_WORDS = 5  # a step draws which axis moves, and on each an item and a label

_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_LOW_HALF = np.uint64(2**32 - 1)


class Recipe(NamedTuple):
    """How to draw partitions of `n` items, as codes below `k`."""

    kind: int
    key: int
    n: int
    k: int
    start: Any = None  # the codes that all but INDEPENDENT begin with
    # With unequal weights, a label is the number of these thresholds that half its random word
    # reaches.
    thresholds: Any = None
    axis: int = 0
    moves: int = ALWAYS


class Draws(NamedTuple):
    """Some members of a recipe. Evenly spaced ones stay a range, so that a GPU needs no list."""

    recipe: Recipe
    members: range | np.ndarray
    redrawn: int | np.ndarray = 0  # for PERTURB, the items that each member redraws

    def part(self, run: slice) -> "Draws":
        """Return a run of these members."""
        redrawn = self.redrawn if isinstance(self.redrawn, int) else self.redrawn[run]
        return Draws(self.recipe, self.members[run], redrawn)

    def listed(self) -> tuple[Recipe, np.ndarray, np.ndarray]:
        """Return the recipe, and the members and their redrawn items as int64 arrays."""
        members = self.members
        if isinstance(members, range):
            members = np.arange(members.start, members.stop, members.step)
        return self.recipe, members, np.full(len(members), self.redrawn, np.int64)


def random_uint64(key: Any, counter: Any) -> Any:
    """Return the words with these numbers, from 0, of the streams with these keys."""
    z = counter * _GAMMA + key
    z += _GAMMA
    z ^= z >> np.uint64(30)
    z *= _FIRST
    z ^= z >> np.uint64(27)
    z *= _SECOND
    z ^= z >> np.uint64(31)
    return z


def below(words: Any, bound: Any) -> Any:
    """Return the high half of ``words * bound``: uniform below a 32-bit bound, to within 2**-32."""
    # Masking the bound tells a compiler that two 32-bit multiplications are enough.
    half = np.uint64(32)
    bound = bound & _LOW_HALF
    return ((words >> half) * bound + ((words & _LOW_HALF) * bound >> half)) >> half


def new_keys(rng: Any, count: int) -> list[int]:
    """Return keys from a seed or a generator, by the raw words that NumPy promises to keep."""
    raw = np.random.default_rng(rng).bit_generator.random_raw((count, 2))
    return (raw[:, 0] ^ raw[:, 1] << np.uint64(32)).tolist()  # MT19937 fills only half a word
