"""The search of a whole grid of sizes, which only the command offers."""

from typing import Any


def icl_grid(estimator: Any, ranges: tuple[range, ...]) -> Any:
    """Return an `ICLSearch` that fits every size in two ranges. This imports scikit-learn."""
    from gpucari.cluster._icl_search import ICLGrid

    return ICLGrid(estimator, ranges, estimator.progress)
