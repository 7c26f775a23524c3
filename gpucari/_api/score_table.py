"""Indices from tables that users have counted."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from gpucari._backends.choice import Work, choose_on_host
from gpucari._backends.loading import require
from gpucari._backends.tables import Tables, tables_from_cells, tables_from_dense
from gpucari._backends.wide import record_with_limbs, wide_record
from gpucari._indices.requests import as_request
from gpucari._inputs.counts import as_dense, checked_table, stored
from gpucari._inputs.table_forms import is_sparse, plain_table
from gpucari._inputs.weights import in_units
from gpucari._record import Record, Weights
from gpucari._support.arrays import as_cupy, on_device, placed, using
from gpucari._support.chunks import slices
from gpucari._support.docstrings import shares_parameters
from gpucari.typing import AverageMethod, BackendName, Metrics, Scores, TableLike

_CHUNK_CELLS = 2**20  # of the tables that are reduced at a time, which bounds the memory


@shares_parameters
def score_table(
    table: TableLike,
    metrics: Metrics = ("ari", "nmi"),
    *,
    average_method: AverageMethod = "arithmetic",
    backend: BackendName | None = None,
) -> dict[str, Scores]:
    """Compute indices of plain partitions from their contingency table.

    Parameters
    ----------
    table : array_like, shape (..., k, l), or SciPy sparse array, shape (k, l)
        Non-negative counts, with a total of at most 2**53, or fractions for the indices that do not
        depend on their scale. Rows are the clusters of ``a`` and columns those of ``b``. Empty rows
        and columns change nothing.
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
    request = as_request(metrics, average_method)
    if backend is not None:
        require(backend)
    if request.copartition:
        raise ValueError(
            f"score_table takes metrics of plain partitions, not {request.caller}; "
            "'ari' of a block table is its CARI"
        )
    device = as_cupy(table).device.id if on_device(table) else None
    table = plain_table(table, "table")
    batch, weights, parts = _sparse_table(table) if is_sparse(table) else _dense_tables(table)
    request = request.with_weights({0: weights})
    count = math.prod(batch)
    reducer = choose_on_host(backend, Work(1, count, count * request.searches))
    results = np.empty((len(request.indices), count))
    done = 0
    for tables in parts:
        part = slice(done, done + len(tables.n))
        done = part.stop
        if weights.is_wide:
            exponents = None if weights.exponents is None else weights.exponents.ravel()[part]
            record = wide_record(record_with_limbs(tables, request.needs[0]), exponents)
        else:
            record = reducer.summarize_tables(tables, request.needs[0])
        results[:, part] = request.program.function({0: Record(record)})
    with using(device):
        return request.named(placed(results, device), batch)


def _sparse_table(table: Any) -> tuple[tuple[int, ...], Weights, Iterable[Tables]]:
    cells = checked_table(table, "table", layout="coo")
    weights = _checked_counts(cells, (-1,))
    used = cells.data > 0
    (rows, i), (columns, j) = (np.unique(x[used], return_inverse=True) for x in cells.coords)
    flat = i * len(columns) + j
    order = flat.argsort()
    shape = (1, len(rows), len(columns))
    return (), weights, [tables_from_cells(shape, flat[order], weights.counts[used][order])]


def _dense_tables(table: Any) -> tuple[tuple[int, ...], Weights, Iterable[Tables]]:
    counts = as_dense(table, "table")
    if counts.ndim < 2:
        raise ValueError(f"table must have shape (..., k, l), not {counts.shape}")
    weights = _checked_counts(counts, (-2, -1))
    batch = counts.shape[:-2]
    k, l = counts.shape[-2:]
    stack = weights.counts.reshape(math.prod(batch), k, l)
    chunks = slices(len(stack), max(_CHUNK_CELLS // max(k * l, 1), 1))
    return batch, weights, (tables_from_dense(stack[chunk]) for chunk in chunks)


def _checked_counts(values: Any, axes: tuple[int, ...]) -> Weights:
    for position in np.argwhere(~np.asarray(stored(values).any(axis=axes)))[:1].tolist():
        raise ValueError(f"table{position or ''} counts 0 items, and must count some")
    return in_units(values, "table", axes)
