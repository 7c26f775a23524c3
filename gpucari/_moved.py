"""The private modules that release 0.1.0 named in its pickles, and where their objects are now."""

import functools
import importlib
import sys
import types
from typing import Any

_MOVED = {
    "gpucari": """_align _compare _copartition_metrics _entropy _inputs _partition_metrics
        _permutation _tables""",
    "gpucari.association": "_correspondence",
    "gpucari.io": "io._counts io._labels io._readers",
}


def _find(package: str, name: str) -> Any:
    # Tools that search all modules ask for "__file__" and the like, which must import nothing.
    if name.startswith("_"):
        raise AttributeError(name)
    public = importlib.import_module(package)
    if name not in public.__all__:
        raise AttributeError(name)
    return getattr(public, name)


def keep_old_names() -> None:
    """Let `pickle` import each old module, and find in it the names of a public one."""
    for package, old_names in _MOVED.items():
        for name in (f"gpucari.{old}" for old in old_names.split()):
            module = sys.modules.setdefault(name, types.ModuleType(name))
            vars(module)["__getattr__"] = functools.partial(_find, package)
