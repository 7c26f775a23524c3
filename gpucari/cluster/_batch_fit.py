"""The result of fitting a batch of tables, and the check of such a batch."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np


@dataclasses.dataclass(frozen=True)
class BatchFit:
    """What ``fit_batch`` returns: a batch of co-partitions, which `gpucari.score` takes.

    Attributes
    ----------
    row_labels_, column_labels_ : ndarray, shapes (R, I) and (R, J)
        The labels of each table's best start, from 0.
    criterion_ : ndarray, shape (R,)
        That start's criterion.
    converged_ : ndarray of bool, shape (R,)
        Whether it converged.
    icl_ : ndarray, shape (R,), or None
        For the block models, its integrated completed likelihood.

    Examples
    --------
    >>> tables, truths = gpucari.simulate.poisson_lbm((60, 40), [[4, 1], [1, 4]], size=3, rng=0)
    >>> gpucari.cari(truths, gpucari.cluster.CroInfo(random_state=0).fit_batch(tables))
    array([1., 1., 1.])
    """

    row_labels_: np.ndarray
    column_labels_: np.ndarray
    criterion_: np.ndarray
    converged_: np.ndarray
    icl_: np.ndarray | None = None


def shape_of_tables(tables: Any) -> tuple[int, ...]:
    """Return the shape that all the tables of a batch have, or raise."""
    is_list = isinstance(tables, Sequence)
    if not is_list and len(getattr(tables, "shape", ())) != 3:
        found = getattr(tables, "shape", type(tables).__name__)
        raise ValueError(f"tables must be a list or have shape (R, I, J), not {found}")
    if not len(tables):
        return (0, 0) if is_list else tuple(tables.shape[1:])
    shape = np.shape(tables[0])
    if len(shape) != 2:
        raise ValueError(f"tables[0] must have rows and columns, not shape {shape}")
    for i, table in enumerate(tables if is_list else ()):
        if np.shape(table) != shape:
            raise ValueError(f"tables[{i}] has shape {np.shape(table)}, and tables[0] has {shape}")
    return shape
