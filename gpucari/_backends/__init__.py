"""The backends, which turn labels into records, and the choice among them."""

from typing import Any


def __getattr__(name: str) -> Any:
    # Pickles from release 0.1.0 look for these two functions here.
    if name in ("available_backends", "get_backend"):
        from gpucari._backends import loading

        return getattr(loading, name)
    raise AttributeError(name)
