"""Recognising the estimators that users pass in the place of labels."""

from typing import Any

LABEL_ATTRIBUTES = ("labels_", "membership")  # of scikit-learn and of igraph


def is_estimator(value: Any) -> bool:
    """Tell whether `value` can be fitted. A class cannot, and may be a label."""
    return hasattr(value, "fit") and not isinstance(value, type)


def is_fitted(estimator: Any) -> bool:
    """Tell by scikit-learn's convention: a fit sets attributes whose names end in an underscore."""
    return any(name.endswith("_") for name in getattr(estimator, "__dict__", ()))


def refuse_wrapper(value: Any, name: str) -> None:
    """Refuse a pipeline or a search of parameters, and point to the estimator inside it."""
    inner = value
    path = name
    while True:
        if hasattr(inner, "named_steps"):
            inner = inner[-1]
            path = f"{path}[-1]"
        elif hasattr(inner, "cv_results_") and hasattr(inner, "best_estimator_"):
            inner = inner.best_estimator_
            path = f"{path}.best_estimator_"
        else:
            break
    if inner is not value:
        labels = (*LABEL_ATTRIBUTES, "row_labels_")
        if is_fitted(inner) and not any(hasattr(inner, attribute) for attribute in labels):
            path = f"{name}.predict(X)"
        raise TypeError(f"{name} ({type(value).__name__}) keeps no labels itself; pass {path}")
