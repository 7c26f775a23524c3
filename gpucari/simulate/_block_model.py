"""Tables of counts with planted blocks."""

from typing import Any

import numpy as np

from gpucari._inputs.copartitions import CoPartition
from gpucari._inputs.counts import as_dense
from gpucari._inputs.scalars import per_axis
from gpucari._support.docstrings import shares_parameters
from gpucari._support.limits import require_room
from gpucari.simulate._arguments import as_weights
from gpucari.simulate._partitions import random_partitions
from gpucari.typing import Seed, TableLike


@shares_parameters
def poisson_lbm(
    shape: tuple[int, int],
    gamma: TableLike,
    *,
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
    shape : (I, J)
        The numbers of rows and columns.
    gamma : array_like, shape (H, L)
        The blocks' effects, at least 0.
    proportions : (array_like, array_like), shapes (H,) and (L,), optional
        The weights of the row clusters and of the column clusters; by default equal.
    row_effects, column_effects : array_like, shapes (I,) and (J,), optional
        At least 0; by default 1.
    sparse : bool, default False
        Return a SciPy CSR array, in time and memory that follow the total count and not I J.
    {rng}

    Returns
    -------
    counts : int64 array, shape (I, J)
    truth : CoPartition

    Examples
    --------
    >>> counts, truth = gpucari.simulate.poisson_lbm((300, 200), [[3, 1], [1, 3]], rng=0)
    >>> gpucari.association.delta(counts, truth).round(1)
    array([[1.5, 0.5],
           [0.5, 1.5]])
    """
    rng, effects = np.random.default_rng(rng), as_dense(gamma, "gamma").astype(float)
    if effects.ndim != 2 or not effects.size:
        raise ValueError(f"gamma must have shape (H, L), not {effects.shape}")
    z, w = random_partitions(
        per_axis(shape, "shape"), effects.shape, proportions=proportions, rng=rng
    )
    mu = np.ones(len(z)) if row_effects is None else as_weights(row_effects, len(z), "row_effects")
    nu = (
        np.ones(len(w))
        if column_effects is None
        else as_weights(column_effects, len(w), "column_effects")
    )
    if sparse:
        return _draw_cells((z, w), (mu, nu), effects, rng), CoPartition(z, w)
    require_room("the table", (len(z), len(w)), 16, "pass sparse=True")
    return rng.poisson((effects[z] * mu[:, None])[:, w] * nu), CoPartition(z, w)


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
    require_room("the list of counts", (int(means.sum()),), 64, "pass sparse=False")
    blocks = np.divmod(np.arange(gamma.size).repeat(rng.poisson(means).ravel()), gamma.shape[1])
    places = []
    for own, weights, mass, clusters in zip(labels, effects, masses, blocks, strict=True):
        lines, order = np.empty(len(clusters), np.intp), clusters.argsort(kind="stable")
        counts = np.bincount(clusters)
        for cluster, end in zip(np.flatnonzero(counts), counts.cumsum()[counts > 0], strict=True):
            members = np.flatnonzero(own == cluster)
            drawn = rng.choice(members, counts[cluster], p=weights[members] / mass[cluster])
            lines[order[end - counts[cluster] : end]] = drawn
        places.append(lines)
    return csr_array((np.ones(len(places[0]), np.int64), places), (len(labels[0]), len(labels[1])))
