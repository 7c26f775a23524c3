"""The real CUDA compilers, and the disassembler, as pip installs them. None needs a GPU."""

import ctypes
import importlib.util
import re
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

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


def inner_loops(label):
    """Return the sm_86 instructions of each loop that counts 32 items of a type in registers."""
    cubin = compile_cuda(13, device.source(), [f"summarize_pairs<{label}, {label}>"], 86).cubin
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "kernel.cubin").write_bytes(cubin)
        listing = subprocess.check_output([find_tool("bin/nvdisasm"), "-c", path], text=True)
    instructions, places, loops = [], {}, []
    for place, text in re.findall(r"^(\.L\w+):|/\*[0-9a-f]{4,}\*/\s+(.*?);", listing, re.M):
        if place:
            places[place] = len(instructions)
            continue
        instructions.append(text)
        if (jump := re.search(r"BRA.*\((\.L\w+)\)", text)) and jump[1] in places:
            loops.append(instructions[places[jump[1]] :])
    inner = (loop for loop in loops if not any("REDUX" in x or "ATOM" in x for x in loop))
    return sorted((loop for loop in inner if sum("POPC" in x for x in loop) >= 36), key=len)
