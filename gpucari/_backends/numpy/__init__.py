"""The fallback backend: NumPy alone, vectorised over the batch."""

from gpucari._backends.numpy.counting import summarize
from gpucari._backends.numpy.reducing import summarize_tables

__all__ = ["confirm", "summarize", "summarize_tables"]

NAME = "numpy"
ON_HOST = True
CHUNK_LABELS = 2**21


def confirm() -> None:
    """Do nothing: wherever gpucari imports, NumPy runs."""
