"""Drawing labels from a recipe, a member at a time. ``recipes.py`` defines the draws."""

import numpy as np
from numba import int64, uint64

from gpucari._backends import recipes
from gpucari._backends.numba.jit import helper, kernel
from gpucari._backends.recipes import NEVER, STEP_WORDS, Draws
from gpucari._support.arrays import label_dtype

_random_uint64 = helper(recipes.random_uint64)
_below = helper(recipes.below)


def draw(draws: Draws) -> np.ndarray:
    """Return the codes of some members of a recipe."""
    recipe, members, redrawn = draws.listed()
    codes = np.empty((len(members), recipe.n), label_dtype(recipe.k))
    common = np.uint64(recipe.key), members, np.uint64(recipe.k), codes
    if recipe.kind == recipes.PERTURB:
        _perturb(
            *common,
            recipe.start,
            redrawn,
            np.empty(recipe.n, np.uint8),
            np.empty((2, 512), np.uint32),
        )
    elif recipe.kind == recipes.WALK:
        _walk(*common, recipe.start, recipe.axis, recipe.moves, np.empty(recipe.n, np.uint8))
    elif recipe.kind == recipes.SHUFFLE:
        _shuffle(*common, recipe.start)
    else:
        _independent(*common, recipe.thresholds)
    return codes


@kernel
def _perturb(
    key: int,
    members: np.ndarray,
    k: int,
    codes: np.ndarray,
    start: np.ndarray,
    redrawn: np.ndarray,
    hit: np.ndarray,
    drawn: np.ndarray,
) -> None:
    n = uint64(len(start))
    for row in range(uint64(len(codes))):
        member_key = _random_uint64(key, uint64(members[row]))
        used = uint64(0)
        most = 2 * redrawn[row] > len(start)
        lacking = len(start) - redrawn[row] if most else redrawn[row]
        for item in range(n):
            codes[row, item] = start[item]
        for item in range(n):
            hit[item] = 0
        for item in range(n if most else uint64(0)):
            codes[row, item] = _below(_random_uint64(member_key, item + item + uint64(1)), k)
        while lacking:
            # The draws go in rounds, with a separate loop for each step, so that the compiler can
            # make the random words with vector instructions.
            count = uint64(min(lacking, drawn.shape[1]))
            for i in range(count):
                drawn[0, i] = _below(_random_uint64(member_key, uint64(2) * (used + i)), n)
            if most:
                for i in range(count):
                    drawn[1, i] = start[drawn[0, i]]
            else:
                for i in range(count):
                    drawn[1, i] = _below(
                        _random_uint64(member_key, uint64(2) * drawn[0, i] + uint64(1)), k
                    )
            for i in range(count):
                item = drawn[0, i]
                lacking += hit[item] - 1
                hit[item] = 1
                codes[row, item] = drawn[1, i]
            used += count


@kernel
def _independent(
    key: int, members: np.ndarray, k: int, codes: np.ndarray, thresholds: np.ndarray | None
) -> None:
    for row in range(uint64(len(codes))):
        member_key = _random_uint64(key, uint64(members[row]))
        for item in range(uint64(codes.shape[1])):
            drawn = _random_uint64(member_key, item)
            if thresholds is None:
                codes[row, item] = _below(drawn, k)
            else:
                label = 0
                width = int64(k)
                # This bisection takes the same steps for every word, so it has no branch to
                # mispredict.
                while width > 1:
                    half = width >> 1
                    label += half * (thresholds[uint64(label + half - 1)] <= drawn >> uint64(1))
                    width -= half
                codes[row, item] = label


@kernel
def _shuffle(key: int, members: np.ndarray, k: int, codes: np.ndarray, start: np.ndarray) -> None:
    for row in range(uint64(len(codes))):
        member_key = _random_uint64(key, uint64(members[row]))
        for item in range(uint64(len(start))):
            target = _below(_random_uint64(member_key, item), item + uint64(1))
            codes[row, item] = codes[row, target]
            codes[row, target] = start[item]


@kernel
def _walk(
    key: int,
    members: np.ndarray,
    k: int,
    codes: np.ndarray,
    start: np.ndarray,
    axis: int,
    moves: int,
    hit: np.ndarray,
) -> None:
    """Write some states of a random walk.

    An item's label is the one from its latest move. So the steps are searched backwards, until the
    previous state is reached or every item's latest move has been found.
    """
    n = uint64(len(start))
    for row in range(len(codes)):
        step = members[row]
        known = -1
        lacking = len(start) * (moves != NEVER)
        if row and members[row - 1] <= step:
            known = members[row - 1]
            for item in range(n):
                codes[uint64(row), item] = codes[uint64(row - 1), item]
                hit[item] = 0
        else:
            for item in range(n):
                codes[uint64(row), item] = start[item]
                hit[item] = 0
        while step > known and lacking:
            if moves >> int64(_random_uint64(key, uint64(step * STEP_WORDS)) >> uint64(63)) & 1:
                counter = uint64(step * STEP_WORDS + 1 + 2 * axis)
                item = _below(_random_uint64(key, counter), n)
                if not hit[item]:
                    codes[uint64(row), item] = _below(_random_uint64(key, counter + uint64(1)), k)
                    hit[item] = 1
                    lacking = lacking - 1
            step -= 1
