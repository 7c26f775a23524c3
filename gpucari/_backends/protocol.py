"""What a backend provides. It turns labels into records, and knows no index."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from gpucari._backends.recipes import Draws
from gpucari._backends.tables import Tables
from gpucari._program import Program
from gpucari._record import Needs
from gpucari._support.arrays import Array
from gpucari.typing import BackendName


class Marks(NamedTuple):
    """What narrowing turns into the code 0, which nothing else then gets."""

    nan: bool
    labels: tuple[int, ...]  # each within the range of the labels' dtype


class Backend(Protocol):
    """The names in a backend's package."""

    NAME: BackendName
    ON_HOST: bool  # if so, it takes NumPy arrays only, and several threads may share a call
    PREPARED_BYTES: int  # the host memory that `prepare` takes for each label

    def confirm(self) -> None:
        """Raise if the backend cannot run here."""

    def chunk_labels(self, resident: bool) -> int:
        """Return the labels, over both axes, to hand over at a time, from a GPU or the host."""

    def narrow(self, labels: Array, marks: Marks | None) -> Array | None:
        """Return whole numbers of a narrow range as C-ordered unsigned codes, and else None."""

    def draw(self, draws: Draws) -> Array:
        """Return the codes of some members of a recipe."""

    def tabulate(self, a: Array, b: Array, k: int, l: int) -> Array:
        """Return the (pairs, k, l) tables of codes below `k` and `l`. One row stands for all."""

    def summarize(self, a: Array, b: Array, needs: Needs) -> Array:
        """Return the record of two 2-D integer arrays, row by row. One row stands for all.

        A backend that is not ON_HOST also takes `Draws`, and may count them as it draws them.
        """

    def prepare(self, labels: Array, needs: Needs) -> Any:
        """Do, once, the work on a block of partitions that all its pairs share."""

    def summarize_all_pairs(self, a: Any, b: Any, needs: Needs, memo: dict[int, Any]) -> Array:
        """Return the record of all pairs of two prepared blocks, in row-major order.

        All the tiles of a call get the same `memo`, which starts empty.
        """

    def evaluate(
        self, program: Program, records: dict[int, Array], resident: bool = False
    ) -> Array:
        """Return a row of results for each of a program's, on the host unless `resident`."""


class HostBackend(Backend, Protocol):
    """A backend on the CPU. Tables that are counted there are not worth a trip to a GPU."""

    def summarize_tables(self, tables: Tables | np.ndarray, needs: Needs) -> np.ndarray:
        """Return the record of counted tables: their non-empty cells, or a (pairs, k, l) stack."""
