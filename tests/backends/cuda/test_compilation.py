"""The kernels compile with the real NVRTC, which needs no GPU."""

import re

import pytest

from gpucari._backends.cuda import device
from tests.support import require_cuda_tool


@pytest.fixture(scope="module")
def nvrtc():
    try:
        from cuda.bindings import nvrtc

        nvrtc.nvrtcVersion()
    except (ImportError, RuntimeError, OSError):
        require_cuda_tool("needs NVRTC and cuda-bindings, from the dev extra")
    return nvrtc


@pytest.mark.parametrize("architecture", [75, 80, 90, 120])
def test_every_kernel_compiles_without_spills(nvrtc, architecture):
    _, program = nvrtc.nvrtcCreateProgram(device.source().encode(), b"kernels.cu", 0, [], [])
    for name in device.KERNELS:
        nvrtc.nvrtcAddNameExpression(program, name.encode())
    added = "-ftz=true", f"-arch=sm_{architecture}"  # as CuPy does
    # A result from the compiler's cache would come without the assembler's report.
    report = "--ptxas-options=-v", *["--no-cache"] * (nvrtc.nvrtcVersion()[1:] >= (12, 9))
    options = [option.encode() for option in (*device.OPTIONS, *added, *report)]
    (status,) = nvrtc.nvrtcCompileProgram(program, len(options), options)
    log = bytearray(nvrtc.nvrtcGetProgramLogSize(program)[1])
    nvrtc.nvrtcGetProgramLog(program, log)
    log = log.decode()
    assert status == 0, log
    assert "warning" not in log
    spills = dict(re.findall(r"properties for (\S+)\n.*stack frame, (.*)", log))
    for name in device.KERNELS:
        symbol = nvrtc.nvrtcGetLoweredName(program, name.encode())[1].decode()
        assert spills[symbol] == "0 bytes spill stores, 0 bytes spill loads", name
    assert log.count("Compiling entry function") == len(device.KERNELS)
