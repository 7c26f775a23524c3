"""Drawing labels from a recipe, for a cache-sized run of members at a time."""

import math

import numpy as np

from gpucari._backends import recipes
from gpucari._backends.recipes import STEP_WORDS, Draws, Recipe, below, random_uint64
from gpucari._support.arrays import label_dtype
from gpucari._support.chunks import slices

_RUN_WORDS = 2**15  # that are drawn together, while they stay in the cache


def draw(draws: Draws) -> np.ndarray:
    """Return the codes of some members of a recipe."""
    recipe, members, redrawn = draws.listed()
    if recipe.kind == recipes.WALK:
        return _walk(recipe, members)
    codes = np.empty((len(members), recipe.n), label_dtype(recipe.k))
    keys = random_uint64(np.uint64(recipe.key), members.astype(np.uint64))
    words = recipe.n // 8 + int(redrawn.mean()) // 2 if recipe.kind == recipes.PERTURB else recipe.n
    for run in slices(len(codes), max(_RUN_WORDS // (words + 1), 1)):
        if recipe.kind == recipes.PERTURB:
            _perturb(recipe, keys[run], redrawn[run], codes[run])
            continue
        drawn = random_uint64(keys[run, None], np.arange(recipe.n, dtype=np.uint64))
        if recipe.kind == recipes.SHUFFLE:
            codes[run] = recipe.start[_shuffled_items(drawn)]
        elif recipe.thresholds is None:
            codes[run] = below(drawn, np.uint64(recipe.k))
        else:
            codes[run] = recipe.thresholds.searchsorted(drawn >> np.uint64(1), "right")
    return codes


def _perturb(recipe: Recipe, keys: np.ndarray, redrawn: np.ndarray, codes: np.ndarray) -> None:
    n = recipe.n
    pitch = recipe.n + -recipe.n % 8
    most = 2 * redrawn > n
    wanted = lacking = np.where(most, n - redrawn, redrawn)
    hit = np.zeros((len(keys), pitch), bool)
    used = np.zeros(len(keys), np.int64)
    firsts = np.arange(0, hit.size, pitch)
    # Each round makes only as many draws as items are still lacking, so it cannot pick too many.
    while lacking.any():
        ends = lacking.cumsum()
        counters = (np.arange(ends[-1]) + (used + lacking - ends).repeat(lacking)) * 2
        places = below(random_uint64(keys.repeat(lacking), counters.view(np.uint64)), np.uint64(n))
        hit.ravel()[places.view(np.int64) + firsts.repeat(lacking)] = True
        used += lacking
        lacking = wanted - np.bitwise_count(hit.view(np.uint64)).sum(axis=1, dtype=np.int64)
    chosen = np.flatnonzero(hit[:, :n] ^ most[:, None])
    counters = (chosen - np.arange(0, codes.size, n).repeat(redrawn)) * 2 + 1
    codes[:] = recipe.start
    labels = below(
        random_uint64(keys.repeat(redrawn), counters.view(np.uint64)), np.uint64(recipe.k)
    )
    codes.ravel()[chosen] = labels.astype(codes.dtype)


def _shuffled_items(words: np.ndarray) -> np.ndarray:
    """Return the item that ends in each place, without taking the steps one by one.

    Step i moves what lies in its target to place i, and puts item i there. So a place ends with the
    last item sent to it, or else with what its own step found: the item sent to that step's target
    just before, or else what the target's own step found, and so on.
    """
    n = words.shape[1]
    steps = np.arange(words.size).reshape(words.shape)
    targets = below(words, np.arange(1, n + 1, dtype=np.uint64)).view(np.int64) + steps[:, :1]
    ordered = np.sort(targets << 32 | steps, axis=1).ravel()
    target = ordered >> 32
    step = ordered & 0xFFFFFFFF
    again = target[1:] == target[:-1]
    # Each entry is an item or, as a negative number, the step at which to go on looking.
    found = np.empty(words.size, np.int64)
    found[step] = np.concatenate([~target[:1], np.where(again, step[:-1], ~target[1:])])
    found = np.where(targets == steps, steps, found.reshape(words.shape)).ravel()
    asking = np.flatnonzero(found < 0)
    while len(asking):
        found[asking] = answers = found[~found[asking]]
        asking = asking[answers < 0]
    last = np.flatnonzero(np.append(~again, True))
    found[target[last]] = step[last]
    return found.reshape(words.shape) - steps[:, :1]


def _moves(recipe: Recipe, first: int, stop: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the steps in a range at which a walk's axis moves, with their items and labels."""
    steps = np.arange(first, stop)
    key = np.uint64(recipe.key)
    coins = random_uint64(key, (steps * STEP_WORDS).view(np.uint64)) >> np.uint64(63)
    steps = steps[recipe.moves >> coins.view(np.int64) & 1 == 1]
    counters = (steps * STEP_WORDS + 1 + 2 * recipe.axis).view(np.uint64)
    items = below(random_uint64(key, counters), np.uint64(recipe.n)).view(np.int64)
    labels = below(random_uint64(key, counters + np.uint64(1)), np.uint64(recipe.k))
    return steps, items, labels.astype(recipe.start.dtype)


def _state_after(recipe: Recipe, step: int) -> np.ndarray:
    """Look back from a step until every item's last move is found."""
    state = recipe.start.copy()
    known = np.zeros(recipe.n, bool)
    stop = (step + 1) * (recipe.moves != recipes.NEVER)
    while stop and not known.all():
        first = max(stop - _RUN_WORDS // 4, 0)
        _, items, labels = _moves(recipe, first, stop)
        moved, last = np.unique(items[::-1], return_index=True)
        state[moved] = np.where(known[moved], state[moved], labels[::-1][last])
        known[moved] = True
        stop = first
    return state


def _walk(recipe: Recipe, members: np.ndarray) -> np.ndarray:
    times, places = np.unique(members, return_inverse=True)
    parts = []
    for near in np.split(times, np.flatnonzero(np.diff(times) > recipe.n // 8 + 8) + 1):
        steps, items, labels = _moves(recipe, near[0] + 1, near[-1] + 1)
        state = _state_after(recipe, int(near[0]))
        parts.append(replay(state, len(near), near.searchsorted(steps), items, labels))
    return np.concatenate(parts)[places]


def replay(
    start: np.ndarray, steps: int, times: np.ndarray, items: np.ndarray, labels: np.ndarray
) -> np.ndarray:
    """Return the state after each step, given when which item takes which label."""
    order = np.argsort(items, kind="stable")
    times = times[order]
    items = items[order]
    labels = labels[order]
    before = start[items]
    again = np.flatnonzero(items[1:] == items[:-1])
    before[again + 1] = labels[again]
    # Each state is the running XOR of the changes. NumPy accumulates down a column one element at
    # a time, so this goes by whole rows: within blocks, and then from block to block.
    length = math.isqrt(steps) + 1
    blocks = np.zeros((steps // length + 1, length, len(start)), start.dtype)
    states = blocks.reshape(-1, len(start))
    np.bitwise_xor.at(states, (times, items), before ^ labels)
    states[0] ^= start
    for step in range(1, length):
        blocks[:, step] ^= blocks[:, step - 1]
    for block in range(1, len(blocks)):
        blocks[block] ^= blocks[block - 1, -1]
    return states[:steps]
