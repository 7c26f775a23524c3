"""Reading labels from text."""

import functools
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import gpucari
from benchmarks.measure import (
    Settings,
    check_agreement,
    duration,
    peak_megabytes,
    print_table,
    race,
)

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


def barcodes(settings: Settings) -> None:
    """Time `read_labels` beside ``pandas.read_csv`` on 500,000 barcodes with text labels."""
    rng, lines = np.random.default_rng(0), []
    ids = rng.choice(list("ACGT"), (500_000, 24)).view("U24")[:, 0]
    kinds = rng.choice(["CD4 T cells", "B cells", "NK", "CD14+ monocytes"], len(ids))
    frame = pd.DataFrame({"barcode": ids, "type": kinds})
    with tempfile.TemporaryDirectory() as folder:
        for name, quoting in (("Plain", 0), ("Quoted, as R writes it", 1)):
            frame.to_csv(path := Path(folder) / "cells.csv", index=False, quoting=quoting)
            readers = {"ours": gpucari.io.read_labels, "peer": pd.read_csv}
            calls = {x: functools.partial(read, path) for x, read in readers.items()}
            times, results = race(calls, max(settings.rounds // 3, 1))
            np.testing.assert_array_equal(results["ours"].labels, kinds)
            lines.append([name, duration(times["ours"]), f"{times['ours'] / times['peer']:.1f}"])
    print_table(
        "Reading 500,000 barcodes with text labels", ["CSV", "Time", "Time / read_csv"], lines
    )


def _writers(rows: int) -> dict[str, Callable[[Path], object]]:
    import rdata
    from scipy.io import savemat

    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers(20, size=(rows, 5), dtype=np.int32), columns=list("abcde"))
    named = frame.assign(id=[f"item{i}" for i in range(rows)], e=frame.e.map("type {}".format))
    cells = pd.DataFrame(
        {"row": np.arange(rows) // 10, "column": np.arange(rows) % 1000, "count": frame.a + 1}
    )
    return {
        "labels.csv": lambda path: named.to_csv(path, index=False),
        "labels.parquet": named.to_parquet,
        "labels.rds": lambda path: rdata.write_rds(path, frame),
        "labels.mat": lambda path: savemat(path, {"runs": frame.to_numpy()}),
        "triplets.csv": lambda path: cells.to_csv(path, index=False),
    }


def file_growth(settings: Settings) -> None:
    """Compare the time and memory of reading files of 50,000 and of 500,000 lines."""
    lines, writers = [], [_writers(rows) for rows in (50_000, 500_000)]
    with tempfile.TemporaryDirectory() as folder:
        for name in writers[0]:
            read = gpucari.io.read_labels if name.startswith("labels") else gpucari.io.read_counts
            calls = {}
            for size, own in enumerate(writers):
                own[name](path := Path(folder) / f"{size}{name}")
                calls[str(size)] = functools.partial(read, path)
            short, long = race(calls, max(settings.rounds // 5, 1))[0].values()
            small, large = map(peak_megabytes, calls.values())
            lines.append([name, duration(long), f"{long / short:.1f}", f"{large / small:.1f}"])
    header = [
        "File",
        "Time for 500,000 lines",
        "Time / that of a tenth",
        "Memory / that of a tenth",
    ]
    print_table("Reading a file ten times as long", header, lines)
