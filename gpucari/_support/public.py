"""Making public objects name their public module, and not the private one that defines them."""

import sys
import typing


def publish(package: str) -> None:
    """Make `package` the ``__module__`` of what it exports, so that pickles name no private one."""
    module = sys.modules[package]
    for name in module.__all__:
        public = getattr(module, name)
        # Annotations are kept as text, so that `help` shows the aliases' names. Those of a class's
        # fields would be looked up in its new module, so they are resolved before it moves.
        if hasattr(public, "_fields") or hasattr(public, "__dataclass_fields__"):
            public.__annotations__ = typing.get_type_hints(public)
        public.__module__ = package
