"""Compiling the kernels once for each GPU, and launching them within its limits."""

import functools
from collections.abc import Callable, Sequence
from importlib import resources
from typing import Any

import numpy as np

from gpucari import _record
from gpucari._backends.recipes import STEP_WORDS
from gpucari._backends.terms import NEGLIGIBLE_WEIGHT, growth
from gpucari._record import Needs
from gpucari._support.arrays import Array, cupy

WARP, THREADS = 32, 128
SCRATCH_PER_CLUSTER = 5  # words for the matching, which also hold the tally of cluster sizes
TILE_A, TILE_B, TILE_PITCH = 32, 64, WARP + 1
WALK_RUN = 32  # the states of a walk that a warp makes one from another
KNOWN_COUNTS = 4096  # the logarithms of smaller counts are looked up
# These are compiled together. A version for other types of labels waits until it is needed.
KERNELS = (
    "summarize_pairs<u8, u8>",
    "count_dense<u32, u32>",
    *(
        f"{name}<0>"
        for name in """find_bounds number_clusters spread_numbers count_sparse
        sum_margins sum_tables expect_tables match_tables pack_masks intersect_masks""".split()
    ),
    *(f"draw_{kind}<u8>" for kind in ("perturbed", "independent", "shuffled", "walk")),
)

_FILES = "teams labels converting items tables expectation matching counting masks draws".split()
_FROM_RECORD = """ITEMS SQUARES SQUARES_A SQUARES_B CLUSTERS_A CLUSTERS_B MATCHED ENTROPY ENTROPY_A
    ENTROPY_B EXPECTED_MI SWAP_LOSS HIGH_SCALE LOW_SCALE PASSED_OVER""".split()
_CONSTANTS = {
    **{name: getattr(_record, name) for name in _FROM_RECORD},
    **{f"NEEDS_{need.name}": need.value for need in Needs},
    "NEGLIGIBLE_WEIGHT": NEGLIGIBLE_WEIGHT,
    "KNOWN_COUNTS": KNOWN_COUNTS,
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


def source(files: Sequence[str] = _FILES) -> str:
    """Return the kernels as one text."""
    folder = resources.files(__package__) / "kernels"
    return "".join(
        f'#line 1 "{name}.cu"\n{(folder / f"{name}.cu").read_text("utf-8")}' for name in files
    )


def _compiled(code: str, names: tuple[str, ...]) -> dict[str, Any]:
    module = cupy().RawModule(code=code, options=OPTIONS, name_expressions=names)
    return {name: module.get_function(name) for name in names}


def code_type(labels: Array) -> str:
    """Return the kernels' name for unsigned integers as wide as `labels`."""
    return f"u{8 * labels.itemsize}"


class Gpu:
    """The kernels and the limits of one device."""

    def __init__(self) -> None:
        limits = cupy().cuda.Device().attributes
        self._shared_bytes: int = limits["MaxSharedMemoryPerBlock"]
        self._blocks: int = min(
            limits["MultiProcessorCount"] * _BLOCKS_PER_PROCESSOR, limits["MaxGridDimX"]
        )
        self._kernels = _compiled(source(), KERNELS)
        counts = np.maximum(np.arange(KNOWN_COUNTS), 1)
        self.known = cupy().asarray(np.concatenate([np.log(counts), growth(counts)]))

    def kernel(self, name: str, code: Callable[[], str] | None = None) -> Any:
        """Return a kernel, from the usual source or from other `code`."""
        name = name if "<" in name else f"{name}<0>"
        if name not in self._kernels:
            self._kernels |= _compiled((code or source)(), (name,))
        return self._kernels[name]

    def shared_words(self, name: str) -> int:
        """Return the words of shared memory that a launch may ask for, beside the kernel's own."""
        kernel = self.kernel(name)
        free = self._shared_bytes - kernel.shared_size_bytes
        return int(min(free, kernel.max_dynamic_shared_size_bytes)) // 4

    def team_size(self, jobs: int, length: int) -> int:
        """Return the threads for each job: a block, or several if few long jobs would idle it."""
        return THREADS * max(min(length // _BLOCK_WORTH, self._blocks // jobs), 1)

    def launch(self, name: str, jobs: int, team_size: int, *arguments: Any, words: int = 0) -> None:
        """Start a kernel on the current stream, with so many `words` of shared memory."""
        blocks = min(-(-jobs * team_size // THREADS), self._blocks)
        typed = (np.int64(x) if isinstance(x, int) else x for x in (jobs, team_size, *arguments))
        self.kernel(name)((blocks,), (THREADS,), tuple(typed), shared_mem=4 * words)


def current_gpu() -> Gpu:
    """Return the current device."""
    return _gpu(cupy().cuda.Device().id)


@functools.cache
def _gpu(_number: int) -> Gpu:
    return Gpu()
