"""Drawing labels on the device. Only the recipe and the members' numbers cross the bus."""

import numpy as np

from gpucari._backends import recipes
from gpucari._backends.cuda.device import WALK_RUN, WARP, code_type, current_gpu
from gpucari._backends.recipes import Recipe
from gpucari._support.arrays import Array, cupy, label_dtype


def draw(recipe: Recipe, members: np.ndarray, redrawn: np.ndarray) -> Array:
    """Return the codes of these members. For PERTURB, each has so many items `redrawn`."""
    gpu, rows, n = current_gpu(), len(members), recipe.n
    codes = cupy().empty((rows, n), label_dtype(recipe.k))
    start, thresholds = (
        x if x is None else cupy().asarray(x) for x in (recipe.start, recipe.thresholds)
    )
    key = np.uint64(recipe.key).astype(np.int64)
    common, code = (key, cupy().asarray(members), n, recipe.k, codes), code_type(codes)
    if recipe.kind == recipes.PERTURB:
        hits = cupy().empty((rows, -(-n // WARP)), np.uint32)
        gpu.launch(
            f"draw_perturbed<{code}>", rows, WARP, *common, start, cupy().asarray(redrawn), hits
        )
    elif recipe.kind == recipes.WALK:
        runs = -(-rows // WALK_RUN)
        own = rows, recipe.axis, recipe.moves, cupy().empty((runs, n), np.int64)
        gpu.launch(f"draw_walk<{code}>", runs, WARP, *common, start, *own)
    elif recipe.kind == recipes.SHUFFLE:
        gpu.launch(f"draw_shuffled<{code}>", rows, 1, *common, start)
    else:
        gpu.launch(f"draw_independent<{code}>", rows, gpu.team_size(rows, n), *common, thresholds)
    return codes
