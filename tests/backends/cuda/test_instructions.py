"""The compiled code gives NumPy's scores, within a budget of instructions and registers."""

import pytest

from benchmarks.instructions import MAIN_JOBS, Job
from tests.backends.cuda import nvrtc
from tests.support import require_cuda_tool


def counting_costs(job):
    """Run a job, which checks its scores, and return the costs of all but its fixed work."""
    require_cuda_tool(not nvrtc.find_nvrtc(13) and "needs NVRTC 13, from the dev extra")
    return [x for x in job.costs() if not x.kernel.startswith(("find_bounds", "evaluate"))]


@pytest.mark.parametrize(
    ("k", "n", "most"), [(5, 100, 85), (5, 1000, 307), (20, 1000, 645), (50, 1000, 896)]
)
def test_the_ari_of_bytes(k, n, most):
    job = Job(("row_ari",), "uint8", (n, 2), (k, 1))
    (cost,) = counting_costs(job)
    assert cost.instructions / job.pairs <= most
    assert cost.registers <= 80


@pytest.mark.parametrize(
    ("title", "most"),
    [("`uint8`", 3700), ("`int64`", 4700), ("Lazy copies", 4700), ("`uint8`, with NCE", 5700)],
)
def test_the_main_job(title, most):
    job = MAIN_JOBS[title]._replace(pairs=128)
    costs = counting_costs(job)
    assert sum(cost.instructions for cost in costs) / job.pairs <= most
    assert min(cost.resident_warps for cost in costs) >= 12
