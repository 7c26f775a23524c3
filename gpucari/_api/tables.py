"""Contingency tables for users to look at."""

import math
from typing import Any, NamedTuple

import numpy as np

from gpucari._backends.numpy.counting import tabulate
from gpucari._inputs.copartitions import comparable_axes
from gpucari._inputs.names import sorted_stack
from gpucari._inputs.stacks import Stack, batch_shape, device_of
from gpucari._support.arrays import placed, using
from gpucari._support.chunks import slices
from gpucari._support.docstrings import shares_parameters
from gpucari._support.limits import require_room
from gpucari.typing import CoPartitionLike, PartitionLike

_CHUNK = 2**20  # labels or cells


class _Coded(NamedTuple):
    """One axis of both sides, with the labels numbered in sorted order."""

    a: Stack
    b: Stack
    k: int
    l: int

    @classmethod
    def of(cls, a: Stack, b: Stack) -> "_Coded":
        (names_a, x), (names_b, y) = sorted_stack(a), sorted_stack(b)
        return cls(x, y, len(names_a), len(names_b))

    def dense(self, batch: tuple[int, ...]) -> np.ndarray:
        tables = np.empty((math.prod(batch), self.k, self.l), np.int64)
        for chunk in slices(len(tables), max(_CHUNK // max(self.a.n + self.k * self.l, 1), 1)):
            a, b = (stack.read_broadcast(batch, chunk) for stack in (self.a, self.b))
            tables[chunk] = tabulate(a, b, self.k, self.l)
        return tables.reshape(*batch, self.k, self.l)

    def sparse(self) -> Any:
        from scipy.sparse import csr_array

        places = self.a.values()[0], self.b.values()[0]
        return csr_array((np.ones(self.a.n, np.int64), places), (self.k, self.l))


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
def contingency_table(a: PartitionLike, b: PartitionLike, *, sparse: bool = False) -> Any:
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
def block_table(a: CoPartitionLike, b: CoPartitionLike, *, sparse: bool = False) -> Any:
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
