"""What a new process waits for."""

import os
import subprocess
import sys
import tempfile

from benchmarks.measure import Settings, duration, print_table

_CALL = "import gpucari; gpucari.score(([0, 1], [0]), ([1, 0], [0]), {}, backend='numba')"


def _seconds(code: str, cache: str) -> float:
    timed = f"import time; start = time.perf_counter(); {code}; print(time.perf_counter() - start)"
    environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    return float(subprocess.check_output([sys.executable, "-c", timed], env=environment))


def startup(settings: Settings) -> None:
    """Time the import, and the first call on numba with and without compiled code on disk."""
    lines = []
    for metrics in (["cari"], ["cari", "enmi"], ["cari", "coami", "nce", "row_pami"]):
        with tempfile.TemporaryDirectory() as cache:
            fresh, *later = (_seconds(_CALL.format(metrics), cache) for _ in range(6))
        lines.append([", ".join(metrics), duration(fresh), duration(sorted(later)[2])])
    header = ["Metrics", "After a fresh install", "In later processes"]
    print_table("The first call on numba, imports included", header, lines)
    rounds = [
        [_seconds(f"import {name}", "") for name in ("gpucari", "numpy")]
        for _ in range(settings.rounds)
    ]
    own, peer = (sorted(times)[len(times) // 2] for times in zip(*rounds, strict=True))
    print_table(
        "import gpucari", ["Time", "Time / import numpy"], [[duration(own), f"{own / peer:.2f}"]]
    )
