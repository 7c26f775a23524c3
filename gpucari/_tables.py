"""Contingency tables for users to look at, and indices from tables that users have counted."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from gpucari._arrays import as_cupy, on_device, placed, using
from gpucari._backends import select
from gpucari._backends.tables import Tables, tables_from_cells, tables_from_dense
from gpucari._chunks import slices
from gpucari._counts import as_dense, as_sparse, is_sparse, refuse_entries
from gpucari._docstrings import shares_parameters
from gpucari._inputs import batch_shape, comparable_axes, device_of
from gpucari._labels import Stack
from gpucari._limits import require_room
from gpucari._named_labels import sorted_codes
from gpucari._request import as_request
from gpucari._summary import MAX_ITEMS, Summary

_CHUNK = 2**20  # labels or cells


class _Coded(NamedTuple):
    """One axis of both sides, with the labels numbered in sorted order."""

    a: np.ndarray
    b: np.ndarray
    k: int
    l: int

    @classmethod
    def of(cls, a: Stack, b: Stack) -> "_Coded":
        (names_a, x), (names_b, y) = sorted_codes(a), sorted_codes(b)
        return cls(x.reshape(*a.batch, a.n), y.reshape(*b.batch, b.n), len(names_a), len(names_b))

    def dense(self, batch: tuple[int, ...]) -> np.ndarray:
        cells, n = self.k * self.l, self.a.shape[-1]
        tables = np.empty((math.prod(batch), cells), np.int64)
        for chunk in slices(len(tables), max(_CHUNK // max(n + cells, 1), 1)):
            which = np.unravel_index(np.arange(chunk.start, chunk.stop), batch or 1)
            a, b = (np.broadcast_to(x, (*(batch or (1,)), n))[which] for x in (self.a, self.b))
            flat = (np.arange(len(a))[:, None] * self.k + a) * self.l + b
            tables[chunk] = np.bincount(flat.ravel(), minlength=len(a) * cells).reshape(-1, cells)
        return tables.reshape(*batch, self.k, self.l)

    def sparse(self) -> Any:
        from scipy.sparse import csr_array

        return csr_array((np.ones(len(self.a), np.int64), (self.a, self.b)), (self.k, self.l))


def _table(a: Any, b: Any, copartition: bool, asker: str, sparse: bool) -> Any:
    first, second = comparable_axes(a, b, copartition, asker)
    batch, device = batch_shape(first + second), device_of(first + second)
    if sparse and batch:
        raise ValueError(f"sparse=True is for one pair, not for a batch of {batch}")
    axes = list(map(_Coded.of, first, second))
    if sparse:
        from scipy.sparse import kron

        tables = [axis.sparse() for axis in axes]
        cells = math.prod(table.nnz for table in tables)
        require_room("the list of cells", (cells,), 48, "no index needs it built")
        return kron(*tables, format="csr") if copartition else tables[0]
    shape = (*batch, math.prod(axis.k for axis in axes), math.prod(axis.l for axis in axes))
    require_room("the table", shape, 8, "pass sparse=True; no index needs it built")
    tables = [axis.dense(batch) for axis in axes]
    table = np.einsum("...hi,...jk->...hjik", *tables).reshape(shape) if copartition else tables[0]
    with using(device):
        return placed(table, device)


@shares_parameters
def contingency_table(a: Any, b: Any, *, sparse: bool = False) -> Any:
    """Count the items that each cluster of `a` shares with each cluster of `b`.

    Parameters
    ----------
    {partitions}
    sparse : bool, default False
        Return a SciPy CSR array, in memory linear in n. For one pair only.

    Returns
    -------
    int64 array, shape (..., k, l)
        Rows follow the sorted labels of `a`, and columns those of `b`. In a batch these are the
        labels of all its partitions, so a table may have empty lines. Each table sums to n.

    Examples
    --------
    >>> gpucari.contingency_table(["y", "x", "x"], [7, 7, 9])
    array([[1, 1],
           [1, 0]])
    """
    return _table(a, b, False, "contingency_table", sparse)


@shares_parameters
def block_table(a: Any, b: Any, *, sparse: bool = False) -> Any:
    """Count the matrix cells that each block of `a` shares with each block of `b`.

    This is the Kronecker product of the rows' and the columns' contingency tables. No index needs
    it, and one that cannot fit in memory is refused.

    Parameters
    ----------
    {copartitions}
    sparse : bool, default False
        Return a SciPy CSR array. For one pair only.

    Returns
    -------
    int64 array, shape (..., H L, H' L')
        Blocks are in the order of their row label and then of their column label. Each table sums
        to I J.

    Examples
    --------
    >>> gpucari.block_table(([0, 0, 1], [0, 1]), ([0, 1, 1], [0, 0]))
    array([[1, 1],
           [1, 1],
           [0, 1],
           [0, 1]])
    """
    return _table(a, b, True, "block_table", sparse)


@shares_parameters
def score_table(
    table: Any,
    metrics: str | Iterable[str] = ("ari", "nmi"),
    *,
    average_method: str = "arithmetic",
    backend: str | None = None,
) -> dict[str, Any]:
    """Compute indices of plain partitions from their contingency table.

    Parameters
    ----------
    table : array_like, shape (..., k, l), or SciPy sparse array, shape (k, l)
        Whole, non-negative counts, with a total from 1 to 2**31 - 1. Rows are the clusters of
        ``a`` and columns those of ``b``. Empty lines change nothing.
    metrics : str or iterable of str, default ("ari", "nmi")
        Names of indices of plain partitions.
    {average_method}
    {backend}

    Returns
    -------
    dict
        What `score` gives for labels with that table: for each metric a float, or an array of the
        stack's leading shape.

    Examples
    --------
    >>> gpucari.score_table([[3, 0, 1], [0, 2, 0]], ["ri", "homogeneity"])
    {'ri': 0.8, 'homogeneity': 1.0}
    """
    request, reducer = as_request(metrics, average_method), select(backend)
    if request.copartition:
        raise ValueError(
            f"score_table takes metrics of plain partitions, not {request.asker}; "
            "'ari' of a block table is its CARI"
        )
    device = as_cupy(table).device.id if on_device(table) else None
    batch, parts = ((), [_sparse_table(table)]) if is_sparse(table) else _dense_tables(table)
    results, done = np.empty((len(request.indices), math.prod(batch))), 0
    for tables in parts:
        summary = Summary(tables.n, reducer.summarize_tables(tables, request.needs[0]))
        results[:, done : done + len(tables.n)] = list(request.evaluate({0: summary}).values())
        done += len(tables.n)
    with using(device):
        return request.named(placed(results, device), batch)


def _sparse_table(table: Any) -> Tables:
    cells = as_sparse(table, "table", "coo")
    _check_counts(cells, cells.data, np.asarray(cells.data.sum(dtype=float)))
    used = cells.data > 0
    (rows, i), (columns, j) = (np.unique(x[used], return_inverse=True) for x in cells.coords)
    flat = i * len(columns) + j
    order, counts = flat.argsort(), cells.data[used].astype(np.int64)
    return tables_from_cells((1, len(rows), len(columns)), flat[order], counts[order])


def _dense_tables(table: Any) -> tuple[tuple[int, ...], Iterable[Tables]]:
    counts = as_dense(table, "table")
    if counts.ndim < 2:
        raise ValueError(f"table must have shape (..., k, l), not {counts.shape}")
    _check_counts(counts, counts, counts.sum(axis=(-2, -1), dtype=float))
    batch, (k, l) = counts.shape[:-2], counts.shape[-2:]
    stack = counts.reshape(math.prod(batch), k, l)
    chunks = slices(len(stack), max(_CHUNK // max(k * l, 1), 1))
    return batch, (tables_from_dense(stack[chunk]) for chunk in chunks)


def _check_counts(table: Any, values: np.ndarray, totals: np.ndarray) -> None:
    if values.dtype.kind == "f":
        refuse_entries(table, "table", values != np.floor(values), "not a whole number of items")
    for position in np.argwhere((totals < 1) | (totals > MAX_ITEMS))[:1].tolist():
        raise ValueError(
            f"table{position or ''} counts {totals[*position]:,.0f} items, "
            f"and must count from 1 to {MAX_ITEMS:,}"
        )
