"""Cutting a batch into chunks."""

from collections.abc import Callable, Iterator


def slices(total: int, size: int) -> Iterator[slice]:
    """Cut ``range(total)`` into runs of `size`."""
    return (slice(start, min(start + size, total)) for start in range(0, total, size))


def even_slices(total: int, count: int) -> Iterator[slice]:
    """Cut ``range(total)`` into at most `count` runs whose lengths differ by at most one."""
    count = min(count, total)
    return (slice(total * i // count, total * (i + 1) // count) for i in range(count))


def in_halves_if_needed(work: Callable[[slice], None], chunk: slice) -> None:
    """Call `work` on a chunk. If host or device memory runs out, go on with its halves."""
    try:
        work(chunk)
        return
    except MemoryError:
        if chunk.stop - chunk.start == 1:
            raise
    # Outside the handler, whose traceback would keep the failed attempt's arrays alive.
    middle = (chunk.start + chunk.stop) // 2
    in_halves_if_needed(work, slice(chunk.start, middle))
    in_halves_if_needed(work, slice(middle, chunk.stop))
