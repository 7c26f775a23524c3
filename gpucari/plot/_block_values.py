"""The number that stands for each block of a co-clustered table, and the order of the clusters."""

import functools
from typing import Any, NamedTuple

import numpy as np

from gpucari._inputs.counts import checked_table, stored
from gpucari._inputs.names import one_copartition
from gpucari._inputs.table_forms import is_sparse
from gpucari.association._measures import block_lift
from gpucari.plot._pixels import block_means

ORDERS = ("label", "size", "similarity")
_MOST_ORDERED_OPTIMALLY = 500  # clusters; the time grows with their cube


def check_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    """Refuse an option that is none of its choices."""
    if not isinstance(value, str | None) or value not in choices:
        named = ", ".join(repr(choice) for choice in choices if choice)
        raise ValueError(f"{name} must be one of {named}, not {value!r}")


class BlockValues(NamedTuple):
    """A number for each block. A model may have clusters that hold no item."""

    values: np.ndarray  # (H, L), and NaN where no cell is observed
    are_deltas: bool
    names: list[Any]  # of each axis's clusters
    sizes: list[np.ndarray]
    are_fitted: bool = False  # whether they are a model's own means


class CoClustered:
    """A table and one co-partition of it. The table's cells are checked when they are needed."""

    def __init__(self, x: Any, copartition: Any, absent: str | None, caller: str) -> None:
        check_choice("absent", absent, (None, "zero", "missing"))
        self._x = x
        self.model = getattr(copartition, "best_estimator_", copartition)
        of_model = getattr(self.model, "absent", "zero")
        self.absent_is_missing = (absent or of_model) == "missing"
        self._has_its_means = (
            hasattr(self.model, "means_")
            and not getattr(self.model, "degree_corrected", False)
            and absent in (None, of_model)
        )
        coded = one_copartition(copartition, "copartition", caller)
        self.names = [names for names, _ in coded]
        self.codes = [codes for _, codes in coded]

    def check_shape(self, shape: tuple[int, ...]) -> None:
        """Refuse a table of another shape than the co-partition labels."""
        if (labelled := tuple(map(len, self.codes))) != tuple(shape):
            raise ValueError(f"x has shape {tuple(shape)}, and the co-partition labels {labelled}")

    @functools.cached_property
    def cells(self) -> Any:
        """The table as an array or as CSR, with NaN for a missing cell."""
        cells = checked_table(
            self._x, "x", signed=True, gaps=True, absent_is_missing=self.absent_is_missing
        )
        self.check_shape(cells.shape)
        return cells

    @property
    def lacks_unstored(self) -> bool:
        """Whether the table has cells that are missing because they are not stored."""
        if not self.absent_is_missing or not is_sparse(self.cells):
            return False
        return bool(self.cells.nnz < self.cells.shape[0] * self.cells.shape[1])

    @property
    def has_missing(self) -> bool:
        """Whether any cell is missing."""
        return self.lacks_unstored or bool(np.isnan(stored(self.cells)).any())

    def block_values(self, values: str | None = None) -> BlockValues:
        """Return the "means" or the "deltas": by default a model's means, or else any deltas."""
        if self._has_its_means and values != "deltas":
            self.check_shape(np.shape(self._x))
            means = np.asarray(self.model.means_)
            sizes = [
                np.bincount(names[codes], minlength=count)
                for names, codes, count in zip(self.names, self.codes, means.shape, strict=True)
            ]
            return BlockValues(means, False, list(map(np.arange, means.shape)), sizes, True)
        sizes = list(map(np.bincount, self.codes))
        means = block_means(self.cells, self.lacks_unstored, self.codes)
        obstacle = self._obstacle_to_deltas()
        if values == "means" or (values is None and obstacle):
            return BlockValues(means, False, self.names, sizes)
        if obstacle:
            raise ValueError(f"x has {obstacle}, so its blocks have no deltas; use values='means'")
        return BlockValues(block_lift(means * np.outer(*sizes)), True, self.names, sizes)

    def _obstacle_to_deltas(self) -> str:
        if self.has_missing:
            return "missing cells"
        if (stored(self.cells) < 0).any():
            return "negative values"
        return "" if stored(self.cells).any() else "nothing but zeros"

    def cluster_orders(self, order: str, names: list[Any]) -> list[np.ndarray]:
        """Return the positions in each axis's `names`, in the order in which they are drawn.

        It follows from the default values of the blocks, so that all figures of a fit agree.
        """
        check_choice("order", order, ORDERS)
        if order == "label":
            return [np.arange(len(of_axis)) for of_axis in names]
        blocks = self.block_values()
        orders = [np.argsort(-sizes, kind="stable") for sizes in blocks.sizes]
        if order == "similarity":
            orders = _by_similarity(blocks)
        if not self._has_its_means:
            return orders
        # A model numbers its clusters from 0, and `names` may lack the empty ones.
        return [np.argsort(x.argsort()[wanted]) for x, wanted in zip(orders, names, strict=True)]


def _by_similarity(blocks: BlockValues) -> list[np.ndarray]:
    """Put clusters with similar profiles side by side, and high blocks towards the diagonal."""
    # The root evens out the noise of small and large counts.
    values = np.sqrt(blocks.values) if blocks.are_deltas else blocks.values
    values = values - np.nanmean(values) if np.isfinite(values).any() else values
    values = np.nan_to_num(values)
    values = values / (abs(values).max() or 1)
    row_sizes, column_sizes = blocks.sizes
    rows = _leaf_order(values * np.sqrt(column_sizes))
    columns = _leaf_order(values.T * np.sqrt(row_sizes))
    down, along = (np.linspace(-1, 1, len(order)) for order in (rows, columns))
    is_antidiagonal = down @ values[np.ix_(rows, columns)] @ along < 0
    return [rows, columns[::-1] if is_antidiagonal else columns]


def _leaf_order(profiles: np.ndarray) -> np.ndarray:
    """Order rows by average linkage and optimal leaf ordering (Bar-Joseph and others, 2001)."""
    from scipy.cluster.hierarchy import leaves_list, linkage
    from scipy.spatial.distance import pdist

    if len(profiles) < 3:
        return np.arange(len(profiles))
    is_few = len(profiles) <= _MOST_ORDERED_OPTIMALLY
    return leaves_list(linkage(pdist(profiles), "average", optimal_ordering=is_few))
