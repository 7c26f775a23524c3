"""Has the reference fill in the docstrings' shared parts, as importing gpucari does."""

import griffe

from gpucari._support.docstrings import with_parts


class SharedParts(griffe.Extension):
    """Expands every docstring as it is read from the source."""

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        """Expand one."""
        if obj.docstring:
            obj.docstring.value = with_parts(obj.docstring.value)
