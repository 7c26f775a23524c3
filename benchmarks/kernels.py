"""What the CUDA backend costs, as far as a machine without a GPU can tell. No kernel executes."""

import importlib.util
import json
import os
import subprocess
import sys
import tempfile
import time

import numpy as np

from benchmarks.measure import Settings, print_table
from tests.backends.cuda import nvrtc


def kernels(_: Settings) -> None:
    """Count what a call asks of the driver, with the real CuPy and an empty cache of kernels."""
    if not (importlib.util.find_spec("cupy") and nvrtc.find_tool("include/cuda_fp16.h")):
        print("\nThe host's work for the GPU was not counted: that needs the dev extra")
        return
    with tempfile.TemporaryDirectory() as cache:
        settings = {"GPUCARI_BACKEND": "cuda", "CUPY_CACHE_DIR": cache, "CUDA_CACHE_DISABLE": "1"}
        command = [sys.executable, "-m", "benchmarks.kernels"]
        lines = json.loads(subprocess.check_output(command, env=os.environ | settings))
    header = ["Job", "First call, s", "Later calls, ms", "Launches", "Copies", "Waits"]
    print_table("The host's share of a GPU job (real CuPy, no driver)", header, lines)


def _count_calls() -> None:
    from tests.backends.cuda import driverless

    cupy, gpucari = driverless.start()
    truth = gpucari.simulate.balanced((1000, 1000), (5, 5))
    copies = gpucari.simulate.perturb(truth, 0.2, 10**6, rng=0, lazy=True)
    stored = cupy.asarray(np.zeros((10_000, 1000), np.uint8))
    many = np.resize(np.arange(50, dtype=np.uint8), (10_000, 1000))
    wide = [cupy.asarray(np.zeros((10_000, n), np.int64)) for n in (943, 1682)]
    reference = gpucari.simulate.balanced((943, 1682), (50, 55))
    jobs = {
        "`cari` of a million lazy copies": lambda: gpucari.cari(truth, copies),
        "`cari` of 10,000 stored pairs": lambda: gpucari.cari(truth, (stored, stored)),
        "`ari` of 10,000 host pairs, 50 clusters": lambda: gpucari.ari(many[0], many),
        "`cari`, `enmi` and `nce` of 10,000 `int64` pairs, 50 by 55 clusters": lambda: (
            gpucari.score(reference, tuple(wide), ["cari", "enmi", "nce"])
        ),
        "`pairwise` of 10,000 partitions": lambda: gpucari.pairwise(stored, metric="ari"),
    }
    lines = []
    for name, job in jobs.items():
        seconds = []
        for _ in range(4):
            driverless.calls.clear()
            start = time.perf_counter()
            job()
            seconds.append(time.perf_counter() - start)
        counts = (driverless.calls[kind] for kind in ("launches", "copies", "waits"))
        lines.append([name, f"{seconds[0]:.1f}", f"{1000 * min(seconds):.1f}", *counts])
    print(json.dumps(lines), flush=True)
    os._exit(0)  # CuPy would free its memory after the driver's stand-in is gone


if __name__ == "__main__":
    _count_calls()
