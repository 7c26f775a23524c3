"""Running tasks on a pool of threads that survives forks and Ctrl-C."""

import contextlib
import contextvars
import functools
import itertools
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

Task = TypeVar("Task")

# Inside a task that runs beside others, this holds the number of threads that it may use.
_share = contextvars.ContextVar("share", default=0)
# There, this holds an event for each call of run_tasks around it, which Ctrl-C sets.
_interruptions = contextvars.ContextVar[tuple[threading.Event, ...]]("interruptions", default=())


def thread_count() -> int:
    """Return the threads to use: GPUCARI_NUM_THREADS, else OMP_NUM_THREADS, else CPU affinity."""
    if share := _share.get():
        return share
    if setting := os.environ.get("GPUCARI_NUM_THREADS", "").strip():
        if not setting.isdecimal() or int(setting) < 1:
            raise ValueError(f"GPUCARI_NUM_THREADS must be a positive integer, not {setting!r}")
        return int(setting)
    # Other libraries own this one, so a value that means nothing here is no error.
    shared = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if shared.isdecimal() and int(shared) > 0:
        return int(shared)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextlib.contextmanager
def limited_threads(count: int) -> Iterator[None]:
    """Limit the calls inside to `count` threads, because other tasks are running beside them."""
    token = _share.set(count)
    try:
        yield
    finally:
        _share.reset(token)


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max_workers=1024, thread_name_prefix="gpucari")  # started on demand


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # a child inherits no threads


def stop_if_interrupted() -> None:
    """End a long task after Ctrl-C, which by itself reaches only the main thread."""
    if any(event.is_set() for event in _interruptions.get()):
        raise KeyboardInterrupt


def run_tasks(work: Callable[[Task], object], tasks: Iterable[Task], threads: int) -> None:
    """Call `work` on every task, on up to `threads` threads, the calling one among them.

    After a failure or Ctrl-C no new task starts. Of several errors the earliest task's is raised,
    so the message does not depend on timing.
    """
    rest = iter(tasks)
    first = list(itertools.islice(rest, threads))  # no more threads than there are tasks
    threads = len(first)
    tasks = itertools.chain(first, rest)
    if threads <= 1:
        for task in tasks:
            work(task)
        return
    queue = enumerate(tasks)
    lock = threading.Lock()
    stop = threading.Event()
    errors: dict[int, Exception] = {}

    @limited_threads(max(thread_count() // threads, 1))
    def drain() -> None:
        while not stop.is_set():
            with lock:
                numbered = next(queue, None)
            if numbered is None:
                return
            try:
                work(numbered[1])
            except Exception as error:
                errors[numbered[0]] = error
                stop.set()

    def assist() -> None:
        _interruptions.set(events)
        drain()

    helpers = []
    events = (*_interruptions.get(), threading.Event())
    try:
        with contextlib.suppress(RuntimeError):  # no thread starts during interpreter shutdown
            for _ in range(threads - 1):
                helpers.append(_pool().submit(assist))
        drain()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    except BaseException:
        stop.set()
        events[-1].set()
        wait([helper for helper in helpers if not helper.cancel()])
        raise
    if errors:
        raise errors[min(errors)]


@contextlib.contextmanager
def progress_bar(shown: bool, total: int | None, unit: str) -> Iterator[Callable[[int], Any]]:
    """Yield a function, safe on any thread, that advances a tqdm bar if one is `shown`."""
    if not shown:
        yield lambda _: None
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, unit=unit, unit_scale=(total or 0) >= 10_000) as bar:
        lock = threading.Lock()

        def advance(count: int) -> None:
            with lock:
                bar.update(count)

        yield advance
