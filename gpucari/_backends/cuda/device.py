"""Compiling the kernels once for each GPU, and launching them within its limits."""

import functools
from importlib import resources
from typing import Any

import numpy as np

from gpucari import _record
from gpucari._backends.recipes import STEP_WORDS
from gpucari._backends.terms import NEGLIGIBLE_WEIGHT
from gpucari._record import Needs
from gpucari._support.arrays import Array, cupy

WARP, THREADS = 32, 128
SCRATCH_PER_CLUSTER = 5  # words for the matching, which also hold the tally of cluster sizes
TILE_A, TILE_B, TILE_PITCH = 32, 64, WARP + 1
WALK_RUN = 32  # the states of a walk that a warp makes one from another
OFFERS = (Needs.NOTHING, Needs.ENTROPIES, ~Needs.NOTHING)  # the versions of the main kernel

KERNELS = (
    *(f"summarize_pairs<{offer.value}>" for offer in OFFERS),
    *"find_bounds number_clusters spread_numbers count_dense count_sparse".split(),
    *"sum_margins sum_tables expect_tables match_tables pack_masks intersect_masks".split(),
    *(f"draw_{kind}<u8>" for kind in ("perturbed", "independent", "shuffled", "walk")),
)
_FILES = ("teams", "labels", "tables", "expectation", "matching", "counting", "masks", "draws")
_FROM_RECORD = """SQUARES SQUARES_A SQUARES_B CLUSTERS_A CLUSTERS_B MATCHED ENTROPY ENTROPY_A
    ENTROPY_B EXPECTED_MI SWAP_LOSS HIGH_SCALE LOW_SCALE""".split()
_CONSTANTS = {
    **{name: getattr(_record, name) for name in _FROM_RECORD},
    **{f"NEEDS_{need.name}": need.value for need in Needs},
    "NEGLIGIBLE_WEIGHT": NEGLIGIBLE_WEIGHT,
    "THREADS": THREADS,
    "SCRATCH_PER_CLUSTER": SCRATCH_PER_CLUSTER,
    "STEP_WORDS": STEP_WORDS,
    "WALK_RUN": WALK_RUN,
    "TILE_A": TILE_A,
    "TILE_B": TILE_B,
    "TILE_PITCH": TILE_PITCH,
}
# With fused multiply-adds, a term could round differently in each kernel that it is inlined in.
OPTIONS = ("--std=c++17", "--fmad=false", *(f"-D{k}={v!r}" for k, v in _CONSTANTS.items()))

_BLOCKS_PER_PROCESSOR = 8  # about as many as are resident; each then takes many pairs
_BLOCK_WORTH = 2**13  # a pair gets another block only for this many more items or cells


def source() -> str:
    """Return the kernels as one text."""
    folder = resources.files(__package__) / "kernels"
    return "".join(
        f'#line 1 "{name}.cu"\n{(folder / f"{name}.cu").read_text("utf-8")}' for name in _FILES
    )


def _compiled(names: tuple[str, ...]) -> dict[str, Any]:
    module = cupy().RawModule(code=source(), options=OPTIONS, name_expressions=names)
    return {name: module.get_function(name) for name in names}


def code_type(labels: Array) -> str:
    """Return the kernels' name for unsigned integers as wide as `labels`."""
    return f"u{8 * labels.itemsize}"


class Gpu:
    """The kernels and the limits of one device."""

    def __init__(self) -> None:
        limits = cupy().cuda.Device().attributes
        self.shared_words: int = limits["MaxSharedMemoryPerBlock"] // 4
        self._blocks: int = min(
            limits["MultiProcessorCount"] * _BLOCKS_PER_PROCESSOR, limits["MaxGridDimX"]
        )
        self._kernels = _compiled(KERNELS)

    def team_size(self, jobs: int, length: int) -> int:
        """Return the threads for each job: a block, or several if few long jobs would idle it."""
        return THREADS * max(min(length // _BLOCK_WORTH, self._blocks // jobs), 1)

    def launch(self, name: str, jobs: int, team_size: int, *arguments: Any, words: int = 0) -> None:
        """Start a kernel on the current stream, with so many `words` of shared memory."""
        blocks = min(-(-jobs * team_size // THREADS), self._blocks)
        typed = (np.int64(x) if isinstance(x, int) else x for x in (jobs, team_size, *arguments))
        if name not in self._kernels:  # a version for other types of labels
            self._kernels |= _compiled((name,))
        self._kernels[name]((blocks,), (THREADS,), tuple(typed), shared_mem=4 * words)


def current_gpu() -> Gpu:
    """Return the current device."""
    return _gpu(cupy().cuda.Device().id)


@functools.cache
def _gpu(_number: int) -> Gpu:
    return Gpu()
