"""The inputs: a reference co-partition, and candidates with a share of their labels redrawn."""

from typing import NamedTuple

import numpy as np

from gpucari import CoPartition


class Workload(NamedTuple):
    """A matrix and its clusters, alike on both axes unless the columns have their own."""

    pairs: int
    items: int
    clusters: int
    redrawn: float = 0.3
    shuffled: bool = True
    columns: tuple[int, int] | None = None  # items and clusters

    def draw(self, seed: int = 0) -> tuple[CoPartition, CoPartition]:
        """Return the reference and the candidates, as int64."""
        rng = np.random.default_rng(seed)
        items, clusters = self.columns or (self.items, self.clusters)
        columns = self._replace(items=items, clusters=clusters)
        references, candidates = zip(self.draw_axis(rng), columns.draw_axis(rng), strict=True)
        return CoPartition(*references), CoPartition(*candidates)

    def draw_axis(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return a plain reference partition and its candidates."""
        reference = np.arange(self.items) * self.clusters // self.items
        if self.shuffled:
            rng.shuffle(reference)
        candidates = rng.integers(self.clusters, size=(self.pairs, self.items))
        kept = rng.random(candidates.shape, np.float32) >= self.redrawn
        np.copyto(candidates, reference, where=kept)
        return reference, candidates


WORKLOADS = {
    "noisy": Workload(10_000, 1000, 5),
    "close": Workload(10_000, 1000, 5, redrawn=0.05, shuffled=False),
    "wide": Workload(2000, 2000, 20),
    "many": Workload(2000, 1300, 50),
    "ratings": Workload(2000, 943, 50, columns=(1682, 55)),
}
ALL_PAIRS = Workload(1000, 1000, 5)
