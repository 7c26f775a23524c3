"""An estimator's or a simulator's settings, as version 1 of a checkpoint wrote them.

They are only compared with such files, so their text must never change.
"""

import hashlib
import re
from typing import Any

import numpy as np

from gpucari._study.names import plain
from gpucari._study.replicates import is_ours

_NO_EFFECT = ("progress", "verbose", "n_jobs")


def of_method(method: Any) -> dict[str, str]:
    """Describe a method. Nothing is known about the inside of a function."""
    if not hasattr(method, "fit"):
        return {"class": "function"}
    parameters = method.get_params() if hasattr(method, "get_params") else {}
    texts = {k: _text(v) for k, v in parameters.items() if k.split("__")[-1] not in _NO_EFFECT}
    return {"class": type(method).__name__, **texts}


def of_design(key: Any, design: Any) -> dict[str, str]:
    """Describe a design: the text that seeds its draws, and the arguments of one of ours."""
    if not is_ours(design):
        return {"key": str(key)}
    arguments = _text([design.func, design.args, sorted(design.keywords.items())])
    return {"key": str(key), "simulator": arguments}


def _text(value: Any) -> str:
    """Return text that is the same in every process for equal values."""
    if hasattr(value, "get_params") and not isinstance(value, type):
        labels = [getattr(value, name, None) for name in ("row_labels_", "column_labels_")]
        return type(value).__name__ + ("" if labels[0] is None else _text(labels))
    if isinstance(value, np.random.Generator):
        return _text(value.bit_generator.state)
    if isinstance(value, np.random.RandomState):
        return _text(value.get_state())
    if hasattr(value, "__array__") and np.ndim(value):
        value = np.asarray(value).tolist()
    if isinstance(value, dict | set | frozenset):
        value = sorted(map(_text, value.items() if isinstance(value, dict) else value))
    if isinstance(value, list | tuple):
        text = f"[{', '.join(map(_text, value))}]"
        return text if len(text) <= 200 else hashlib.sha256(ascii(text).encode()).hexdigest()[:16]
    value = plain(value)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return getattr(value, "__name__", None) or re.sub(r" at 0x\w+", "", repr(value))
