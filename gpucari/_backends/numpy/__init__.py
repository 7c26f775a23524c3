"""The fallback backend: NumPy alone, vectorised over the batch."""

from gpucari._backends.numpy.all_pairs import prepare, summarize_all_pairs
from gpucari._backends.numpy.counting import summarize
from gpucari._backends.numpy.reducing import summarize_tables

__all__ = [
    "chunk_labels",
    "confirm",
    "prepare",
    "summarize",
    "summarize_all_pairs",
    "summarize_tables",
]

NAME = "numpy"
ON_HOST = True


def chunk_labels(resident: bool) -> int:
    """Return the labels to hand over at a time: a few milliseconds of work."""
    return 2**21


def confirm() -> None:
    """Do nothing: wherever gpucari imports, NumPy runs."""
