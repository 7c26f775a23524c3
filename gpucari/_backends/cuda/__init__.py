"""The GPU backend: scatter-add kernels, compiled and launched through CuPy."""

from gpucari._backends.cuda.counting import (
    evaluate,
    prepare,
    summarize,
    summarize_all_pairs,
    summarize_weighted,
    tabulate,
)
from gpucari._backends.cuda.device import current_gpu
from gpucari._backends.cuda.draws import draw
from gpucari._backends.cuda.sides import small_codes
from gpucari._support.arrays import cupy

__all__ = [
    "chunk_labels",
    "confirm",
    "draw",
    "evaluate",
    "prepare",
    "small_codes",
    "summarize",
    "summarize_all_pairs",
    "summarize_weighted",
    "tabulate",
]

NAME = "cuda"
ON_HOST = False
PREPARED_BYTES = 0  # prepared labels lie on the GPU, and take no host memory

# The keys say whether the labels are already on the GPU or drawn there. Host labels are uploaded,
# at worst as int64 on both sides, while the others need room only for bytes. A chunk of either kind
# is at most a few tenths of a second of work.
_MOST_LABELS = {False: 2**25, True: 2**31}
_BYTES_PER_LABEL = {False: 32, True: 4}


def chunk_labels(resident: bool) -> int:
    """Return the labels to hand over at a time: many, if free device memory allows."""
    free = cupy().cuda.Device().mem_info[0] + cupy().get_default_memory_pool().free_bytes()
    return max(min(_MOST_LABELS[resident], free // _BYTES_PER_LABEL[resident]), 1)


def confirm() -> None:
    """Raise unless there are a usable GPU and a compiler. Kernels are checked at first use."""
    if not cupy().cuda.runtime.getDeviceCount():
        raise RuntimeError("there is no GPU")
    cupy().cuda.nvrtc.getVersion()
    current_gpu()  # which refuses a card that is too old
    # Asking for free memory makes a context, which a full or an exclusive card refuses.
    chunk_labels(resident=False)
