"""The fallback backend: NumPy alone, vectorised over the batch."""

import numpy as np

from gpucari._backends.cells import Couples
from gpucari._backends.cells import count_by_numbering as tabulate
from gpucari._backends.cells import rename_by_numbering as rename
from gpucari._backends.numpy.all_pairs import prepare, summarize_all_pairs
from gpucari._backends.numpy.counting import summarize
from gpucari._backends.numpy.draws import draw
from gpucari._backends.numpy.evaluation import evaluate
from gpucari._backends.numpy.narrowing import narrow
from gpucari._backends.numpy.reducing import summarize_dense, summarize_tables
from gpucari._program import Program

__all__ = [
    "chunk_labels",
    "confirm",
    "draw",
    "evaluate",
    "narrow",
    "prepare",
    "rename",
    "score",
    "summarize",
    "summarize_all_pairs",
    "summarize_dense",
    "summarize_tables",
    "tabulate",
]

NAME = "numpy"
ON_HOST = True


def chunk_labels(resident: bool) -> int:
    """Return the labels to hand over at a time: a few milliseconds of work."""
    return 2**21


def score(program: Program, couples: Couples, resident: bool) -> np.ndarray:
    """Summarize each axis and evaluate."""
    return evaluate(program, {axis: summarize(*couple) for axis, couple in couples.items()})


def confirm() -> None:
    """Do nothing: wherever gpucari imports, NumPy runs."""
