"""All that can be seen of a design, a method or a measure, by which a checkpoint notices a change.

A digest is stored, so it must be the same in every process and in every release. It leaves out the
arguments that have their defaults, since a release may add some, and it never holds an address.
"""

import contextlib
import dataclasses
import functools
import hashlib
import inspect
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gpucari._inputs.table_forms import is_sparse
from gpucari._study.names import plain
from gpucari._support.arrays import on_host

_NO_EFFECT = ("progress", "verbose", "n_jobs")
_DIGEST_BYTES = 8
_LONGEST_TEXT = 200  # of one setting; a longer one is replaced by its digest
_MOST_WRITTEN_OUT = 1000  # values of an array, which then counts as a list of them does
_DEEPEST = 20  # levels of objects within objects
_ADDRESS = re.compile(r"0x[0-9a-fA-F]{6}")
# NumPy seeds a generator with 128 bits from the system if the user gives no seed.
_LEAST_SYSTEM_SEED = 2**96

# The ids of the objects around the one in hand, which may hold any of them again.
_Holders = tuple[int, ...]


class Identity(NamedTuple):
    """A digest, and the settings behind it as text, so that a refusal can name the change."""

    digest: str  # the module, a colon, and hexadecimal digits
    settings: dict[str, str]

    def matches(self, stored: str) -> bool:
        """Compare with a stored digest. The script that is run has no module, and fits any."""
        module, _, digits = self.digest.rpartition(":")
        stored_module, _, stored_digits = stored.rpartition(":")
        return digits == stored_digits and (
            module == stored_module or "" in (module, stored_module)
        )


def identity_of(thing: Any, **more: str) -> Identity:
    """Describe a function, a partial or an estimator, together with `more` settings."""
    core, arguments, defaults = _parts(thing)
    module = _public_module(core)
    # The user's own script may define a function with the name of one of ours.
    name = f"gpucari.{_name(core)}" if module.startswith("gpucari.") else _name(core)
    changed = _changed(arguments, defaults, ())
    digits = _digest(ascii([name, sorted(more.items()), sorted(changed.items())]).encode())
    shown = {key: _text(value, ()) for key, value in defaults.items() if key in arguments}
    shown = {key: text for key, text in shown.items() if key not in _NO_EFFECT}
    return Identity(f"{module}:{digits}", {"name": name, **more, **shown, **changed})


def content_digest(table: Any) -> str:
    """Digest the values of an array, a sparse table or a frame."""
    if is_sparse(table):
        entries = table.tocoo().tocsr()
        parts = entries.shape, entries.indptr.astype(np.int64), entries.indices.astype(np.int64)
        return _digest(" ".join(map(content_digest, (*parts, entries.data))).encode())
    if np.ma.is_masked(table):
        return _digest((content_digest(table.mask) + content_digest(table.compressed())).encode())
    array = np.ascontiguousarray(on_host(table))
    if array.dtype.kind not in "biufc":
        return _digest(ascii([array.shape, [_text(x, ()) for x in array.flat]]).encode())
    return _digest(f"{array.shape} {array.dtype}".encode(), array.reshape(-1).data)


def _digest(*parts: Any) -> str:
    digest = hashlib.blake2b(digest_size=_DIGEST_BYTES)
    for part in parts:
        digest.update(part)
    return digest.hexdigest()


def _is_function(value: Any) -> bool:
    """Tell a function or a class from an object that can be called."""
    return callable(value) and isinstance(getattr(value, "__name__", None), str)


def _name(core: Any) -> str:
    return str(getattr(core, "__qualname__", core.__name__))


def _public_module(core: Any) -> str:
    """Return a module's name without its private parts, which a release may rename."""
    parts = str(getattr(core, "__module__", None) or "").split(".")
    return ".".join(part for part in parts if not part.startswith("_"))


def _parts(thing: Any) -> tuple[Any, dict[str, Any], dict[str, Any]]:
    """Return the function or class behind something, its arguments, and their defaults."""
    if isinstance(thing, functools.partial):
        core, arguments, defaults = _parts(thing.func)
        return core, arguments | _bound_arguments(thing), defaults | _defaults(thing.func)
    if inspect.ismethod(thing):
        return thing, {"self": thing.__self__}, {}
    if _is_function(thing):
        return thing, {}, {}
    return type(thing), _parameters(thing), _defaults(type(thing))


def _signature(function: Any) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters
    except (TypeError, ValueError):  # it has none
        return {}


