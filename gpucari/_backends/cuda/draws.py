"""Drawing labels on the GPU. Only the recipe is uploaded, and the members' numbers if irregular."""

from typing import Any

import numpy as np

from gpucari._backends import recipes
from gpucari._backends.choice import Work, choose_on_host
from gpucari._backends.cuda.device import (
    THREADS,
    WALK_RUN,
    WARP,
    checked,
    current_gpu,
    kernel_name,
    sample_of,
)
from gpucari._backends.cuda.launches import WARP_WORDS
from gpucari._backends.cuda.reducing import FROM_TABLES, Output, pitch_of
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
    recipe, rows, n = draws.recipe, len(draws.members), draws.recipe.n
    if n > _MOST_ITEMS.get(recipe.kind, n):
        return cupy().asarray(choose_on_host(None, Work(drawn=rows * n)).draw(draws))
    part = sample_of(rows, n)
    return checked(
        lambda: _launch(draws),
        lambda codes: (ours := to_host(codes[part]), NUMPY.draw(draws.part(part)), ours.size),
    )


def _launch(draws: Draws) -> Array:
    gpu, recipe, rows, n = current_gpu(), draws.recipe, len(draws.members), draws.recipe.n
    codes = cupy().empty((rows, n), label_dtype(recipe.k))
    given = recipe.thresholds if recipe.kind == recipes.INDEPENDENT else recipe.start
    common = *_arguments(draws), n, codes, None if given is None else cupy().asarray(given)
    if recipe.kind == recipes.PERTURB:
        hits = cupy().empty((rows, -(-n // WARP)), np.uint32)
        gpu.launch(kernel_name("draw_perturbed", codes), rows, WARP, *common, hits)
    elif recipe.kind == recipes.WALK:
        runs = -(-rows // WALK_RUN)
        own = rows, recipe.axis, recipe.moves, cupy().empty((runs, n), np.int64)
        gpu.launch(kernel_name("draw_walk", codes), runs, WARP, *common, *own)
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
    gpu, recipe, size, n = current_gpu(), copies.recipe, len(copies.members), copies.recipe.n
    # Each warp also needs one bit for each item, to note which ones it has redrawn.
    room = gpu.shared_words // (THREADS // WARP) - -(-n // WARP)
    if recipe.kind != recipes.PERTURB or room <= 0:
        return None
    (codes,), (clusters,) = compact_codes(to_host(reference))
    k, l = (recipe.k, int(clusters)) if transposed else (int(clusters), recipe.k)
    pitch = pitch_of(k, l)
    if pitch > room or (needs & FROM_TABLES and size * pitch > _MOST_CELLS):
        return None
    down, step = (1, l) if transposed else (l, 1)
    with_label_0 = codes.astype(np.uint32) * down
    cells = with_label_0 + recipe.start.astype(np.uint32) * step
    start = np.concatenate([np.bincount(cells, minlength=k * l), with_label_0 << 16 | cells])
    batch = max(min(size // gpu.warps, min(room, WARP_WORDS) // pitch, WARP), 1)
    team, batch = (1, batch) if pitch < 4 * WARP else (WARP, 1)
    output = Output.of(size, n, needs, k, l, False)
    gpu.launch(
        kernel_name("count_perturbed", team, needs.value),
        *(-(-size // batch), WARP, *_arguments(copies), cupy().asarray(start.astype(np.uint32))),
        *(k, l, step, batch, *output.arguments()),
        words=THREADS // WARP * (batch * pitch + -(-n // WARP)),
    )
    return output
