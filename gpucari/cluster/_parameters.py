"""Checking an estimator's parameters, by themselves and against a table."""

import numbers
from typing import Any

import numpy as np
from sklearn.utils.validation import check_random_state

from gpucari._inputs.arguments import as_axes
from gpucari._inputs.keys import check_same_keys, table_indexes
from gpucari._inputs.names import one_copartition
from gpucari._inputs.scalars import as_count
from gpucari.cluster._data.tables import PreparedTable
from gpucari.cluster._search.settings import Settings
from gpucari.typing import Seed

_AXES = ("row", "column")
_SEED_LIMIT = 2**31 - 1


def checked_settings(estimator: Any) -> Settings:
    """Return an estimator's settings, or raise for the first of them that is not valid."""
    n_clusters = (
        as_count(estimator.n_row_clusters, "n_row_clusters"),
        as_count(estimator.n_column_clusters, "n_column_clusters"),
    )
    if not isinstance(estimator.tol, numbers.Real) or not float(estimator.tol) >= 0:
        raise ValueError(f"tol must be a number of at least 0, not {estimator.tol!r}")
    initial_labels = _initial_labels(estimator, n_clusters)
    n_starts = as_count(estimator.n_init, "n_init")
    max_iter = as_count(estimator.max_iter, "max_iter")
    return Settings(
        objective=estimator._objective(),
        n_clusters=n_clusters,
        n_starts=1 if initial_labels else n_starts,
        max_iter=max_iter,
        tol=float(estimator.tol),
        removes_margins=estimator._removes_margins(),
        searches=estimator.init is None,
        initial_labels=initial_labels,
    )


def _initial_labels(estimator: Any, n_clusters: tuple[int, int]) -> list[np.ndarray] | None:
    """Return the codes of the co-partition in `init`, if there is one."""
    init = estimator.init
    if isinstance(init, str | None):
        if init not in (None, "random"):
            raise ValueError(f"init must be None, 'random' or a co-partition, not {init!r}")
        return None
    initial_labels = []
    coded = one_copartition(init, "init", type(estimator).__name__)
    for axis, (names, codes), allowed in zip(_AXES, coded, n_clusters, strict=True):
        if len(names) > allowed:
            raise ValueError(
                f"init has {len(names)} {axis} clusters, and n_{axis}_clusters is {allowed}"
            )
        initial_labels.append(codes.astype(np.intp))
    return initial_labels


def check_keys_of_init(estimator: Any, X: Any, name: str) -> None:
    """Refuse a co-partition in `init` whose keys are the table's in another order."""
    if isinstance(estimator.init, str | None):
        return
    stacks = as_axes(estimator.init, "init", True, type(estimator).__name__)
    for stack, indexes in zip(stacks, table_indexes(X), strict=True):
        check_same_keys({name: indexes, stack.name: stack.indexes})


def check_shape(table: PreparedTable, settings: Settings) -> None:
    """Refuse a table with too few items for its clusters, or with others than `init` labels."""
    with_data = "that are not all zero" if settings.removes_margins else "with an observed cell"
    # scikit-learn's checks look for its own names of the two sizes.
    for axis, size_name in enumerate(("n_samples", "n_features")):
        kind = _AXES[axis]
        n_items = len(table.kept[axis])
        n_fitted = table.cells.shape[axis]
        if settings.n_clusters[axis] > n_fitted:
            raise ValueError(
                f"n_{kind}_clusters is {settings.n_clusters[axis]}, but the table has only "
                f"{n_fitted} {kind}(s) {with_data} ({size_name} = {n_items})"
            )
        if settings.initial_labels and len(settings.initial_labels[axis]) != n_items:
            n_labelled = len(settings.initial_labels[axis])
            raise ValueError(f"init labels {n_labelled} {kind}s, and X has {n_items}")


def draw_seeds(random_state: Seed, n_tables: int) -> list[int]:
    """Return the seed of each table's starts, as so many calls of `fit` would draw them."""
    if isinstance(random_state, np.random.Generator):
        return [int(random_state.integers(_SEED_LIMIT)) for _ in range(n_tables)]
    state = check_random_state(random_state)
    if isinstance(random_state, numbers.Integral):
        return [int(state.randint(_SEED_LIMIT))] * n_tables
    return state.randint(_SEED_LIMIT, size=n_tables).tolist()
