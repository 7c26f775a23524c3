"""Scaling a design of a simulation study to a given difficulty."""

from __future__ import annotations

from typing import Any, Literal, cast

import numpy as np

from gpucari import _families
from gpucari._backends.recipes import new_keys
from gpucari._inputs.counts import refuse_entries
from gpucari._inputs.scalars import per_axis
from gpucari._support.docstrings import shares_parameters
from gpucari.simulate._arguments import as_item_count, as_weights
from gpucari.simulate._block_model import as_blocks
from gpucari.typing import FloatArray, Seed, TableLike

# Each family's number, and the least and the greatest mean that it allows.
_FAMILIES = {
    "bernoulli": (_families.BERNOULLI, 0, 1),
    "gaussian": (_families.GAUSSIAN, -np.inf, np.inf),
    "poisson": (_families.POISSON, 0, np.inf),
}
_SAMPLES = 20_000  # for each estimate, whose standard error is then at most 0.004
_BISECTIONS = 11  # which find the scale to one part in 2,000
_DOUBLINGS = 24  # after so many, the error rate is taken to be out of reach


@shares_parameters
def calibrate(
    family: Literal["bernoulli", "gaussian", "poisson"],
    shape: tuple[int, int],
    means: TableLike,
    error: float,
    *,
    proportions: TableLike | None = None,
    rng: Seed = None,
) -> FloatArray:
    """Scale the differences between block means, so that a design has a given error rate.

    That rate is the expected share of cells in the wrong block, when each row is classified from
    the true parameters and the true column labels, and each column likewise. It is estimated by
    Monte Carlo. Gaussian cells have variance 1, and Poisson cells have no row or column effects.

    Parameters
    ----------
    family : {"bernoulli", "gaussian", "poisson"}
    {planted}
    means : array_like, shape (H, L)
        The pattern. Its average, weighted by the proportions, is kept.
    error : float
        Between 0 and 1. Govaert and Nadif use 0.05, 0.15 and 0.25.
    proportions : (array_like, array_like), shapes (H,) and (L,), optional
        The weights of the row clusters and of the column clusters; by default equal.
    {rng}

    Returns
    -------
    float64 array, shape (H, L)

    Raises
    ------
    ValueError
        If no scale within the family's range gives that rate. The message says what is possible.

    Examples
    --------
    >>> gpucari.simulate.calibrate("gaussian", (200, 100), [[1, -1], [-1, 1]], 0.05, rng=0).round(2)
    array([[ 0.17, -0.17],
           [-0.17,  0.17]])
    """
    if not isinstance(family, str) or family not in _FAMILIES:
        raise ValueError(f"unknown family {family!r}; use {', '.join(_FAMILIES)}")
    if not 0 < error < 1:
        raise ValueError(f"error must lie between 0 and 1, not {error}")
    number, least, most = _FAMILIES[family]
    blocks = as_blocks(means, "means", signed=least < 0)
    key = new_keys(rng, 1)[0]
    refuse_entries(blocks, "means", blocks > most, "a probability is at most 1")
    rows, columns = (as_item_count(n, "shape") for n in per_axis(shape, "shape"))
    given = (
        map(np.ones, blocks.shape) if proportions is None else per_axis(proportions, "proportions")
    )
    weights = map(as_weights, given, blocks.shape, ["proportions"] * 2)
    down, along = (x / x.sum() for x in weights)
    average = down @ blocks @ along
    if not np.ptp(blocks):
        raise ValueError("the means are all equal, so there is no difference to scale")
    pattern = (blocks - average) / np.ptp(blocks)

    def scaled(scale: float) -> np.ndarray:
        return np.clip(average + scale * pattern, least, most)

    def error_at(scale: float) -> float:
        # Every scale gets the same random numbers, so that the estimates lie on one smooth curve.
        scaled_means = scaled(scale)
        generator = np.random.default_rng(key)
        right = _share_right(number, scaled_means, down, along, columns, generator)
        return 1 - right * _share_right(number, scaled_means.T, along, down, rows, generator)

    with np.errstate(divide="ignore", invalid="ignore"):
        widest = np.nanmin(np.where(pattern > 0, most - average, average - least) / abs(pattern))
    low = 0.0
    high = min(max(abs(average) * (least == 0), 1 / max(rows, columns)) ** 0.5 / 64, widest)
    guessing = 1 - down.max() * along.max()
    if error >= guessing:
        raise ValueError(f"error must be below {guessing:.3g}, which guessing achieves")
    for doubling in range(_DOUBLINGS + 1):
        if (reached := error_at(high)) <= error:
            break
        if high == widest or doubling == _DOUBLINGS:
            raise ValueError(
                f"{family} tables of this shape and pattern have an error rate of at least "
                f"{reached:.3g}; use a larger shape, or means that tell all clusters apart"
            )
        low, high = high, min(2 * high, widest)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if error_at(middle) > error else (low, middle)
    return cast(FloatArray, scaled((low + high) / 2))


def _share_right(
    family: int, means: np.ndarray, shares: Any, other_shares: Any, n: int, rng: np.random.Generator
) -> float:
    """Estimate how often a row of `n` cells is classified rightly from its sums by cluster."""
    sizes = rng.multinomial(n, other_shares, _SAMPLES)
    true_means = means[np.searchsorted(shares.cumsum(), (np.arange(_SAMPLES) + 0.5) / _SAMPLES)]
    sums: np.ndarray
    if family == _families.GAUSSIAN:
        middle = means.mean()  # which would otherwise cancel in the scores
        means = means - middle
        sums = rng.normal(sizes * (true_means - middle), np.sqrt(sizes))
    else:
        sums = (
            rng.poisson(sizes * true_means)
            if family == _families.POISSON
            else rng.binomial(sizes, true_means)
        )
    for_sum, _, for_cells = _families.scores(family, means, 1.0)
    odds = np.log(np.maximum(shares, _families.TINY))[:, None]
    scores = for_sum @ sums.T + for_cells @ sizes.T + odds
    # The top posterior probability has the same mean as being right, and a smaller variance.
    return float((1 / np.exp(scores - scores.max(axis=0)).sum(axis=0)).mean())
