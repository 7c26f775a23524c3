"""Catching the warnings of each fit, so that many fits can get one warning of each kind."""

import contextlib
import contextvars
import re
import threading
import warnings
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

from gpucari._support.warning import Notice

Place = TypeVar("Place")

_NUMBER = re.compile(r"\d[\d.,]*(e[-+]?\d+)?")
_caught = contextvars.ContextVar[list[Notice] | None]("caught", default=None)


class _Catcher:
    """Sends each warning to the list of the thread that gave it.

    Python keeps its handler of warnings for the whole process, and joblib may run fits on threads.
    So the first fit to begin sets the handler, and only the last one to end restores it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._n_fits = 0
        self._restore = contextlib.ExitStack()

    @contextlib.contextmanager
    def __call__(self) -> Iterator[list[Notice]]:
        notices: list[Notice] = []
        with self._lock:
            if not self._n_fits:
                self._set_handler()
            self._n_fits += 1
        token = _caught.set(notices)
        try:
            yield notices
        finally:
            _caught.reset(token)
            with self._lock:
                self._n_fits -= 1
                if not self._n_fits:
                    self._restore.close()

    def _set_handler(self) -> None:
        self._restore.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", append=True)  # the user's own filters come first
        show = warnings.showwarning

        def catch(message: Any, category: type[Warning], *details: Any, **more: Any) -> None:
            notices = _caught.get()
            if notices is None:
                show(message, category, *details, **more)
            else:
                notices.append(Notice(category, str(message)))

        warnings.showwarning = catch


catching_warnings = _Catcher()


def one_of_each_kind(notices: Iterable[Notice]) -> list[Notice]:
    """Drop the repeats among the warnings of one fit."""
    return [of_kind[None] for of_kind in by_kind([(None, notices)])]


def by_kind(fits: Iterable[tuple[Place, Iterable[Notice]]]) -> list[dict[Place, Notice]]:
    """Return, for each kind of warning, the first one of every fit that gave it.

    Two warnings are of one kind if they differ only in their numbers.
    """
    kinds: dict[tuple[type[Warning], str], dict[Place, Notice]] = {}
    for place, notices in fits:
        for notice in notices:
            kind = notice.category, _NUMBER.sub("0", notice.text)
            kinds.setdefault(kind, {}).setdefault(place, notice)
    return list(kinds.values())
