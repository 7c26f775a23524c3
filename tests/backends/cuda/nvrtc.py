"""The real CUDA compilers, as pip installs them. Neither needs a GPU."""

import ctypes
import importlib.util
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
    ptx: str


def compile_cuda(version, code, names, architecture):
    """Compile as CuPy does, and return the assembler's report with the PTX."""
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
    return Compiled(log, fetch("PTX").decode())
