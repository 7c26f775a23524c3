"""Drawing a design's tables."""

import copy
import hashlib
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpucari._inputs.arguments import split_copartition
from gpucari._inputs.counts import stored_size
from gpucari._support.threads import run_tasks, thread_count

CHUNK_CELLS = 2**21  # of the tables that are held at once

# It takes a table, its truth, and whether the design has drawn from its generator.
Watch = Callable[[Any, Any, bool], None]


class Replicate(NamedTuple):
    """One table. Its arrays belong to the study alone, and users' code sees only copies."""

    design: Any  # the key
    number: int
    table: Any
    truth: Any
    seed: int  # for the methods


def draw_seed(generator: np.random.Generator) -> int:
    """Return a seed for a method, small enough for any library to take."""
    return int(generator.integers(2**31 - 1))


def is_ours(design: Any) -> bool:
    """Tell one of our simulators, which are safe on several threads and return new arrays."""
    return getattr(getattr(design, "func", None), "__module__", None) == "gpucari.simulate"


def chunks(
    title: Any,
    design: Any,
    numbers: Sequence[int],
    key: int,
    least: int,
    seconds: float,
    watch: Watch,
) -> Iterator[list[Replicate]]:
    """Draw some replicates, and yield as many at a time as are worth holding.

    A chunk has at `least` so many, and beyond that as many as are drawn in so many `seconds`.
    Each table that is not from one of our simulators is shown to `watch`.
    """
    name = int.from_bytes(hashlib.sha256(ascii(str(title)).encode()).digest()[:8])
    chunk: list[Replicate] = []

    def draw(number: int) -> None:
        generator = np.random.default_rng([key, name, number])
        seed = draw_seed(generator)
        state = generator.bit_generator.state
        drawn = design(rng=generator)
        if not (isinstance(drawn, tuple) and len(drawn) == 2 and split_copartition(drawn[1])):
            raise TypeError(f"designs[{title!r}] must return (table, (row labels, column labels))")
        if len(np.shape(drawn[0])) != 2:
            raise ValueError(f"designs[{title!r}] must draw one table, not {np.shape(drawn[0])}")
        table, truth = drawn
        if not is_ours(design):
            watch(table, truth, generator.bit_generator.state != state)
            table, truth = copy.deepcopy((table, truth))
        chunk.append(Replicate(title, number, table, truth, seed))

    def more(first: int, end: float) -> Iterator[int]:
        size = max(CHUNK_CELLS // max(stored_size(chunk[0].table), 1), least)
        for place in range(first + 1, min(first + size, len(numbers))):
            if place - first >= least and time.perf_counter() > end:
                return
            yield numbers[place]

    done = 0
    while done < len(numbers):
        end = time.perf_counter() + seconds
        try:
            draw(numbers[done])
            run_tasks(draw, more(done, end), thread_count() if is_ours(design) else 1)
        except Exception:
            if chunk and seconds < np.inf:  # a checkpoint keeps what came before the failure
                yield chunk
            raise
        yield sorted(chunk, key=lambda replicate: replicate.number)
        done += len(chunk)
        chunk.clear()
