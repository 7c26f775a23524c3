"""Simulating and scoring more co-partitions than memory holds, a chunk at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpucari._api.compare import score
from gpucari._backends.choice import Work, choose, estimate
from gpucari._backends.loading import steps_down
from gpucari._inputs.arguments import CoPartition
from gpucari._support.chunks import slices
from gpucari._support.limits import require_room
from gpucari._support.threads import progress_bar
from gpucari.simulate import perturb
from gpucari.simulate._walk import Walk
from gpucari.typing import AverageMethod, BackendName

_ITEM_BYTES = 32  # the start, its codes, a few states and their cells
_CHUNK_LABELS = 2**24  # that are held at a time
_LABELS_OF_A_RECORD = 256  # a state's record and scores take as much room as so many labels


def require_room_to_simulate(shape: tuple[int, ...], kept_bytes: int) -> None:
    """Refuse a shape that would not fit in memory beside the scores that have to be kept."""
    require_room(
        f"a study of {shape[0]:,} x {shape[1]:,}, with labels",
        (sum(shape),),
        _ITEM_BYTES,
        "ask for less, or write CSV" if kept_bytes else "ask for less",
        besides=kept_bytes,
    )


class Simulation(NamedTuple):
    """The states of a random walk from a start, or with a `share`, perturbed copies of it."""

    start: CoPartition
    length: int
    share: float | None
    axes: str

    @steps_down
    def start_backend(self, backend: BackendName | None) -> None:
        """Let the whole simulation, and not its first chunk, decide which backend to start."""
        n_labels = self.length * self._n_items()
        work = Work(labels=n_labels) if self.share is None else Work(drawn=n_labels)
        choose(backend, estimate(work._replace(tables=2 * self.length)))

    def chunks(self, seed: int) -> Iterator[tuple[range, CoPartition]]:
        """Yield some states at a time, with their numbers from 1."""
        if self.share is None:
            walk = Walk(self.start, self.axes, seed)
        else:
            copies = perturb(self.start, self.share, self.length, rng=seed, lazy=True)
        chunk_size = max(_CHUNK_LABELS // (self._n_items() + _LABELS_OF_A_RECORD), 1)
        for part in slices(self.length, chunk_size):
            numbers = range(part.start + 1, part.stop + 1)
            if self.share is None:
                yield numbers, walk.advance(len(numbers))
            else:
                yield numbers, CoPartition(copies.rows[part], copies.columns[part])

    def scores(
        self,
        seed: int,
        metrics: list[str],
        average_method: AverageMethod,
        backend: BackendName | None,
        progress: bool,
    ) -> Iterator[tuple[range, np.ndarray]]:
        """Yield the numbers of some states at a time, and their scores against the start."""
        with progress_bar(progress, self.length, self.unit) as advance:
            for numbers, states in self.chunks(seed):
                scores = score(
                    self.start, states, metrics, average_method=average_method, backend=backend
                )
                advance(len(numbers))
                yield numbers, np.column_stack(list(scores.values()))

    @property
    def unit(self) -> str:
        """What one state is called."""
        return "step" if self.share is None else "copy"

    def _n_items(self) -> int:
        return len(self.start.rows) + len(self.start.columns)
