"""What a backend provides. It turns labels into records, and knows no index."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from gpucari._backends.recipes import Draws
from gpucari._backends.tables import Tables
from gpucari._program import Program
from gpucari._record import Needs, Weights
from gpucari._support.arrays import Array
from gpucari.typing import BackendName


class DroppedLabels(NamedTuple):
    """The numeric labels whose items are dropped. They get the code 0, and no other label does."""

    nan: bool
    labels: tuple[int, ...]  # each within the range of the labels' dtype


class Backend(Protocol):
    """The attributes and functions that every backend's package has."""

    NAME: BackendName
    ON_HOST: bool  # if so, it takes NumPy arrays only, and several threads may share a call
    PREPARED_BYTES: int  # the host memory that `prepare` takes for each label

    def confirm(self) -> None:
        """Raise if the backend cannot run here."""

    def chunk_labels(self, resident: bool) -> int:
        """Return the labels, over both axes, to hand over at a time, from a GPU or the host."""

    def small_codes(self, labels: Array, dropped_labels: DroppedLabels | None) -> Array | None:
        """Return whole numbers of a small range as C-ordered unsigned codes, and otherwise None."""

    def draw(self, draws: Draws) -> Array:
        """Return the codes of some members of a recipe."""

    def tabulate(
        self, a: Array, b: Array, k: int, l: int, weights: np.ndarray | None = None
    ) -> Array:
        """Return the (pairs, k, l) contingency tables of codes below `k` and `l`.

        If one side is a single row, it is paired with every row of the other. With int64 `weights`,
        an item adds its own in place of 1.
        """

    def summarize(self, a: Array, b: Array, needs: Needs) -> Array:
        """Return the record of two 2-D integer arrays, row by row.

        If one side is a single row, it is paired with every row of the other. A backend that is not
        ON_HOST also takes `Draws`, and may count them as it draws them.
        """

    def prepare(self, labels: Array, needs: Needs) -> Any:
        """Do the work that all the pairs of a block of partitions share, such as renumbering."""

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


class DeviceBackend(Backend, Protocol):
    """A backend on a GPU. Tables that are counted there are not worth a trip to the host."""

    def summarize_weighted(self, a: Array, b: Array, needs: Needs, weights: Weights) -> Array:
        """Return what `summarize` does for items with weights, with limbs if those are wide."""
