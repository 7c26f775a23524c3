"""Reading labels from text."""

import functools
import tempfile
from pathlib import Path

import numpy as np

import gpucari
from benchmarks.measure import Settings, check_agreement, duration, print_table, race

_LABELS = 10_000_000


def files(settings: Settings) -> None:
    """Time `read_labels` beside ``numpy.loadtxt``, which is told the file's layout and type."""
    labels, lines = np.random.default_rng(0).integers(20, size=_LABELS), []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "labels.csv"
        for partitions in (1, 10, 1000):
            rows = [",".join(map(str, row)) for row in labels.reshape(-1, partitions).tolist()]
            path.write_text("\n".join([",".join(f"run{i}" for i in range(partitions)), *rows]))
            del rows
            calls = {
                "ours": lambda: gpucari.io.read_labels(path).labels,
                "peer": functools.partial(np.loadtxt, path, int, delimiter=",", skiprows=1),
            }
            times, results = race(calls, max(settings.rounds // 3, 1))
            check_agreement("read_labels and loadtxt", results["ours"], results["peer"].T, 0)
            lines.append(
                [f"{partitions:,}", duration(times["ours"]), f"{times['ours'] / times['peer']:.2f}"]
            )
    print_table("Reading 10 million labels from CSV", ["Columns", "Time", "Time / loadtxt"], lines)
