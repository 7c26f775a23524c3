"""Placing a table's rows and columns on its leading singular vectors, for k-means to cluster."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpucari import _families
from gpucari.cluster._data.batch import Batch

# Products with the table for each singular vector. A start needs no exact ones.
_LANCZOS_STEPS = 7
# An item's share of the exposure is at least this, so that its root can divide.
_LEAST_SHARE = 1e-30
# This much noise keeps the Lanczos method going on a table whose rank is low.
_TRACE_OF_NOISE = 1e-14


class Points(NamedTuple):
    """The rows and the columns of some tables, as weighted points."""

    coordinates: list[np.ndarray]  # for each axis, (tables, dimensions, items)
    weights: list[np.ndarray]  # for each axis, (tables, items)


def principal_coordinates(batch: Batch, n_dimensions: int) -> Points:
    """Place the items on the singular vectors of the centred table.

    Each cell is divided by the root of its exposure. For degree-corrected counts this is
    correspondence analysis. An item lies where its observed cells put it, however few they are.
    """
    shares = [
        np.maximum([table.margins[axis] / table.exposure for table in batch.tables], _LEAST_SHARE)
        for axis in (0, 1)
    ]
    roots = [np.sqrt(axis)[:, None] for axis in shares]
    total_exposures = np.array([table.exposure for table in batch.tables])[:, None, None]

    def multiplied(axis: int, vectors: np.ndarray) -> np.ndarray:
        return batch.centred_sums(axis, vectors / roots[1 - axis]) / total_exposures / roots[axis]

    rows, columns = _scaled_singular_vectors(batch, multiplied, n_dimensions)
    return Points([rows / roots[0], columns / roots[1]], shares)


def regularised_directions(batch: Batch, n_dimensions: int) -> Points:
    """Place the items of a very sparse table of counts, or of 0 and 1, on a sphere.

    There the singular vectors of correspondence analysis pick out a few items with tiny totals. So,
    as in Qin and Rohe (2013), the mean total is added to each item's before the cells are divided
    by their roots, and only an item's direction is kept. Items with small totals weigh less.
    """
    table_indices = np.arange(len(batch.tables))
    weights = []
    scales = []
    for axis in (0, 1):
        totals = np.array([table.cells.sum(axis=1 - axis) for table in batch.tables])
        regularised = np.maximum(totals + totals.mean(axis=1, keepdims=True), _families.TINY)
        weights.append(np.maximum(totals / regularised, _LEAST_SHARE))
        scales.append(1 / np.sqrt(regularised)[:, None])

    def multiplied(axis: int, vectors: np.ndarray) -> np.ndarray:
        return batch.sums(axis, vectors * scales[1 - axis], table_indices) * scales[axis]

    directions = []
    for vectors in _scaled_singular_vectors(batch, multiplied, n_dimensions):
        lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
        directions.append(vectors / np.maximum(lengths, _families.TINY))
    return Points(directions, weights)


def _scaled_singular_vectors(
    batch: Batch, multiplied: Callable[[int, np.ndarray], np.ndarray], n_dimensions: int
) -> list[np.ndarray]:
    """Return the leading left and right singular vectors, times their singular values.

    They come from the block Lanczos method with full reorthogonalisation (Golub and Van Loan,
    *Matrix Computations*, chapter 10). It needs only products with the table, so a sparse one stays
    sparse. It builds an orthonormal basis of column vectors, each block from the last one's product
    with the table and its transpose, and then solves the small problem in that basis.
    """
    n_rows, n_columns = batch.shape
    basis_size = min(_LANCZOS_STEPS * n_dimensions, n_columns)
    block_size = n_dimensions if basis_size < n_columns else n_columns  # few are all taken at once
    basis = np.empty((len(batch.tables), basis_size, n_columns))
    images = np.empty((len(batch.tables), basis_size, n_rows))  # the table times the basis
    rng = np.random.default_rng(0)
    for first in range(0, basis_size, block_size):
        block = rng.standard_normal((1, block_size, n_columns)) * _TRACE_OF_NOISE
        if first:
            block = block + multiplied(1, images[:, first - block_size : first])
            for _ in range(2):  # the second pass removes what rounding left of the first
                block -= block @ basis[:, :first].mT @ basis[:, :first]
        new = slice(first, first + block_size)
        basis[:, new] = np.linalg.qr(block.mT).Q.mT
        images[:, new] = multiplied(0, basis[:, new])

    eigenvalues, eigenvectors = np.linalg.eigh(images @ images.mT)
    leading = np.ascontiguousarray(eigenvectors[..., -n_dimensions:].mT)
    singular_values = np.sqrt(np.maximum(eigenvalues[:, -n_dimensions:, None], 0))
    return [leading @ images, leading @ basis * singular_values]
