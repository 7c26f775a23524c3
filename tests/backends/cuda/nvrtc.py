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
from gpucari._backends.cuda.launches import FEW, lanes_for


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


class _Listing:
    """A kernel's sm_86 instructions, with the ranges that its branches repeat or skip."""

    def __init__(self, name):
        log, cubin = compile_cuda(13, device.source(), [name], 86)
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder) / "kernel.cubin").write_bytes(cubin)
            listing = subprocess.check_output([find_tool("bin/nvdisasm"), "-c", path], text=True)
        self.code, places = [], {}
        for place, text in re.findall(r"^(\.L\w+):|/\*[0-9a-f]{4,}\*/\s+(.*?);", listing, re.M):
            if place:
                places[place] = len(self.code)
            else:
                self.code.append(text)
        found = (re.search(r"BRA.*\((\.L\w+)\)", text) for text in self.code)
        jumps = [(i + 1, places[jump[1]]) for i, jump in enumerate(found) if jump]
        # Code past the exit serves a divergent warp, and jumps back without being a loop.
        back = (range(target, after) for after, target in jumps if target < after)
        self.loops = [x for x in back if not self.count(x, "EXIT")]
        self.skips = [range(after, target) for after, target in jumps if target > after]
        self.registers = int(re.search(r"Used (\d+) registers", log)[1])

    def count(self, part, word):
        return sum(word in self.code[i] for i in part)

    def shortest(self, parts, *words):
        return min((x for x in parts if all(self.count(x, word) for word in words)), key=len)


def cost_of_a_pair(label, k, n=1000):
    """Count the instructions of ARI for up to 1,024 items against a reference, in the listing.

    A warp takes 32 pairs, so code outside the loop over them counts a 32nd. The rows follow one
    another in memory. More than 8 clusters are counted for aligned rows of bytes only.
    """
    if k <= FEW:
        layout, lanes = 0 if label != "u8" else 1 if n % 8 else 2, lanes_for(n)
        listing = _Listing(f"count_few<{label}, {label}, {k}, {layout}, {lanes}, 1, 0>")
        return Cost(_rounds_of_few(listing, k, lanes).sum() / 32, listing.registers)
    listing = _Listing(f"count_packed<{label}, {label}, {-(-k // 2) | 1}, 2, 0>")
    return Cost(_rounds_of_packed(listing, k, n).sum() / 32, listing.registers)


def _rounds_of_few(listing, k, lanes):
    """Return how often each instruction is issued for 32 pairs, each of so many lanes.

    A loop that reads labels one by one makes four rounds. Any other loop is unrolled, or clears or
    adds up the tables, for which a quarter of a table's words is more rounds than it makes.
    Unaligned rows are counted as if read both ways, though only the first and last go one by one.
    """
    rounds, loops = np.ones(len(listing.code)), listing.loops
    rounds[listing.shortest(loops, "POPC")] *= lanes
    for loop in loops:
        innermost = not any(x != loop and x[0] in loop and x[-1] in loop for x in loops)
        if innermost and not listing.count(loop, "POPC"):
            rounds[loop] *= 4 if listing.count(loop, "LDG") else (k * k + 2 * k + 4) // 4
    return rounds


def _rounds_of_packed(listing, k, n):
    """Return how often each instruction is issued. Both arms of most branches are counted."""
    rounds, loops, skips = np.ones(len(listing.code)), listing.loops, listing.skips
    pair = listing.shortest(loops, "ATOMS", "LDS", "STG")
    rounds[pair] = 32
    for loop in loops:
        if listing.count(loop, "STS") and not listing.count(loop, "ATOMS"):
            clears = -(-(k + 3) * (k // 2 + 2) // (32 * listing.count(loop, "STS")))
            rounds[loop] *= -(-k // device.ROWS_AT_ONCE) if loop[0] in pair else clears
    inside = [x for x in skips if x[0] in pair and x[-1] in pair]
    rounds[listing.shortest(inside, "MUFU")] = 0  # the division that only all pairs need
    # The reference's sizes are added up for the first pair alone.
    sizes = (x for x in inside if listing.count(x, "LDS") and not listing.count(x, "STS"))
    rounds[max(sizes, key=len)] = -(-k // 32)
    # Each 256 items have their own eight atomics, which a shorter pair skips.
    if idle := 32 - 8 * -(-n // 256):
        rounds[min((x for x in inside if listing.count(x, "ATOMS") == idle), key=len)] = 0
    return rounds
