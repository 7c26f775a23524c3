"""The kernels compile with the real NVRTC, which needs no GPU."""

import re

import pytest

from gpucari._backends.cuda import device
from gpucari._backends.cuda.evaluation import kernel_of
from gpucari._indices.requests import as_request
from tests.backends.cuda import nvrtc
from tests.support import CO, PLAIN, require_cuda_tool

OTHER_TYPES = (
    "summarize_pairs<u8, u64>",
    "summarize_pairs<u64, u64>",
    "summarize_pairs<u16, u32>",
    "count_dense<u64, u8>",
    "transpose<u16>",
    "narrow<float>",
    "narrow<signed char>",
    "draw_walk<u16>",
)


@pytest.mark.parametrize(
    ("version", "architecture"), [(12, 60), (12, 70), (13, 75), (13, 90), (13, 120)]
)
def test_every_kernel_compiles_without_spills(version, architecture):
    require_cuda_tool(
        not nvrtc.find_nvrtc(version) and f"needs NVRTC {version}, from the dev extra"
    )
    requests = as_request(CO), as_request(PLAIN, "geometric").dropping_on([0])
    formulas = dict(kernel_of(request.program) for request in requests)
    names = (*device.KERNELS, *OTHER_TYPES, *(f"{name}<0>" for name in formulas))
    log = nvrtc.compile_cuda(
        version, device.source() + "".join(formulas.values()), names, architecture
    ).log
    assert "warning" not in log.replace("nvrtc: warning: Architectures prior", "")
    assert log.count("Compiling entry function") == len(names)
    assert set(re.findall(r"stack frame, (.*)", log)) == {
        "0 bytes spill stores, 0 bytes spill loads"
    }


@pytest.mark.parametrize(("label", "most"), [("u8", 10), ("u64", 20)])
def test_the_inner_loop_is_short_and_loads_vectors(label, most):
    found = nvrtc.find_nvrtc(13) and nvrtc.find_tool("bin/nvdisasm")
    require_cuda_tool(not found and "needs NVRTC and nvdisasm, from the dev extra")
    loops = nvrtc.inner_loops(label)
    assert max(map(len, loops)) <= 32 * most
    assert {".128" in x for x in loops[0] if "LDG" in x} == {True}