def _defaults(function: Any) -> dict[str, Any]:
    defaults = {name: x.default for name, x in _signature(function).items()}
    if dataclasses.is_dataclass(function):
        fields = (x for x in dataclasses.fields(function) if callable(x.default_factory))
        defaults |= {x.name: x.default_factory() for x in fields}  # type: ignore[operator]
    return {name: x for name, x in defaults.items() if x is not inspect.Parameter.empty}


def _bound_arguments(partial: functools.partial) -> dict[str, Any]:
    """Name a partial's arguments, so that it does not matter how they were passed."""
    kinds = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD
    names = [name for name, x in _signature(partial.func).items() if x.kind in kinds]
    names += [f"argument {i + 1}" for i in range(len(names), len(partial.args))]
    return dict(zip(names, partial.args, strict=False)) | partial.keywords


def _parameters(instance: Any) -> dict[str, Any]:
    """Return what an object keeps under the names of its constructor's arguments."""
    with contextlib.suppress(Exception):  # most objects are no estimators
        return dict(instance.get_params(deep=False))
    parameters = {}
    for name in _signature(type(instance)):
        with contextlib.suppress(Exception):  # it is absent, or a property that fails
            parameters[name] = getattr(instance, name)
    return parameters


def _changed(
    arguments: dict[str, Any], defaults: dict[str, Any], holders: _Holders
) -> dict[str, str]:
    """Describe the arguments that differ from their defaults, and that can change a result."""
    changed = {}
    for name, value in arguments.items():
        text = _text(value, holders)
        is_default = name in defaults and text == _text(defaults[name], holders)
        if not is_default and name not in _NO_EFFECT:
            changed[name] = text
    return changed


def _text(value: Any, holders: _Holders) -> str:
    """Return short text that is the same in every process for equal values."""
    if id(value) in holders or len(holders) > _DEEPEST:
        return "..."
    text = _whole_text(value, (*holders, id(value)))
    return text if len(text) <= _LONGEST_TEXT else _digest(ascii(text).encode())


def _whole_text(value: Any, holders: _Holders) -> str:
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return repr(int(value))
    if isinstance(value, str | bytes | int | float | np.generic | None):
        scalar = plain(value)
        return str(scalar) if isinstance(scalar, np.generic) else repr(scalar)
    if isinstance(value, Mapping | set | frozenset):
        members = value.items() if isinstance(value, Mapping) else value
        return f"{{{', '.join(sorted(_text(member, holders) for member in members))}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(_text(member, holders) for member in value)}]"
    if isinstance(value, np.random.Generator):
        # Its state changes as the user's function draws from it, and its seed does not.
        return _text(value.bit_generator.seed_seq, holders)
    if isinstance(value, np.random.SeedSequence):
        is_unseeded = isinstance(value.entropy, int) and value.entropy >= _LEAST_SYSTEM_SEED
        return "seed" + _text([None if is_unseeded else value.entropy, value.spawn_key], holders)
    if isinstance(value, np.random.RandomState):
        return _text(value.get_state(), holders)
    if not _is_function(value) and (is_sparse(value) or hasattr(value, "__array__")):
        with contextlib.suppress(Exception):  # it may refuse to become an array
            return _text_of_array(value, holders)
    return _text_of_object(value, holders)


def _text_of_array(value: Any, holders: _Holders) -> str:
    if is_sparse(value):
        return content_digest(value)
    array = value if isinstance(value, np.ndarray) else np.asarray(on_host(value))
    text = (
        _text(array.tolist(), holders) if array.size <= _MOST_WRITTEN_OUT else content_digest(array)
    )
    for axis in ("index", "columns"):
        keys: Any = getattr(value, axis, None)
        if hasattr(keys, "__len__"):
            text += f" {axis} {_text(list(keys), holders)}"
    return text


def _text_of_object(value: Any, holders: _Holders) -> str:
    if inspect.ismodule(value):
        return value.__name__
    core, arguments, defaults = _parts(value)
    if not arguments and not callable(value):
        shown = repr(value)  # as for a path, a date or a range
        if not _ADDRESS.search(shown) and str(id(value)) not in shown:
            return shown
    if hasattr(value, "row_labels_"):  # a fit that serves as a start
        arguments["labels"] = value.row_labels_, getattr(value, "column_labels_", None)
    changed = sorted(_changed(arguments, defaults, holders).items())
    return f"{_name(core)}({', '.join(f'{name}={text}' for name, text in changed)})"
