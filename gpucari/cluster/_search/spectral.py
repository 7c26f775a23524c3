"""Placing a table's rows and columns on its leading singular vectors, for k-means to cluster."""

import numpy as np

from gpucari.cluster._data.batch import Batch

# Products with the table for each singular vector. A start needs no exact ones.
_LANCZOS_STEPS = 7
# An item's share of the exposure is at least this, so that its root can divide.
_LEAST_SHARE = 1e-30
# This much noise keeps the Lanczos method going on a table whose rank is low.
_TRACE_OF_NOISE = 1e-14


def exposure_shares(batch: Batch, axis: int) -> np.ndarray:
    """Return each item's share of its table's exposure, with shape (tables, items)."""
    return np.maximum(
        [table.margins[axis] / table.exposure for table in batch.tables], _LEAST_SHARE
    )


def spectral_points(batch: Batch, n_dimensions: int) -> list[np.ndarray]:
    """Return the coordinates of the rows and of the columns, as (tables, dimensions, items).

    The table is centred, and each cell is divided by the root of its exposure. For degree-corrected
    counts this is correspondence analysis. An item lies where its observed cells put it, however
    few they are.

    The singular vectors come from the block Lanczos method with full reorthogonalisation (Golub and
    Van Loan, *Matrix Computations*, chapter 10). It needs only products with the table, so a sparse
    one stays sparse. It builds an orthonormal basis of column vectors, each block from the last
    one's product with the table and its transpose, and then solves the small problem in that basis.
    """
    roots = [np.sqrt(exposure_shares(batch, axis))[:, None] for axis in (0, 1)]
    total_exposures = np.array([table.exposure for table in batch.tables])[:, None, None]

    def multiplied(axis: int, vectors: np.ndarray) -> np.ndarray:
        return batch.centred_sums(axis, vectors / roots[1 - axis]) / total_exposures / roots[axis]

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
    return [leading @ images / roots[0], leading @ basis * singular_values / roots[1]]
