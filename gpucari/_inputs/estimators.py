"""Recognising the estimators that users pass in the place of labels."""

from typing import Any

LABEL_ATTRIBUTES = ("labels_", "membership")  # of scikit-learn and of igraph


def is_estimator(value: Any) -> bool:
    """Tell whether `value` can be fitted. A class cannot, and may be a label."""
    return hasattr(value, "fit") and not isinstance(value, type)


def is_fitted(estimator: Any) -> bool:
    """Tell by scikit-learn's convention: a fit sets attributes whose names end in an underscore."""
    return any(name.endswith("_") for name in getattr(estimator, "__dict__", ()))


def innermost(value: Any, name: str = "") -> tuple[Any, str]:
    """Return the estimator inside pipelines and searches of parameters, and the path to it."""
    while True:
        if hasattr(value, "named_steps"):
            value = value[-1]
            name = f"{name}[-1]"
        elif hasattr(value, "cv_results_") and hasattr(value, "best_estimator_"):
            value = value.best_estimator_
            name = f"{name}.best_estimator_"
        else:
            return value, name


def refuse_wrapper(value: Any, name: str) -> None:
    """Refuse a pipeline or a search of parameters, and point to the estimator inside it."""
    inner, path = innermost(value, name)
    if inner is not value:
        labels = (*LABEL_ATTRIBUTES, "row_labels_")
        if is_fitted(inner) and not any(hasattr(inner, attribute) for attribute in labels):
            path = f"{name}.predict(X)"
        raise TypeError(f"{name} ({type(value).__name__}) keeps no labels itself; pass {path}")
