"""Keeping an estimator either wholly fitted or not at all."""

import contextlib
from collections.abc import Iterator
from typing import Any


@contextlib.contextmanager
def unfitted_on_failure(estimator: Any) -> Iterator[None]:
    """Delete the fitted attributes if a fit fails, since they would describe two different tables.

    As in scikit-learn, those are the attributes whose names end in an underscore.
    """
    try:
        yield
    except BaseException:
        for name in list(vars(estimator)):
            if name.endswith("_") and not name.startswith("__"):
                delattr(estimator, name)
        raise
