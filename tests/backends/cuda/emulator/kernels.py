"""Compiles CUDA source with g++, and launches its kernels with a driver's checks and more."""

import ctypes
import functools
import hashlib
import itertools
import os
import shutil
import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.array_utils import byte_bounds

HERE = Path(__file__).parent
BUILD_FOLDER = (
    "GPUCARI_EMULATOR_BUILDS"  # the variable that may name a folder for this run's builds
)
_FLAGS = "-std=c++17 -O1 -fPIC -U_FORTIFY_SOURCE -fno-exceptions -ffp-contract=off".split()
_WATCHED = """-fsanitize=thread --param=tsan-distinguish-volatile=1 -fno-strict-aliasing
    --param=tsan-instrument-func-entry-exit=0 -fno-tree-loop-distribute-patterns""".split()
_seeds = itertools.count(1)
_one_grid_at_a_time = threading.Lock()


class KernelFaultError(Exception):
    """What a GPU would answer with an error, a hang or a wrong number."""


class CompileError(Exception):
    pass


class _Launch(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("entry", "slots", "regions")),
        *(
            (name, ctypes.c_longlong)
            for name in ("region_count", "blocks", "threads", "shared_bytes", "seed", "barriers")
        ),
        ("error", ctypes.c_char * 256),
    )


class Counts(NamedTuple):
    """What one launch did."""

    kernel: str
    bytes_read: list  # of each array argument
    bytes_written: int
    global_atomics: int
    shared_atomics: int
    barriers: int
    shared_bytes: int
    vectors_read: list  # of 16 bytes, from each array argument


@functools.cache
def missing_tool():
    """Say why the emulator cannot be built here, if it cannot."""
    if sys.platform != "linux" or not shutil.which("g++"):
        return "the CUDA emulator needs Linux and g++"
    command = ["g++", *_FLAGS, *_WATCHED, "-Werror", "-fsyntax-only", "-x", "c++", "-"]
    probe = subprocess.run(command, input=b"", capture_output=True, check=False)
    return "the CUDA emulator needs g++ 11 or later" if probe.returncode else None


@functools.cache
def _folder():
    return tempfile.TemporaryDirectory(prefix="emulator")


def _gxx(*arguments, source=None):
    """Run g++, unless a process that shares the build folder has already built the same."""
    folder = Path(os.environ.get(BUILD_FOLDER) or _folder().name)
    target = folder / hashlib.sha256(repr((arguments, source)).encode()).hexdigest()
    if not target.exists():
        unfinished = Path(tempfile.mkdtemp(dir=folder)) / "built"
        command = ["g++", *_FLAGS, *arguments, "-o", unfinished]
        done = subprocess.run(command, input=source, capture_output=True, text=True, check=False)
        if done.returncode:
            raise CompileError(done.stderr)
        unfinished.replace(target)
    return target


@functools.cache
def _runtime():
    return _gxx(
        "-O3",
        "-fvisibility-inlines-hidden",
        "-fno-semantic-interposition",
        "-c",
        HERE / "runtime.cpp",
    )


@functools.cache
def compile_kernels(source, options, names):
    """Return the kernels of these names."""
    exports = "".join(f"\nEXPORT({number}, {name})" for number, name in enumerate(names))
    macros = [option for option in options if option.startswith("-D")]
    flags = [*_WATCHED, *macros, "-include", HERE / "cuda.h"]
    watched = _gxx(*flags, "-c", "-x", "c++", "-", source=source + exports)
    library = ctypes.CDLL(str(_gxx("-shared", "-Wl,-Bsymbolic,-z,defs", watched, _runtime())))
    return {name: Kernel(name, library, number) for number, name in enumerate(names)}


class Kernel:
    def __init__(self, name, library, number):
        self.name, self._run_grid = name, library.run_grid
        self._entry = ctypes.cast(library[f"entry_{number}"], ctypes.c_void_p)
        describe = library[f"signature_{number}"]
        describe.restype = ctypes.c_char_p
        text = describe().decode()
        self._parameters = list(zip(text[: len(text) // 2], text[len(text) // 2 :], strict=True))

    def run(self, grid, block, arguments, shared_bytes, limits):
        """Run on arguments that are NumPy arrays, NumPy scalars or None."""
        (blocks,), (threads,) = grid, block
        for what, value, low, limit in (
            ("grid", blocks, 1, "MaxGridDimX"),
            ("block", threads, 1, "MaxThreadsPerBlock"),
            ("shared memory", shared_bytes, 0, "MaxSharedMemoryPerBlock"),
        ):
            if not low <= value <= limits[limit]:
                raise KernelFaultError(f"{self.name}: a {what} of {value} is past the limits")
        slots = self._pack(arguments)
        arrays = [
            (x, p[0])
            for x, p in zip(arguments, self._parameters, strict=True)
            if isinstance(x, np.ndarray)
        ]
        spans = [(*byte_bounds(x), 0, 0, 0, 0, x.itemsize * (kind == "p")) for x, kind in arrays]
        regions = np.array([[0] * 7, *spans], np.int64)
        addresses = self._entry, slots.ctypes.data, regions.ctypes.data
        launch = _Launch(*addresses, len(regions), blocks, threads, shared_bytes, next(_seeds))
        with _one_grid_at_a_time:
            self._run_grid(ctypes.byref(launch))
        if launch.error:
            raise KernelFaultError(f"{self.name}: {launch.error.decode()}")
        read, written, atomics, vectors = regions[1:, 2:6].T.tolist()
        shared = int(regions[0, 4]), launch.barriers, shared_bytes
        return Counts(self.name, read, sum(written), sum(atomics), *shared, vectors)

    def _pack(self, arguments):
        if len(arguments) != len(self._parameters):
            raise KernelFaultError(f"{self.name} takes {len(self._parameters)} arguments")
        slots = np.zeros(len(arguments), np.int64)
        for i, (value, (kind, size)) in enumerate(zip(arguments, self._parameters, strict=True)):
            if kind in "pc" and isinstance(value, np.ndarray):
                # A char pointer comes with strides. Any other assumes its own type, and C order.
                fits = size == "1" or (value.itemsize == int(size) and value.flags.c_contiguous)
                slots[i] = value.ctypes.data
            elif isinstance(value, np.generic):
                fits = value.dtype.str[1:] == kind + size
                slots[i : i + 1].view(value.dtype)[0] = value
            else:
                fits = kind in "pc" and value is None
            if not fits:
                raise KernelFaultError(f"{self.name}: argument {i} is no {kind}{size}: {value!r}")
        return slots
