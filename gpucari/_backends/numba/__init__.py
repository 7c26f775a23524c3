"""The tuned CPU backend: compiled kernels that release the GIL."""

import numpy as np
from numba.core import config

from gpucari._backends.cells import Couples
from gpucari._backends.numba.all_pairs import prepare, summarize_all_pairs
from gpucari._backends.numba.counting import summarize
from gpucari._backends.numba.draws import draw
from gpucari._backends.numba.evaluation import evaluate
from gpucari._backends.numba.narrowing import narrow
from gpucari._backends.numba.pieces import tabulate
from gpucari._backends.numba.reducing import summarize_tables
from gpucari._backends.numba.renaming import rename
from gpucari._backends.numba.tables import summarize_dense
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

NAME = "numba"
ON_HOST = True


def chunk_labels(resident: bool) -> int:
    """Return the labels to hand over at a time: a few milliseconds of work."""
    return 2**22


def score(program: Program, couples: Couples, resident: bool) -> np.ndarray:
    """Summarize each axis and evaluate."""
    return evaluate(program, {axis: summarize(*couple) for axis, couple in couples.items()})


def confirm() -> None:
    """Raise if Numba would not compile: the kernels' vector instructions have no Python form."""
    if config.DISABLE_JIT:
        raise RuntimeError("NUMBA_DISABLE_JIT is set")
