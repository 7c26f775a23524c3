import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from gpucari._cli import main
from tests.support import CLASSIC3, Outcome

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _default_backend(monkeypatch):
    # Tests that name no backend must not depend on whether CuPy is installed.
    monkeypatch.setenv("GPUCARI_BACKEND", "numba")


@pytest.fixture(params=["numpy", "numba"])
def host_backend(request, monkeypatch):
    monkeypatch.setenv("GPUCARI_BACKEND", request.param)
    return request.param


@pytest.fixture(params=["numpy", "numba"])
def backend(request, monkeypatch):
    """Make each backend in turn the one that calls use."""
    monkeypatch.setenv("GPUCARI_BACKEND", request.param)
    return request.param


@pytest.fixture
def rng():
    return np.random.default_rng(20)


@pytest.fixture
def classic3():
    if not (CLASSIC3 / "classic3_runs.npz").exists():
        pytest.skip("Classic3 is not distributed here; set GPUCARI_CLASSIC3 to its folder")
    return CLASSIC3


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return run
