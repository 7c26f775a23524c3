"""What each kernel of a call costs, counted by running the backend on the compiled code."""

import contextlib
import functools
import re
import sys
from typing import NamedTuple
from unittest import mock

from gpucari._backends import loading
from gpucari._backends.cuda import device
from tests.backends.cuda import nvrtc
from tests.backends.cuda.emulator import cupy as emulator
from tests.backends.cuda.ptx.grid import WARP, Grid
from tests.backends.cuda.ptx.parsing import parse

# The limits of one multiprocessor of sm_86, which are in the CUDA programming guide.
_MOST_WARPS = 48
_REGISTERS = 2**16
_REGISTER_STEP = 8
_SHARED_BYTES = 100 * 1024
_RESERVED_BYTES = 1024  # for each block


class Cost(NamedTuple):
    """One launch, as compiled for sm_86."""

    kernel: str
    instructions: int  # of PTX, added up over the warps that issue them
    registers: int  # of a thread
    shared_bytes: int  # of a block

    @property
    def resident_warps(self):
        """The warps that one multiprocessor has room for."""
        registers = -(-self.registers // _REGISTER_STEP) * _REGISTER_STEP
        by_registers = _REGISTERS // (registers * device.THREADS)
        by_memory = _SHARED_BYTES // (self.shared_bytes + _RESERVED_BYTES)
        return min(min(by_registers, by_memory) * device.THREADS // WARP, _MOST_WARPS)


class _Kernel:
    def __init__(self, source, name):
        compiled = nvrtc.compile_cuda(13, source, [name], 86)
        self.name = name
        self.program = parse(compiled.ptx)
        self.registers = int(re.search(r"Used (\d+) registers", compiled.log)[1])

    def run(self, grid, block, arguments, shared_bytes, _limits):
        issued = Grid(self.program, *grid, *block, arguments, shared_bytes).run()
        return Cost(self.name, int(issued.sum()), self.registers, shared_bytes)


@functools.cache
def _compile_kernels(source, _options, names):
    return {name: _Kernel(source, name) for name in names}


@contextlib.contextmanager
def counted_launches():
    """Let the cuda backend run on one multiprocessor. Yield a list that gets each launch's cost."""
    machine = emulator.Machine()
    machine.limits |= {"MultiProcessorCount": 1, "MaxGridDimX": 2**16}
    process = loading._Process()
    process.installed = list(loading.NAMES)
    before = sys.modules.get("cupy")
    with (
        mock.patch.object(emulator, "machine", machine),
        mock.patch.object(emulator.kernels, "compile_kernels", _compile_kernels),
        mock.patch.object(loading, "_process", process),
    ):
        sys.modules["cupy"] = emulator
        device._gpu.cache_clear()
        try:
            yield machine.launches
        finally:
            device._gpu.cache_clear()
            del sys.modules["cupy"]
            if before:
                sys.modules["cupy"] = before
