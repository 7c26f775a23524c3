"""Tables with planted blocks."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from gpucari._inputs.arguments import CoPartition
from gpucari._inputs.counts import as_dense, refuse_entries
from gpucari._inputs.scalars import as_count, per_axis
from gpucari._support.docstrings import shares_parameters
from gpucari._support.limits import require_room
from gpucari.simulate._arguments import as_item_count, as_weights
from gpucari.simulate._partitions import random_partitions
from gpucari.typing import Seed, TableLike

_CELL_BYTES = 8
_WORKING_BYTES = 16  # for each cell of the table in hand: its mean, and its draw
_ENTRY_BYTES = 64  # of a sparse table: its indices and its count, by block, joined, and as CSR


@shares_parameters
def poisson_lbm(
    shape: tuple[int, int],
    gamma: TableLike,
    *,
    size: int | None = None,
    proportions: TableLike | None = None,
    row_effects: TableLike | None = None,
    column_effects: TableLike | None = None,
    sparse: bool = False,
    rng: Seed = None,
) -> tuple[Any, CoPartition]:
    """Draw a table of counts from the Poisson latent block model.

    Labels z and w are drawn independently, and then each count from a Poisson distribution with
    mean ``row_effects[i] * column_effects[j] * gamma[z[i], w[j]]``.

    Parameters
    ----------
    {planted}
    gamma : array_like, shape (H, L)
        The blocks' effects, at least 0.
    {planting}
    row_effects, column_effects : array_like, shapes (I,) and (J,), optional
        At least 0; by default 1.
    sparse : bool, default False
        Return a SciPy CSR array, in time and memory that follow the total count and not I J.
    {rng}

    Returns
    -------
    counts : int64 array, shape (I, J) or (size, I, J)
        Several sparse tables come as a list.
    truth : CoPartition, or a batch of them

    Examples
    --------
    >>> counts, truth = gpucari.simulate.poisson_lbm((300, 200), [[3, 1], [1, 3]], rng=0)
    >>> gpucari.association.delta(counts, truth).round(1)
    array([[1.5, 0.5],
           [0.5, 1.5]])
    """
    generator = np.random.default_rng(rng)
    effects = as_blocks(gamma, "gamma")

    def draw(z: np.ndarray, w: np.ndarray) -> Any:
        mu, nu = (
            np.ones(len(labels)) if given is None else as_weights(given, len(labels), name)
            for given, labels, name in (
                (row_effects, z, "row_effects"),
                (column_effects, w, "column_effects"),
            )
        )
        if sparse:
            return _draw_cells((z, w), (mu, nu), effects, generator)
        return generator.poisson((effects[z] * mu[:, None])[:, w] * nu)

    return _planted(
        draw, shape, effects, size, proportions, None if sparse else np.int64, generator
    )


@shares_parameters
def bernoulli_lbm(
    shape: tuple[int, int],
    means: TableLike,
    *,
    size: int | None = None,
    proportions: TableLike | None = None,
    sparse: bool = False,
    rng: Seed = None,
) -> tuple[Any, CoPartition]:
    """Draw a table of 0 and 1 from the Bernoulli latent block model.

    Labels z and w are drawn independently. A cell is then 1 with probability ``means[z[i], w[j]]``.

    Parameters
    ----------
    {planted}
    means : array_like, shape (H, L)
        The blocks' probabilities, from 0 to 1.
    {planting}
    sparse : bool, default False
        Return a SciPy CSR array, in time and memory that follow the number of ones and not I J.
    {rng}

    Returns
    -------
    table : int64 array, shape (I, J) or (size, I, J)
        Several sparse tables come as a list.
    truth : CoPartition, or a batch of them

    Examples
    --------
    >>> table, (z, w) = gpucari.simulate.bernoulli_lbm((30, 20), [[1, 0], [0, 1]], rng=0)
    >>> bool((table == (z[:, None] == w)).all())
    True
    """
    generator = np.random.default_rng(rng)
    blocks = as_blocks(means, "means")
    refuse_entries(blocks, "means", blocks > 1, "a probability is at most 1")

    def draw(z: np.ndarray, w: np.ndarray) -> Any:
        if sparse:
            return _draw_ones(z, w, blocks, generator)
        return (generator.random((len(z), len(w))) < blocks[z][:, w]).astype(np.int64)

    return _planted(draw, shape, blocks, size, proportions, None if sparse else np.int64, generator)


@shares_parameters
def gaussian_lbm(
    shape: tuple[int, int],
    means: TableLike,
    std: float | TableLike = 1.0,
    *,
    size: int | None = None,
    proportions: TableLike | None = None,
    rng: Seed = None,
) -> tuple[Any, CoPartition]:
    """Draw a table of real numbers from the Gaussian latent block model.

    Labels z and w are drawn independently. A cell is then normal, with mean ``means[z[i], w[j]]``.

    Parameters
    ----------
    {planted}
    means : array_like, shape (H, L)
        The blocks' means.
    std : float, or array_like of shape (H, L), default 1
        The standard deviation, at least 0: one for all blocks, or one for each.
    {planting}
    {rng}

    Returns
    -------
    table : float64 array, shape (I, J) or (size, I, J)
    truth : CoPartition, or a batch of them

    Examples
    --------
    >>> tables, truths = gpucari.simulate.gaussian_lbm((30, 20), [[1, -1], [0, 0]], size=5, rng=0)
    >>> tables.shape, truths.rows.shape
    ((5, 30, 20), (5, 30))
    """
    generator = np.random.default_rng(rng)
    blocks = as_blocks(means, "means", signed=True)
    if (deviations := as_dense(std, "std")).shape not in ((), blocks.shape):
        raise ValueError(
            f"std must be a number or have shape {blocks.shape}, not {deviations.shape}"
        )
    deviations = np.broadcast_to(deviations, blocks.shape)

    def draw(z: np.ndarray, w: np.ndarray) -> Any:
        return generator.standard_normal((len(z), len(w))) * deviations[z][:, w] + blocks[z][:, w]

    return _planted(draw, shape, blocks, size, proportions, np.float64, generator)


def as_blocks(values: Any, name: str, signed: bool = False) -> np.ndarray:
    """Check an argument that has a number for each block."""
    blocks = as_dense(values, name, signed).astype(float)
    if blocks.ndim != 2 or not blocks.size:
        raise ValueError(f"{name} must have shape (H, L), not {blocks.shape}")
    return blocks


def _planted(
    draw: Callable[[np.ndarray, np.ndarray], Any],
    shape: Any,
    blocks: np.ndarray,
    size: int | None,
    proportions: Any,
    dtype: Any,
    rng: np.random.Generator,
) -> tuple[Any, CoPartition]:
    """Draw labels, and then a table for each co-partition. Sparse tables have no `dtype`."""
    shape = per_axis(shape, "shape")
    count = 1 if size is None else as_count(size, "size", 0)
    if dtype is not None:
        whole = tuple(as_item_count(n, "shape") for n in shape)
        hint = "pass sparse=True" if size is None and dtype == np.int64 else "ask for less"
        require_room("the table", whole, _CELL_BYTES * count + _WORKING_BYTES, hint)
    truth = random_partitions(shape, blocks.shape, size, proportions=proportions, rng=rng)
    if size is None:
        return draw(*truth), truth
    if dtype is None:
        return list(map(draw, *truth)), truth
    return np.fromiter(map(draw, *truth), np.dtype((dtype, shape)), count), truth


def _draw_ones(z: np.ndarray, w: np.ndarray, means: np.ndarray, rng: np.random.Generator) -> Any:
    """Draw the number of ones in each block, and then so many of its cells."""
    from scipy.sparse import csr_array

    rows, columns = (
        [np.flatnonzero(x == k) for k in range(n)] for x, n in zip((z, w), means.shape, strict=True)
    )
    sizes = np.outer(list(map(len, rows)), list(map(len, columns)))
    require_room("the list of ones", (int((sizes * means).sum()),), _ENTRY_BYTES, "ask for less")
    places = []
    for (k, l), ones in np.ndenumerate(rng.binomial(sizes, means)):
        i, j = np.divmod(rng.choice(sizes[k, l], ones, replace=False), max(len(columns[l]), 1))
        places.append((rows[k][i], columns[l][j]))
    cells = tuple(map(np.concatenate, zip(*places, strict=True)))
    return csr_array((np.ones(len(cells[0]), np.int64), cells), (len(z), len(w)))


def _draw_cells(
    labels: tuple[np.ndarray, np.ndarray],
    effects: tuple[np.ndarray, np.ndarray],
    gamma: np.ndarray,
    rng: np.random.Generator,
) -> Any:
    """Draw each block's total, and then a row and a column for each count, by their effects."""
    from scipy.sparse import csr_array

    masses = list(map(np.bincount, labels, effects, gamma.shape))
    means = gamma * np.outer(*masses)
    require_room("the list of counts", (int(means.sum()),), _ENTRY_BYTES, "pass sparse=False")
    blocks = np.divmod(np.arange(gamma.size).repeat(rng.poisson(means).ravel()), gamma.shape[1])
    places = []
    for axis_labels, weights, mass, clusters in zip(labels, effects, masses, blocks, strict=True):
        items = np.empty(len(clusters), np.intp)
        order = clusters.argsort(kind="stable")
        counts = np.bincount(clusters)
        for cluster, end in zip(np.flatnonzero(counts), counts.cumsum()[counts > 0], strict=True):
            members = np.flatnonzero(axis_labels == cluster)
            drawn = rng.choice(members, counts[cluster], p=weights[members] / mass[cluster])
            items[order[end - counts[cluster] : end]] = drawn
        places.append(items)
    return csr_array((np.ones(len(places[0]), np.int64), places), (len(labels[0]), len(labels[1])))
