"""Drawing labels on the GPU. Only the recipe is uploaded, and the members' numbers if irregular."""

import math
from typing import Any

import numpy as np

from gpucari._backends import recipes
from gpucari._backends.choice import Work, choose_on_host
from gpucari._backends.cuda.device import (
    FROM_TABLES,
    PACKED_ITEMS,
    THREADS,
    WALK_RUN,
    WARP,
    checked,
    current_gpu,
    kernel_name,
    sample_of,
)
from gpucari._backends.cuda.launches import WARP_WORDS
from gpucari._backends.cuda.packed import PackedShape, whole_vectors
from gpucari._backends.cuda.reducing import Output, pitch_of
from gpucari._backends.loading import NUMPY
from gpucari._backends.recipes import Draws
from gpucari._record import Needs
from gpucari._support.arrays import Array, cupy, label_dtype, to_host
from gpucari._support.codes import as_signed, compact_codes

# A member is drawn by one thread or one warp. Longer ones than this would keep it busy for so long
# that Windows might reset the card, and are drawn on the host.
_MOST_ITEMS = {recipes.SHUFFLE: 2**17, recipes.PERTURB: 2**21, recipes.WALK: 2**18}
# The most cells of tables that may be kept for a later kernel, such as the matching.
_MOST_CELLS = 2**26
# One lane adds up a copy's table if that has up to so many words. A larger table is packed.
_MOST_LANE_TABLE = 127


def _arguments(draws: Draws) -> tuple[Any, ...]:
    """Return what a kernel's DRAW_PARAMETERS stand for."""
    arguments: list[Any] = [as_signed(draws.recipe.key)]
    for numbers in (draws.members, draws.redrawn):
        if isinstance(numbers, np.ndarray):
            arguments += [0, 0, cupy().asarray(numbers)]
        elif isinstance(numbers, range):
            arguments += [numbers.start, numbers.step, None]
        else:
            arguments += [numbers, 0, None]
    return *arguments, draws.recipe.k


def draw(draws: Draws) -> Array:
    """Return the codes of some members of a recipe."""
    recipe = draws.recipe
    rows = len(draws.members)
    n = draws.recipe.n
    if n > _MOST_ITEMS.get(recipe.kind, n):
        return cupy().asarray(choose_on_host(None, Work(drawn=rows * n)).draw(draws))

    def compare(codes: Array) -> tuple[np.ndarray, np.ndarray, int]:
        part = sample_of(rows, n)
        ours = to_host(codes[part])
        return ours, NUMPY.draw(draws.part(part)), ours.size

    return checked(lambda: _launch(draws), compare)


def _launch(draws: Draws) -> Array:
    gpu = current_gpu()
    recipe = draws.recipe
    rows = len(draws.members)
    n = draws.recipe.n
    codes = cupy().empty((rows, n), label_dtype(recipe.k))
    given = recipe.thresholds if recipe.kind == recipes.INDEPENDENT else recipe.start
    common = *_arguments(draws), n, codes, None if given is None else cupy().asarray(given)
    if recipe.kind == recipes.PERTURB:
        hits = cupy().empty((rows, math.ceil(n / WARP)), np.uint32)
        gpu.launch(kernel_name("draw_perturbed", codes), rows, WARP, *common, hits)
    elif recipe.kind == recipes.WALK:
        runs = math.ceil(rows / WALK_RUN)
        of_walk = rows, recipe.axis, recipe.moves, cupy().empty((runs, n), np.int64)
        gpu.launch(kernel_name("draw_walk", codes), runs, WARP, *common, *of_walk)
    elif recipe.kind == recipes.SHUFFLE:
        gpu.launch(kernel_name("draw_shuffled", codes), rows, 1, *common)
    else:
        gpu.launch(kernel_name("draw_independent", codes), rows, gpu.team_size(rows, n), *common)
    return codes


def count_perturbed(
    reference: Array, copies: Draws, needs: Needs, transposed: bool
) -> Output | None:
    """Count perturbed copies as they are drawn, if a warp's work fits in shared memory.

    The reference is the pairs' first side, unless they are `transposed`.
    """
    gpu = current_gpu()
    recipe = copies.recipe
    size = len(copies.members)
    # Each warp also needs one bit for each item, to note which ones it has redrawn.
    hit_words = whole_vectors(math.ceil(recipe.n / WARP))
    free_words = gpu.shared_words // (THREADS // WARP) - hit_words
    if recipe.kind != recipes.PERTURB or free_words <= 0:
        return None
    (codes,), (clusters,) = compact_codes(to_host(reference))
    k, l = (recipe.k, int(clusters)) if transposed else (int(clusters), recipe.k)
    pitch = pitch_of(k, l)
    is_packed = pitch > _MOST_LANE_TABLE
    shape = PackedShape.of(k, l, needs) if is_packed else PackedShape(pitch, k, l, l)
    if shape.room > free_words or (is_packed and recipe.n >= PACKED_ITEMS):
        return None
    if needs & FROM_TABLES and size * pitch > _MOST_CELLS:
        return None

    most_copies = WARP if is_packed else min(min(free_words, WARP_WORDS) // pitch, WARP)
    batch = max(min(size // (gpu.warps * (2 if is_packed else 1)), most_copies), 1)
    warp_room = hit_words + shape.room * (1 if is_packed else batch)
    start, step = _start_words(codes, recipe.start, shape, is_packed, transposed)
    output = Output.of(size, recipe.n, needs, k, l, False)
    gpu.launch(
        kernel_name("count_perturbed", is_packed, needs.value),
        *(math.ceil(size / batch), WARP, *_arguments(copies), cupy().asarray(start)),
        *(step, batch, warp_room, *shape, *output.arguments()),
        words=THREADS // WARP * warp_room,
    )
    return output


def _start_words(
    reference: np.ndarray, start: np.ndarray, shape: PackedShape, is_packed: bool, transposed: bool
) -> tuple[np.ndarray, int]:
    """Return the `start` and the `step` of count_perturbed."""
    cells_per_word = 2 if is_packed else 1
    row_length = cells_per_word * shape.width
    reference_step, step = (1, row_length) if transposed else (row_length, 1)
    places_with_label_0 = reference.astype(np.uint32) * reference_step
    places = places_with_label_0 + start.astype(np.uint32) * step
    counts = np.bincount(places, minlength=cells_per_word * shape.room)
    table = counts.astype(np.uint16 if is_packed else np.uint32).view(np.uint32)
    return np.concatenate([table, places_with_label_0 << 16 | places]), step
