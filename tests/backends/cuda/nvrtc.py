"""The real CUDA compilers, and the disassembler, as pip installs them. None needs a GPU."""

import ctypes
import importlib.util
import re
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpucari._backends.cuda import device


def find_tool(pattern):
    """Return a file of NVIDIA's packages, or None."""
    spec = importlib.util.find_spec("nvidia")
    folders = spec.submodule_search_locations if spec else []
    return next((path for folder in folders for path in Path(folder).glob(f"*/{pattern}")), None)


def find_nvrtc(version):
    return find_tool(f"lib/libnvrtc.so.{version}")


class Compiled(NamedTuple):
    log: str
    cubin: bytes


def compile_cuda(version, code, names, architecture):
    """Compile as CuPy does, and return the assembler's report with the binary."""
    path = find_nvrtc(version)
    for builtins in path.parent.glob(f"libnvrtc-builtins.so.{version}*"):
        ctypes.CDLL(str(builtins))
    nvrtc, program, size = ctypes.CDLL(str(path)), ctypes.c_void_p(), ctypes.c_size_t()
    nvrtc.nvrtcCreateProgram(ctypes.byref(program), code.encode(), b"kernels.cu", 0, None, None)
    for name in names:
        nvrtc.nvrtcAddNameExpression(program, name.encode())
    # A result from the compiler's cache would come without the report.
    added = "-ftz=true", f"-arch=sm_{architecture}", "--ptxas-options=-v", "--no-cache"
    options = [option.encode() for option in (*device.OPTIONS, *added)]
    status = nvrtc.nvrtcCompileProgram(
        program, len(options), (ctypes.c_char_p * len(options))(*options)
    )

    def fetch(what):
        nvrtc[f"nvrtcGet{what}Size"](program, ctypes.byref(size))
        nvrtc[f"nvrtcGet{what}"](program, buffer := ctypes.create_string_buffer(size.value))
        return buffer.raw

    log = fetch("ProgramLog").decode()
    assert status == 0, log
    return Compiled(log, fetch("CUBIN"))


class Cost(NamedTuple):
    instructions: float  # that a warp issues
    registers: int


def cost_of_a_pair(label, k):
    """Count the sm_86 instructions of ARI for 1,000 items against a reference, in the listing.

    A warp takes 32 pairs. So the loop over them counts once, and all other code a 32nd. A loop that
    reads labels one by one makes four rounds. Any other loop is unrolled, or clears or adds up the
    tables, for which a quarter of a table's words is more rounds than it makes.
    """
    name = f"count_few<{label}, {label}, {k}, {2 if label == 'u8' else 0}, 1, 0>"
    log, cubin = compile_cuda(13, device.source(), [name], 86)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "kernel.cubin").write_bytes(cubin)
        listing = subprocess.check_output([find_tool("bin/nvdisasm"), "-c", path], text=True)
    code, places, loops = [], {}, []
    for place, text in re.findall(r"^(\.L\w+):|/\*[0-9a-f]{4,}\*/\s+(.*?);", listing, re.M):
        if place:
            places[place] = len(code)
            continue
        code.append(text)
        if (jump := re.search(r"BRA.*\((\.L\w+)\)", text)) and jump[1] in places:
            loops.append(range(places[jump[1]], len(code)))

    def has(loop, word):
        return any(word in code[i] for i in loop)

    rounds = np.ones(len(code))
    rounds[min((loop for loop in loops if has(loop, "POPC")), key=len)] *= 32
    for loop in loops:
        innermost = not any(x != loop and x[0] in loop and x[-1] in loop for x in loops)
        if innermost and not has(loop, "POPC"):
            rounds[loop] *= 4 if has(loop, "LDG") else (k * k + 2 * k + 4) // 4
    return Cost(rounds.sum() / 32, int(re.search(r"Used (\d+) registers", log)[1]))
