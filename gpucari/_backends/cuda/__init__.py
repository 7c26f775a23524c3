"""The GPU backend: scatter-add kernels, compiled and launched through CuPy."""

import sys

from gpucari._backends import checks
from gpucari._backends.cuda.all_pairs import prepare, summarize_all_pairs
from gpucari._backends.cuda.counting import evaluate, summarize, tabulate
from gpucari._backends.cuda.draws import draw
from gpucari._backends.cuda.sides import narrow
from gpucari._support.arrays import cupy

__all__ = [
    "chunk_labels",
    "confirm",
    "draw",
    "evaluate",
    "narrow",
    "prepare",
    "summarize",
    "summarize_all_pairs",
    "tabulate",
]

NAME = "cuda"
ON_HOST = False
PREPARED_BYTES = 0  # they lie on the device


_HOST_LABELS, _RESIDENT_LABELS = 2**25, 2**28
_BYTES_PER_LABEL = 32  # both sides as int64, and as much again for what is made of them


def chunk_labels(resident: bool) -> int:
    """Return the labels to hand over at a time: many, if free device memory allows."""
    free = cupy().cuda.Device().mem_info[0] + cupy().get_default_memory_pool().free_bytes()
    return max(min(_RESIDENT_LABELS if resident else _HOST_LABELS, free // _BYTES_PER_LABEL), 1)


def confirm() -> None:
    """Compile the kernels, and raise unless they agree with NumPy on a few small batches."""
    capability = cupy().cuda.Device().compute_capability
    if int(capability) < 75 and cupy().cuda.runtime.runtimeGetVersion() >= 13_000:
        raise RuntimeError(
            f"CUDA 13 cannot compile for this card (sm_{capability}); "
            "uninstall cupy-cuda13x, and install the 'cuda12' extra"
        )
    for regime in checks.QUICK:
        if fault := checks.disagreement(sys.modules[__name__], regime):
            raise RuntimeError(f"its self-check failed on {regime}: {fault}")
