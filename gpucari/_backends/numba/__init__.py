"""The tuned CPU backend: compiled kernels that release the GIL."""

from numba.core import config

from gpucari._backends.numba.counting import summarize
from gpucari._backends.numba.reducing import summarize_tables

__all__ = ["confirm", "summarize", "summarize_tables"]

NAME = "numba"
ON_HOST = True
CHUNK_LABELS = 2**22


def confirm() -> None:
    """Raise if Numba would not compile: the kernels' vector instructions have no Python form."""
    if config.DISABLE_JIT:
        raise RuntimeError("NUMBA_DISABLE_JIT is set")
