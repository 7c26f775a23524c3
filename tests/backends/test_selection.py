"""Which backend runs, and what is imported for it."""

import numpy as np
import pytest

import gpucari
from gpucari._backends import choice
from gpucari.cluster import BernoulliLBM, GaussianLBM
from gpucari.cluster._em import compiled_loop
from tests.support import run_python


def test_import_is_light():
    done = run_python("import sys, gpucari; print(*sys.modules)")
    heavy = {
        "numba",
        "cupy",
        "matplotlib",
        "scipy",
        "sklearn",
        "pandas",
        "dask",
        "tqdm",
        "narwhals",
    }
    assert not heavy & set(done.stdout.split())


def test_without_extras_numpy_is_chosen_quietly():
    done = run_python(
        """
        import sys
        sys.modules["numba"] = sys.modules["cupy"] = None
        import gpucari
        print(gpucari.get_backend(), gpucari.available_backends(), gpucari.ari([0, 1], [1, 0]))
        try:
            gpucari.ari([0], [0], backend="numba")
        except RuntimeError as error:
            print(error)
        """,
        GPUCARI_BACKEND=None,
    )
    assert done.stdout.startswith("numpy ['numpy'] 1.0")
    assert "'fast' extra" in done.stdout
    assert not done.stderr


def test_a_broken_backend_steps_down_with_one_warning(tmp_path):
    (tmp_path / "numba.py").write_text("raise OSError('no such library')")
    done = run_python(
        """
        import sys, warnings
        sys.modules["cupy"] = None
        import gpucari
        warnings.simplefilter("always")
        print(gpucari.ari([0, 1], [1, 0]), gpucari.ari([0, 1], [0, 0]), gpucari.get_backend())
        """,
        cwd=tmp_path,
        GPUCARI_BACKEND=None,
    )
    assert done.stdout == "1.0 0.0 numpy\n"
    assert done.stderr.count("RuntimeWarning") == 1
    assert "no such library" in done.stderr


def test_the_environment_forces_a_backend(host_backend):
    assert gpucari.get_backend() == host_backend


def loads_numba(job):
    """Tell, after each line of a fresh script, whether Numba has been loaded."""
    lines = [f"{line}\nprint('numba' in sys.modules)" for line in job]
    start = """import sys; sys.modules["cupy"] = None
import numpy, gpucari
truth = gpucari.simulate.balanced((1000, 800), (5, 4))
study = lambda n, **x: gpucari.cari(truth, gpucari.simulate.perturb(truth, .2, n, lazy=True), **x)
runs = numpy.random.default_rng(0).integers(4, size=(100, 300))
"""
    done = run_python(start + "\n".join(lines), GPUCARI_BACKEND=None, GPUCARI_NUM_THREADS="2")
    return [word == "True" for word in done.stdout.split()]


def test_small_jobs_stay_on_numpy_and_a_large_one_does_not():
    job = [
        "gpucari.ami([0, 1, 1], [0, 0, 1]), gpucari.score_table([[1, 2]])",
        "gpucari.pairwise(runs, metric='ari'), gpucari.consensus(runs)",
        "gpucari.permutation_test(runs[0], runs[1], 'ari', n_resamples=999)",
        "study(10_000)",
        "study(100_000)",
    ]
    assert loads_numba(job) == [False, False, False, False, True]


def test_a_long_loop_of_small_calls_moves_over():
    loop = "[gpucari.ari(runs[0], runs[1]) for _ in range({})]"
    assert loads_numba([loop.format(1000), loop.format(20_000)]) == [False, True]


def test_a_named_backend_is_obeyed_for_any_size():
    assert loads_numba(["study(60_000, backend='numpy')", "study(1, backend='numba')"]) == [
        False,
        True,
    ]


def test_many_threads_keep_a_job_from_the_gpu(emulated_gpu, monkeypatch):
    chosen = []
    for threads in ("2", "64"):
        monkeypatch.setenv("GPUCARI_NUM_THREADS", threads)
        monkeypatch.delenv("GPUCARI_BACKEND", raising=False)
        monkeypatch.setattr(choice, "_started", {"numpy", "numba"})
        chosen.append(choice.choose(None, choice.estimate(choice.Work(drawn=10**10))).NAME)
    assert chosen == ["cuda", "numba"]


def test_an_unforced_fit_stays_on_the_host(emulated_gpu, monkeypatch):
    monkeypatch.delenv("GPUCARI_BACKEND")
    monkeypatch.setattr(choice, "_started", {"numpy", "cuda"})
    tables, _ = gpucari.simulate.gaussian_lbm((200, 100), np.eye(2), size=20, rng=0)
    GaussianLBM().fit_batch(tables)
    gpucari.study({"": lambda rng: (tables[0], ([0] * 200, [0] * 100))}, {"": GaussianLBM()}, 3)
    assert not emulated_gpu.products


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_work_that_no_gpu_does_goes_to_numba(emulated_gpu, monkeypatch):
    from gpucari._backends import numba

    monkeypatch.setattr(choice, "_started", {"numpy", "numba"})
    calls = []
    for module, name in ((compiled_loop, "run_em"), (numba, "summarize_tables")):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *x, f=real, n=name: (calls.append(n), f(*x))[1])
    BernoulliLBM(n_init=1).fit(np.eye(300))
    gpucari.permutation_test(np.arange(999) % 2, np.arange(999) % 3, "ari", n_resamples=99)
    assert set(calls) == {"run_em", "summarize_tables"}
