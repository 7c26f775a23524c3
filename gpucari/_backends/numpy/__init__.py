"""The fallback backend: NumPy alone, vectorised over the batch."""

from gpucari._backends.numpy.all_pairs import prepare, summarize_all_pairs
from gpucari._backends.numpy.codes import small_codes
from gpucari._backends.numpy.counting import summarize
from gpucari._backends.numpy.draws import draw
from gpucari._backends.numpy.evaluation import evaluate
from gpucari._backends.numpy.reducing import summarize_tables
from gpucari._backends.tables import count_by_numbering as tabulate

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

NAME = "numpy"
ON_HOST = True
PREPARED_BYTES = 1


def chunk_labels(resident: bool) -> int:
    """Return the labels to hand over at a time: a few milliseconds of work."""
    return 2**21


def confirm() -> None:
    """Do nothing: wherever gpucari imports, NumPy runs."""
