"""Making public objects name their public module, and not the private one that defines them."""

import sys


def publish(package: str) -> None:
    """Make `package` the ``__module__`` of what it exports, so that pickles name no private one."""
    module = sys.modules[package]
    for name in module.__all__:
        getattr(module, name).__module__ = package
