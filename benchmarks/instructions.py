"""The instructions that the CUDA kernels issue, counted in the compiled code. No GPU is needed."""

import re
from typing import Any, NamedTuple

import numpy as np

import gpucari
from benchmarks.measure import Settings, print_table
from gpucari._support.arrays import to_host
from tests.backends.cuda import nvrtc
from tests.backends.cuda.emulator import cupy
from tests.backends.cuda.ptx.costs import Cost, counted_launches


class Job(NamedTuple):
    """Scores of copies, with a fifth of their labels redrawn, against one reference."""

    metrics: tuple[str, ...]
    labels: str  # a dtype, or "lazy"
    items: tuple[int, int] = (943, 1682)  # the sizes of the real case in the CARI paper
    clusters: tuple[int, int] = (50, 55)
    pairs: int = 512  # enough for each warp to take several, as in a large batch
    weighted: bool = False

    def sides(self, on_device: bool) -> list[Any]:
        """Return the reference and the copies."""
        simulate = gpucari.simulate
        truth = simulate.balanced(self.items, self.clusters)
        copies = simulate.perturb(truth, 0.2, self.pairs, rng=0, lazy=self.labels == "lazy")
        if self.labels == "lazy" or not on_device:
            return [truth, copies]
        return [tuple(map(self._uploaded, side)) for side in (truth, copies)]

    def _uploaded(self, labels: np.ndarray) -> Any:
        return cupy.asarray(labels.astype(self.labels))

    def costs(self) -> list[Cost]:
        """Run the job, check its scores against NumPy's, and return the cost of each launch."""
        weights = tuple(np.arange(n) % 7 + 1 for n in self.items) if self.weighted else None
        expected = gpucari.score(*self.sides(False), self.metrics, weights=weights, backend="numpy")
        with counted_launches() as costs:
            scores = gpucari.score(*self.sides(True), self.metrics, weights=weights, backend="cuda")
            for name, values in scores.items():
                np.testing.assert_array_equal(to_host(values), expected[name])
        return costs


MAIN_JOBS = {
    "`uint8`": Job(("cari", "enmi"), "uint8"),
    "`int64`": Job(("cari", "enmi"), "int64"),
    "Lazy copies": Job(("cari", "enmi"), "lazy"),
    "`uint8`, with NCE": Job(("cari", "enmi", "nce"), "uint8"),
    "`uint8`, with weights": Job(("cari", "enmi"), "uint8", pairs=64, weighted=True),
}
ARI_JOBS = {
    f"{clusters} clusters, {name}": Job(("row_ari",), name.strip("`"), (1000, 2), (clusters, 1))
    for clusters in (5, 20, 50)
    for name in ("`uint8`", "`int64`", "lazy")
}


def _lines(jobs: dict[str, Job]) -> list[list[Any]]:
    """Return a line for each kernel of each job. The launches of one kernel are added up."""
    lines = []
    for title, job in jobs.items():
        by_kernel: dict[str, list[Cost]] = {}
        for cost in job.costs():
            by_kernel.setdefault(re.sub(r"(_\w{16})?<.*", "", cost.kernel), []).append(cost)
        for kernel, costs in by_kernel.items():
            issued = sum(cost.instructions for cost in costs) / job.pairs
            registers = max(cost.registers for cost in costs)
            shared_bytes = max(cost.shared_bytes for cost in costs)
            warps = min(cost.resident_warps for cost in costs)
            lines.append([title, f"`{kernel}`", f"{issued:,.0f}", registers, shared_bytes, warps])
    return lines


def instructions(_: Settings) -> None:
    """Count the instructions of every kernel of the main job, and of ARI."""
    if not nvrtc.find_nvrtc(13):
        print("\nThe instructions were not counted: that needs the dev extra")
        return
    header = ["Job", "Kernel", "Instructions a pair", "Registers", "Shared bytes", "Resident warps"]
    title = "CARI and ENMI of 943 x 1,682 items in 50 x 55 clusters (PTX for sm_86, counted)"
    print_table(title, header, _lines(MAIN_JOBS))
    print_table("ARI of 1,000 items (PTX for sm_86, counted)", header, _lines(ARI_JOBS))
