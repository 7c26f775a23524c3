"""Drawing some rows and columns of a table, which keeps its container."""

import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpucari._inputs.estimators import innermost
from gpucari._inputs.scalars import per_axis
from gpucari._inputs.table_forms import is_sparse, part_of_cells, plain_array
from gpucari._study.replicates import Replicate, draw_seed

_AXES = ("row", "column")
_FEWEST_ITEMS = 2  # any two partitions of a single item agree


def checked_shares(subsample: Any) -> tuple[float, float]:
    """Return the share of the rows to draw, and that of the columns."""
    shares = per_axis(subsample, "subsample")
    for share in shares:
        if isinstance(share, bool) or not isinstance(share, numbers.Real):
            raise TypeError(f"subsample must be a number, or a pair of numbers, not {subsample!r}")
        if not 0 < float(share) <= 1:
            raise ValueError(f"subsample is a share, above 0 and at most 1, not {share}")
    return float(shares[0]), float(shares[1])


def with_shape(table: Any) -> Any:
    """Return a table that has two axes. Nested lists become an array, and the rest stay as is."""
    if not hasattr(table, "shape"):
        table = plain_array(table, "table")
    if len(table.shape) != 2 or not all(table.shape):
        raise ValueError(f"table must have rows and columns, not shape {tuple(table.shape)}")
    return table


def clusters_asked(method: Any) -> tuple[Any, ...]:
    """Return the numbers of clusters that an estimator names: for the rows, or for both axes."""
    estimator, _ = innermost(method)
    if hasattr(estimator, "n_row_clusters"):
        return estimator.n_row_clusters, getattr(estimator, "n_column_clusters", None)
    count = getattr(estimator, "n_clusters", None)
    if count is None and hasattr(estimator, "predict_proba"):  # a mixture
        count = getattr(estimator, "n_components", None)
    if isinstance(count, tuple | list):
        return tuple(count[:2])
    return (count, count) if hasattr(type(estimator), "biclusters_") else (count,)


def subsample_sizes(shape: Sequence[int], shares: Sequence[float], method: Any) -> list[int]:
    """Return how many items to draw on some axes, and refuse too few for the method's clusters."""
    sizes = []
    for kind, n_items, share, asked in zip(
        _AXES, shape, shares, (*clusters_asked(method), None), strict=False
    ):
        size = max(round(share * n_items), 1)
        drawn = f"a subsample of {share:g} has {size:,} of the {n_items:,} {kind}s"
        # If even the whole table is too small, the method says so itself.
        if isinstance(asked, numbers.Integral) and size < int(asked) <= n_items:
            raise ValueError(f"{drawn}, too few for {asked} clusters; draw more, or ask for fewer")
        if size < min(_FEWEST_ITEMS, n_items):
            raise ValueError(f"{drawn}, too few to compare two partitions; draw more")
        if size < n_items and _starts_from_labels(method):
            raise ValueError(f"{drawn}, but init labels them all; leave init out")
        sizes.append(size)
    return sizes


def _starts_from_labels(method: Any) -> bool:
    estimator, _ = innermost(method)
    is_coclusterer = hasattr(estimator, "n_row_clusters")
    return is_coclusterer and not isinstance(getattr(estimator, "init", None), str | None)


def takes_distances(method: Any) -> bool:
    """Tell whether an estimator takes a square of distances or affinities between the rows."""
    settings = (getattr(method, name, None) for name in ("metric", "affinity"))
    return any(isinstance(x, str) and x.startswith("precomputed") for x in settings)


class Subsampler(NamedTuple):
    """Draws the subsamples of one table. Each follows from the key and its own number."""

    table: Any
    sizes: list[int]  # for the rows, and for the columns if those are clustered
    key: int
    is_square: bool  # whether the columns stand for the rows, and so are drawn with them

    def draw(self, number: int) -> tuple[list[np.ndarray], Replicate]:
        """Return the positions that are drawn on each axis, in order, and the table of those."""
        generator = np.random.default_rng([self.key, number + 1])
        seed = draw_seed(generator)
        drawn = [
            np.sort(generator.choice(n_items, size, replace=False))
            for n_items, size in zip(self.table.shape, self.sizes, strict=False)
        ]
        rows = drawn[0]
        columns = drawn[-1]
        if len(drawn) == 1 and not self.is_square:
            columns = np.arange(self.table.shape[1])
        return drawn, Replicate(None, number, _part(self.table, rows, columns), None, seed)


def _part(table: Any, rows: np.ndarray, columns: np.ndarray) -> Any:
    if hasattr(table, "iloc"):
        return table.iloc[rows, columns]
    if isinstance(table, np.ndarray) or (is_sparse(table) and table.format not in ("csr", "csc")):
        return part_of_cells(table, rows, columns)
    if hasattr(table, "columns"):  # a frame of polars, or a table of Arrow
        import narwhals.stable.v2 as narwhals

        frame = narwhals.from_native(table, eager_only=True)
        return frame[rows, columns.tolist()].to_native()
    return table[rows][:, columns]
