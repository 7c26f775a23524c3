"""Finding the labels in what a method has returned."""

import copy
from typing import Any

from gpucari._inputs.arguments import split_copartition
from gpucari._inputs.estimators import LABEL_ATTRIBUTES, innermost
from gpucari._inputs.indicators import labels_of_indicators
from gpucari._support.warning import warn


def copartition_in(result: Any, table: Any) -> tuple[Any, ...]:
    """Return the labels of the rows and of the columns."""
    labels = _both_axes(result)
    if labels is None:
        kind = type(innermost(result)[0]).__name__
        raise TypeError(f"it gave a {kind}, and not the tuple (rows, columns)")
    return labels


def one_or_both_axes_in(result: Any, table: Any) -> tuple[Any, ...]:
    """Return the labels of the rows, and those of the columns if there are any."""
    if labels := _both_axes(result):
        return labels
    inner, _ = innermost(result)
    keeps_labels = any(hasattr(inner, attribute) for attribute in LABEL_ATTRIBUTES)
    if not keeps_labels and hasattr(inner, "fit") and hasattr(result, "predict"):
        return (result.predict(copy.deepcopy(table)),)  # as for a Gaussian mixture
    return (inner,)


def _both_axes(result: Any) -> tuple[Any, ...] | None:
    inner, _ = innermost(result)
    labels = split_copartition(inner)
    if labels is not None or not hasattr(inner, "biclusters_"):
        return labels
    rows, columns = inner.biclusters_
    axes, warning = labels_of_indicators(rows=rows, columns=columns)
    if warning:
        warn(warning)
    return tuple(axes)
