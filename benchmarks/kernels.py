"""What the CUDA kernels do for a call, counted in the tests' emulator. Nothing here is a timing."""

import contextlib
import sys
from collections.abc import Iterator
from unittest import mock

import gpucari
from benchmarks.measure import Settings, print_table
from benchmarks.workloads import WORKLOADS
from gpucari import _backends
from gpucari._backends.cuda import device
from tests.backends.cuda import nvrtc
from tests.backends.cuda.emulator import cupy as emulator
from tests.backends.cuda.emulator.kernels import missing_tool

_PROCESSORS = 2  # and a fiftieth of the pairs: each block gets as many as on 100 processors


@contextlib.contextmanager
def _emulated() -> Iterator[None]:
    with (
        mock.patch.dict(sys.modules, cupy=emulator),
        mock.patch.object(_backends.loading, "_process", _backends.loading._Process()),
    ):
        emulator.machine.limits |= {"MultiProcessorCount": _PROCESSORS, "MaxGridDimX": 2**31 - 1}
        device._gpu.cache_clear()
        _backends.loading.require("cuda")
        yield
    device._gpu.cache_clear()


def kernels(_: Settings) -> None:
    """Count bytes, atomics, barriers, launches and synchronisations for labels on the device."""
    if problem := missing_tool():
        print(f"\nThe kernels were not counted: {problem}")
        return
    lines, machine = [], emulator.machine
    with _emulated():
        for name, workload in WORKLOADS.items():
            pairs = workload.pairs * _PROCESSORS // 100
            a, b = (tuple(map(emulator.asarray, x)) for x in workload._replace(pairs=pairs).draw())
            machine.launches.clear()
            machine.downloads = machine.operations = 0
            gpucari.cari(a, b, backend="cuda")
            launches, labels = (
                [x for x in machine.launches if x.kernel.startswith("summarize")],
                2 * pairs * workload.items,
            )
            lines.append(
                [
                    name,
                    f"{sum(x.bytes_read[1] for x in launches) / labels:.1f}",
                    f"{sum(x.shared_atomics for x in launches) / labels:.2f}",
                    f"{sum(x.global_atomics for x in launches) / pairs:.0f}",
                    f"{sum(x.barriers for x in launches) / pairs:.1f}",
                    len(machine.launches) + machine.operations,
                    machine.downloads,
                ]
            )
    header = "Workload, Bytes read a label, Shared atomics a label, Global atomics a pair"
    header += ", Barriers a pair, Launches, Synchronisations"
    print_table("CUDA counts for cari of int64 labels (emulated)", header.split(", "), lines)


def instructions(_: Settings) -> None:
    """Count the instructions of the inner loop in the compiled code."""
    if not (nvrtc.find_nvrtc(13) and nvrtc.find_tool("bin/nvdisasm")):
        print("\nThe instructions were not counted: that needs the dev extra")
        return
    loops = {f"{bits} bits": nvrtc.inner_loops(f"u{bits}")[-1] for bits in (8, 16, 32, 64)}
    print_table(
        "The longest inner loop for up to 6 x 6 clusters on sm_86, for each item",
        ["Labels", "Instructions", "Of those, population counts", "Loads"],
        (
            [name, *(f"{sum(word in x for x in loop) / 32:.2f}" for word in ("", "POPC", "LDG"))]
            for name, loop in loops.items()
        ),
    )
