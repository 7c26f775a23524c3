"""Compiling each kernel when it is first needed, and launching it within the GPU's limits."""

import functools
import math
import threading
from collections.abc import Callable, Sequence
from importlib import resources
from typing import Any, NoReturn, TypeVar

import numpy as np

from gpucari import _record
from gpucari._backends import loading, recipes, terms
from gpucari._record import Needs
from gpucari._support.arrays import Array, cupy

WARP = 32
THREADS = 128  # of every block
# The words of scratch space for each cluster, which the matching and the expectation both use.
SCRATCH_PER_CLUSTER = 5
# A warp draws this many consecutive states of a random walk, each from the one before.
WALK_RUN = 32
# A packed table has cells of 16 bits, so it counts fewer items than this.
PACKED_ITEMS = 2**16
# Long rows are sampled in pieces of this many labels, because memory is fetched in whole lines.
SAMPLED_PIECE = 128
# The logarithmic terms of counts below this are looked up, as are all those of a packed table.
KNOWN_COUNTS = 4096
# One more flag beside those of Needs. It means that several teams of threads count one pair.
IN_PARTS = 64
# Each of these fields has a kernel of its own, which reads the tables from global memory.
FROM_TABLES = Needs.MATCHING | Needs.EXPECTATION | Needs.MAJORITIES

_FILES = "teams terms tables labels few scatter packed many expectation matching draws".split()
_FROM_RECORD = """ITEMS SQUARES SQUARES_A SQUARES_B CLUSTERS_A CLUSTERS_B MATCHED ENTROPY ENTROPY_A
    ENTROPY_B EXPECTED_MI SWAP_LOSS MAJORITY HIGH_SCALE LOW_SCALE SQUARE_LIMBS LIMB_BITS""".split()
_OWN = (
    "THREADS SCRATCH_PER_CLUSTER WALK_RUN PACKED_ITEMS SAMPLED_PIECE KNOWN_COUNTS IN_PARTS".split()
)
_CONSTANTS = {
    **{name: getattr(_record, name) for name in _FROM_RECORD},
    **{name: getattr(terms, name) for name in ("NEGLIGIBLE_WEIGHT", "LOG_2", "SQRT_2")},
    **{f"NEEDS_{need.name}": need.value for need in Needs},
    **{name: globals()[name] for name in _OWN},
    "FROM_TABLES": FROM_TABLES.value,
    "STEP_WORDS": recipes.STEP_WORDS,
}
# A fused multiply-add would round differently from the CPU's two operations.
OPTIONS = ("--std=c++17", "--fmad=false", *(f"-D{k}={v!r}" for k, v in _CONSTANTS.items()))

_C_TYPES = {
    **{f"u{width}": f"u{8 * width}" for width in (1, 2, 4, 8)},
    **{"i1": "signed char", "i2": "short", "i4": "int", "i8": "i64", "f4": "float", "f8": "double"},
}
# Newer cards keep this much of a block's shared memory for themselves.
_RESERVED_BYTES = 1024
_WARPS_PER_PROCESSOR = 16  # enough to hide the wait for memory
_BLOCKS_PER_PROCESSOR = 256  # in a grid; any further jobs go to the same blocks
PART_ITEMS = 2**13  # a pair is cut into parts of no fewer items or cells
_PROOF_LABELS = 2**12  # a kernel is compared with NumPy until it has agreed on this many labels

Result = TypeVar("Result")
_thread = threading.local()  # `unproven` holds the kernels that the operation in hand must check


def source(files: Sequence[str] = _FILES) -> str:
    """Return the kernels as one text."""
    folder = resources.files(__package__) / "kernels"
    return "".join(
        f'#line 1 "{name}.cu"\n{(folder / f"{name}.cu").read_text("utf-8")}' for name in files
    )


def kernel_name(template: str, *parameters: Any) -> str:
    """Name an instance of a template. An array stands for the type of its elements."""
    spelt = (_C_TYPES[x.dtype.str[1:]] if hasattr(x, "dtype") else str(int(x)) for x in parameters)
    return f"{template}<{', '.join(spelt)}>"


def _give_up(reason: str) -> NoReturn:
    raise loading.give_up("cuda", reason)


