"""Contingency tables for users to look at."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from gpucari._backends.loading import NUMPY, steps_down
from gpucari._backends.protocol import Backend
from gpucari._engine.batches import for_each_chunk
from gpucari._engine.placement import backend_for
from gpucari._inputs.arguments import comparable_axes
from gpucari._inputs.dropping import as_droppings
from gpucari._inputs.encoding import Droppings
from gpucari._inputs.names import sorted_stack
from gpucari._inputs.stacks import Stack, batch_shape, device_of
from gpucari._inputs.weights import as_weights, of_kept_items, too_coarse
from gpucari._record import Weights
from gpucari._support.arrays import Array, cupy, placed, to_host, using
from gpucari._support.docstrings import shares_parameters
from gpucari._support.limits import require_room
from gpucari._support.threads import thread_count
from gpucari.typing import BackendName, CoPartitionLike, Ignored, PartitionLike

_SPARSE_CELL_BYTES = 48  # a count and two indices of int64, and their copy in CSR


class _Coded(NamedTuple):
    """One axis of both sides, with the labels numbered in sorted order."""

    a: Stack
    b: Stack
    k: int
    l: int
    drops: bool  # if so, the first row and column hold the dropped items
    weights: Weights | None

    @classmethod
    def of(cls, a: Stack, b: Stack, backend: Backend, weights: Weights | None) -> _Coded:
        names_a, x = sorted_stack(a, backend)
        names_b, y = sorted_stack(b, backend)
        drops = bool(a.dropping)
        return cls(x, y, len(names_a) + drops, len(names_b) + drops, drops, weights)

    @property
    def loses_items(self) -> bool:
        return self.drops or (self.weights is not None and not self.weights.counts.all())

    def dense(self, batch: tuple[int, ...], backend: Backend, device: int | None) -> Array:
        dtype = np.float64 if self.weights and self.weights.fraction else np.int64
        tables = (np if device is None else cupy()).empty((math.prod(batch), self.k, self.l), dtype)

        def work(chunk: slice) -> None:
            a, b = (stack.read_broadcast(batch, chunk, backend) for stack in (self.a, self.b))
            tables[chunk] = placed(self._tabulate(a, b, backend), device)

        for_each_chunk(work, len(tables), self.a.n + self.k * self.l, backend, device)
        if self.loses_items:
            tables = to_host(tables)[:, self.drops :, self.drops :]
            tables = placed(
                tables[:, tables.any(axis=(0, 2))][:, :, tables.any(axis=(0, 1))], device
            )
        return tables.reshape(*batch, *tables.shape[1:])

    def _tabulate(self, a: Array, b: Array, backend: Backend) -> Array:
        counts = backend.tabulate(a, b, self.k, self.l, self.weights and self.weights.counts)
        if not (self.weights and self.weights.fraction and self.drops):
            return _as_weighed(counts, self.weights)
        counts = to_host(counts)
        tables = _as_weighed(counts, self.weights)
        for pair in too_coarse(counts[:, 1:, 1:].sum(axis=(1, 2))).tolist():
            x, y = (to_host(side[pair % len(side)]) for side in (a, b))
            finer = of_kept_items(self.weights, x, y)
            (alone,) = NUMPY.tabulate(x[None], y[None], self.k, self.l, finer.counts)
            tables[pair] = _as_weighed(alone, finer)
        return tables

    def sparse(self) -> Any:
        from scipy.sparse import csr_array

        places = self.a.values()[0], self.b.values()[0]
        counts = np.ones(self.a.n, np.int64) if self.weights is None else self.weights.counts
        table = csr_array((counts, places), (self.k, self.l))
        if not self.loses_items:
            return table
        table = table[int(self.drops) :, int(self.drops) :]
        table.eliminate_zeros()
        return table[np.flatnonzero(table.sum(axis=1))][:, np.flatnonzero(table.sum(axis=0))]


@steps_down
def _table(
    a: Any,
    b: Any,
    copartition: bool,
    caller: str,
    sparse: bool,
    droppings: Droppings,
    name: str | None,
    weights: Any = None,
) -> Any:
    first, second = comparable_axes(a, b, copartition, caller, droppings)
    batch = batch_shape(first + second)
    device = device_of(first + second)
    if sparse and batch:
        raise ValueError(f"sparse=True is for one pair, not for a batch of {batch}")
    backend = backend_for(name, first, second)
    item_weights = None if weights is None else as_weights(weights, first, second, (0,))[0]
    axes = [_Coded.of(x, y, backend, item_weights) for x, y in zip(first, second, strict=True)]
    if sparse:
        from scipy.sparse import kron

        tables = [axis.sparse() for axis in axes]
        cells = math.prod(table.nnz for table in tables)
        require_room("the list of cells", (cells,), _SPARSE_CELL_BYTES, "no index needs it built")
        return kron(*tables, format="csr") if copartition else _as_weighed(tables[0], item_weights)
    shape = (*batch, math.prod(axis.k for axis in axes), math.prod(axis.l for axis in axes))
    working = 16 * max(axis.k * axis.l for axis in axes) * min(math.prod(batch), thread_count())
    # Cutting off the row and the column of the dropped items makes two more copies.
    each = 24 if any(axis.drops for axis in axes) else 8
    require_room(
        "the table", shape, each, "pass sparse=True; no index needs it built", None, working
    )
    with using(device):
        z, *others = (axis.dense(batch, backend, device) for axis in axes)
        if not others:
            return z
        (w,) = others
        shape = (*batch, z.shape[-2] * w.shape[-2], z.shape[-1] * w.shape[-1])
        return (z[..., :, None, :, None] * w[..., None, :, None, :]).reshape(shape)


def _as_weighed(table: Any, weights: Weights | None) -> Any:
    """Turn counts that stand for fractional weights back into those."""
    if weights is None or weights.exponents is None:
        return table
    return table * 2.0 ** weights.exponents.item()


@shares_parameters
def contingency_table(
    a: PartitionLike,
    b: PartitionLike,
    *,
    sparse: bool = False,
    drop_missing: bool = False,
    ignore: Ignored = None,
    weights: Any = None,
    backend: BackendName | None = None,
) -> Any:
    """Count the items that each cluster of `a` shares with each cluster of `b`.

    Parameters
    ----------
    {partitions}
    sparse : bool, default False
        Return a SciPy CSR array, in memory linear in n. For one pair only.
    {dropping}
    {weights}
    {backend}

    Returns
    -------
    int64 array, shape (..., k, l)
        Rows follow the sorted labels of `a`, and columns those of `b`. In a batch these are the
        labels of all its partitions, so a table may have empty rows and columns. Each table sums
        to n minus the dropped items; a label that only they have gets no row or column. With
        `weights` a cell is the sum of its items', and float64 if they are fractions.

    Examples
    --------
    >>> gpucari.contingency_table(["y", "x", "x"], [7, 7, 9])
    array([[1, 1],
           [1, 0]])
    """
    return _table(
        a,
        b,
        False,
        "contingency_table",
        sparse,
        as_droppings(drop_missing, ignore),
        backend,
        weights,
    )


@shares_parameters
def block_table(
    a: CoPartitionLike,
    b: CoPartitionLike,
    *,
    sparse: bool = False,
    drop_missing: bool = False,
    ignore: Ignored = None,
    backend: BackendName | None = None,
) -> Any:
    """Count the matrix cells that each block of `a` shares with each block of `b`.

    This is the Kronecker product of the rows' and the columns' contingency tables. No index needs
    it, and one that cannot fit in memory is refused.

    Parameters
    ----------
    {copartitions}
    sparse : bool, default False
        Return a SciPy CSR array. For one pair only.
    {dropping}
    {backend}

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
    return _table(a, b, True, "block_table", sparse, as_droppings(drop_missing, ignore), backend)
