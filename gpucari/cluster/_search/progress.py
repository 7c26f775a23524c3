"""Telling the user how far a search has come."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any


class Progress:
    """What a search reports to. This one shows nothing."""

    def begin(self, unit: str, total: int | None = None) -> None:
        """Start to count another kind of work, of which the `total` may be unknown."""

    def advance(self, count: int) -> None:
        """Count some finished work. Any thread may call this."""

    def describe_by(self, describe: Callable[[float], str]) -> None:
        """Take the function that puts what is `found` into words."""

    def found(self, gain: float) -> None:
        """Note what the best fit so far has gained over a single block."""

    def say(self, text: str) -> None:
        """Show some text beside the count."""


SILENT = Progress()


class _Bar(Progress):
    """A tqdm bar for each kind of work, of which only the present one moves."""

    def __init__(self) -> None:
        self._describe: Callable[[float], str] = str
        self._lock = threading.Lock()
        self._bar: Any = None
        self._text = ""

    def begin(self, unit: str, total: int | None = None) -> None:
        from tqdm.auto import tqdm

        self.close()
        self._bar = tqdm(total=total, unit=f" {unit}", desc=f"{unit}s", postfix=self._text or None)

    def advance(self, count: int) -> None:
        with self._lock:
            self._bar.update(count)

    def describe_by(self, describe: Callable[[float], str]) -> None:
        self._describe = describe

    def found(self, gain: float) -> None:
        self.say(self._describe(gain))

    def say(self, text: str) -> None:
        with self._lock:
            self._text = text
            self._bar.set_postfix_str(text, refresh=False)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


class CountOnly(Progress):
    """Adds the work of an inner search to the count of an outer one, which describes it itself."""

    def __init__(self, outer: Progress) -> None:
        self._outer = outer

    def advance(self, count: int) -> None:
        """Count some finished work."""
        self._outer.advance(count)


@contextlib.contextmanager
def reporting(shown: bool) -> Iterator[Progress]:
    """Yield a progress that is `shown` on standard error, or a silent one."""
    if not shown:
        yield SILENT
        return
    with contextlib.closing(_Bar()) as bar:
        yield bar
