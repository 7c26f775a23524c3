"""The tuned CPU backend: compiled kernels that release the GIL."""

from numba.core import config

from gpucari._backends.numba.all_pairs import prepare, summarize_all_pairs
from gpucari._backends.numba.codes import small_codes
from gpucari._backends.numba.counting import summarize, tabulate
from gpucari._backends.numba.draws import draw
from gpucari._backends.numba.evaluation import evaluate
from gpucari._backends.numba.tables import summarize_tables

__all__ = [
    "chunk_labels",
    "confirm",
    "draw",
    "evaluate",
    "prepare",
    "small_codes",
    "summarize",
    "summarize_all_pairs",
    "summarize_tables",
    "tabulate",
]

NAME = "numba"
ON_HOST = True
PREPARED_BYTES = 8  # the memory of a prepared label, for a handful of clusters


def chunk_labels(resident: bool) -> int:
    """Return the labels to hand over at a time: a few milliseconds of work."""
    return 2**22


def confirm() -> None:
    """Raise if Numba would not compile: the kernels' vector instructions have no Python form."""
    if config.DISABLE_JIT:
        raise RuntimeError("NUMBA_DISABLE_JIT is set")
