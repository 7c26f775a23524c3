"""The kernels compile with the real NVRTC, which needs no GPU."""

import re

import pytest

from gpucari._backends.cuda import device
from gpucari._backends.cuda.evaluation import kernel_of
from gpucari._indices.requests import as_request
from tests.backends.cuda import nvrtc
from tests.backends.cuda.test_backend import KERNEL_NAMES
from tests.support import CO, PLAIN, require_cuda_tool

# Each kernel, with the parameters that ask the most of the compiler and those that are usual.
KERNELS = """count_few<u8,u8,5,2,32,1,0> count_few<u8,u8,8,1,32,0,31>
    count_few<i64,i64,8,0,32,0,31> count_few<u8,u8,5,1,4,1,0> count_few<u8,u8,5,1,4,0,31>
    count_few<u16,int,3,0,32,1,64> count_packed<u8,u8,32,2,0> count_packed<u8,u8,32,1,1>
    count_packed<u8,u8,32,1,63> count_packed<i64,i64,32,0,3> count_packed<i64,i64,128,0,63>
    count_packed<u8,u8,128,2,64> count_global<int,u8,int> count_global<u8,u64,i64>
    count_perturbed<0,1> count_perturbed<1,47> count_all_pairs<5,0> count_all_pairs<8,31>
    pack_masks<i64> count_sparse<i64> sum_margins<int> sum_tables<int,9> sum_tables<i64,1>
    expect_tables<int> match_tables<int> match_tables<i64> sum_majorities<i64> find_bounds<float>
    to_bytes<double> renumber<u64> draw_perturbed<u8> draw_independent<u8> draw_shuffled<u32>
    draw_walk<u16>""".split()


# The first card of each version is the oldest that it can compile for.
@pytest.mark.parametrize(
    ("version", "architecture"), [(12, 50), (12, 60), (12, 61), (13, 75), (13, 90), (13, 120)]
)
def test_every_kernel_compiles_without_spills(version, architecture):
    require_cuda_tool(
        not nvrtc.find_nvrtc(version) and f"needs NVRTC {version}, from the dev extra"
    )
    requests = as_request(CO), as_request(PLAIN, "geometric").dropping_on([0])
    formulas = dict(kernel_of(request.program) for request in requests)
    names = (*KERNELS, *(f"{name}<0>" for name in formulas))
    log = nvrtc.compile_cuda(
        version, device.source() + "".join(formulas.values()), names, architecture
    ).log
    assert "warning" not in log.replace("nvrtc: warning: Architectures prior", "")
    assert log.count("Compiling entry function") == len(names)
    assert set(re.findall(r"stack frame, (.*)", log)) == {
        "0 bytes spill stores, 0 bytes spill loads"
    }


def test_that_list_has_every_kernel():
    assert {name.partition("<")[0] for name in KERNELS} == set(KERNEL_NAMES)