class Gpu:
    """The kernels and the limits of one device."""

    def __init__(self) -> None:
        device = cupy().cuda.Device()
        capability = device.compute_capability
        limits = device.attributes
        if int(capability) < 75 and cupy().cuda.runtime.runtimeGetVersion() >= 13_000:
            _give_up(
                f"CUDA 13 cannot compile for this card (sm_{capability}); "
                "uninstall cupy-cuda13x, and install the 'cuda12' extra"
            )
        processors = limits["MultiProcessorCount"]
        self.shared_words: int = (limits["MaxSharedMemoryPerBlock"] - _RESERVED_BYTES) // 4
        self.warps: int = processors * _WARPS_PER_PROCESSOR
        self._blocks: int = min(processors * _BLOCKS_PER_PROCESSOR, limits["MaxGridDimX"])
        self._kernels: dict[str, Any] = {}
        self.agreed: dict[str, int] = {}  # the labels on which each kernel has matched NumPy
        self._known_terms = functools.lru_cache(maxsize=16)(lambda n, _stream: _known_terms(n))

    def known_terms(self, n: int) -> Array:
        """Return the current stream's copy of the terms for a table of `n` items."""
        # CuPy reuses a dropped array's memory without waiting for any stream but its own. Each
        # thread's default stream can have the same handle, so the thread is a part of the key.
        return self._known_terms(n, (cupy().cuda.get_current_stream().ptr, threading.get_ident()))

    def kernel(self, name: str, code: Callable[[], str] | None = None) -> Any:
        """Return a kernel, from the usual source or from other `code`."""
        if name not in self._kernels:
            try:
                text = (code or source)()
                module = cupy().RawModule(code=text, options=OPTIONS, name_expressions=(name,))
                self._kernels[name] = module.get_function(name)
            except Exception as error:  # compilers and drivers fail in many ways
                if isinstance(error, MemoryError) or "OUT_OF_MEMORY" in str(error):
                    raise MemoryError(f"the GPU has no room to load {name}") from error
                _give_up(f"{name} did not compile: {type(error).__name__}: {error}")
        return self._kernels[name]

    def team_size(self, jobs: int, length: int) -> int:
        """Return the threads for each job: a block, or several if few long jobs would idle it."""
        return THREADS * max(min(length // PART_ITEMS, self.warps // jobs), 1)

    def launch(
        self,
        name: str,
        jobs: int,
        team_size: int,
        *arguments: Any,
        words: int = 0,
        needs_proof: bool = True,
    ) -> None:
        """Start a kernel on the current stream, with so many `words` of shared memory."""
        if needs_proof and self.agreed.get(name, 0) < _PROOF_LABELS:
            # The set exists only inside `checked`, so a launch outside it fails loudly.
            _thread.unproven.add(name)
        blocks = min(math.ceil(jobs * team_size / THREADS), self._blocks)
        typed = (np.int64(x) if isinstance(x, int) else x for x in (jobs, team_size, *arguments))
        self.kernel(name)((blocks,), (THREADS,), tuple(typed), shared_mem=4 * words)


def _known_terms(n: int) -> Array:
    """Return what the kernels' `Terms` look up for a table of `n` items."""
    counts = np.arange(n + 3 if n < PACKED_ITEMS else KNOWN_COUNTS)  # up to 3, and up to n + 1
    halves = _record.to_fixed_point(terms.entropy_term(counts, n))
    growths = terms.growth(np.maximum(counts, 1)).view(np.int64)
    # The copy is waited for, because a later stream may be given the handle of this one.
    return cupy().asarray(np.column_stack([*np.array(halves, np.int64), growths]), blocking=True)


def current_gpu() -> Gpu:
    """Return the current device."""
    return _gpu(cupy().cuda.Device().id)


@functools.cache
def _gpu(_number: int) -> Gpu:
    return Gpu()


def checked(
    run: Callable[[], Result], compare: Callable[[Result], tuple[np.ndarray, np.ndarray, int]]
) -> Result:
    """Run an operation. If it used a kernel that is not yet proven here, check it against NumPy.

    `compare` returns a sample of the result, NumPy's answer for the same input, and the number of
    labels behind them. So each kernel is checked as it is really used, on the device that runs it.
    """
    outer = getattr(_thread, "unproven", None)
    unproven: set[str] = set()
    _thread.unproven = unproven
    try:
        result = run()
    finally:
        _thread.unproven = outer
    if unproven:
        ours, theirs, labels = compare(result)
        if not np.array_equal(ours, theirs, equal_nan=True):
            _give_up(f"its self-check failed: {', '.join(sorted(unproven))} differed from NumPy")
        agreed = current_gpu().agreed
        agreed.update({name: agreed.get(name, 0) + labels for name in unproven})
    return result


def sample_of(rows: int, n: int) -> slice:
    """Return the rows to check. They are the last ones, because a group's tail is most at risk."""
    return slice(max(rows - max(min(2**17 // n, 64), 1), 0), rows)


def columns_on_host(array: Array, part: slice) -> np.ndarray:
    """Fetch some columns row by row, which spares CuPy compiling a kernel to gather them."""
    return np.array([row[part].get() for row in array])
