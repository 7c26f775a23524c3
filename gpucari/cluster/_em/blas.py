"""Keeping BLAS on one thread while any fit runs, because fits have threads of their own."""

import contextlib
import functools
import threading
from collections.abc import Iterator

from threadpoolctl import ThreadpoolController


class _SingleThreadedBlas:
    """Counts the fits that overlap, so that only the last one to end lifts the limit."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._n_fits = 0
        self._limit = contextlib.ExitStack()
        self._controller = functools.cache(ThreadpoolController)

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._n_fits:
                self._limit.enter_context(self._controller().limit(limits=1, user_api="blas"))
            self._n_fits += 1
        try:
            yield
        finally:
            with self._lock:
                self._n_fits -= 1
                if not self._n_fits:
                    self._limit.close()


single_threaded_blas = _SingleThreadedBlas()
