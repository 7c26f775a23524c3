"""A batch on disk, and how time grows with the pairs and with the items."""

import tempfile
from pathlib import Path

import numpy as np

import gpucari
from benchmarks.contenders import ours
from benchmarks.measure import (
    Settings,
    check_agreement,
    duration,
    peak_megabytes,
    print_table,
    race,
)
from benchmarks.workloads import WORKLOADS, Workload

_COPIES = 25  # of the noisy workload: 250,000 pairs, 4 GB


def _on_disk(settings: Settings) -> None:
    reference, candidates = WORKLOADS["noisy"].draw()
    expected, lines = np.tile(gpucari.cari(reference, candidates, backend="numpy"), _COPIES), []
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / f"{name}.npy" for name in candidates._fields]
        for path, labels in zip(paths, candidates, strict=True):
            shape = (_COPIES * len(labels), labels.shape[1])
            stored = np.lib.format.open_memmap(path, "w+", labels.dtype, shape)
            stored.reshape(_COPIES, *labels.shape)[:] = labels
            stored.flush()
            del stored
        for backend in gpucari.available_backends():

            def call(backend: str = backend) -> np.ndarray:
                mapped = tuple(map(gpucari.io.read_labels, paths))
                return gpucari.cari(reference, mapped, backend=backend)

            times, results = race({backend: call}, max(settings.rounds // 5, 1))
            check_agreement(backend, results[backend], expected)
            lines.append([backend, duration(times[backend]), f"{peak_megabytes(call):.1f} MB"])
    header = ["Backend", "Time (pages cached)", "Peak allocated beyond the result"]
    print_table("CARI of a 4 GB memory-mapped batch", header, lines)


def scale(settings: Settings) -> None:
    """Score a memory-mapped batch, and time ten times the pairs and ten times the items."""
    _on_disk(settings)
    sizes = {"base": (5000, 1000), "pairs": (50_000, 1000), "items": (5000, 10_000)}
    calls = {name: ours(gpucari.cari, *Workload(*size, 5).draw()) for name, size in sizes.items()}
    lines = []
    for backend in calls["base"]:
        times, _ = race({name: call[backend] for name, call in calls.items()}, settings.rounds)
        lines.append(
            [backend, *(f"{times[name] / times['base']:.1f}" for name in ("pairs", "items"))]
        )
    header = ["Backend", "Ten times the pairs", "Ten times the items"]
    print_table("Time relative to 5,000 pairs of 1000 x 1000", header, lines)
