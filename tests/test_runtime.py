"""Backend selection, threads, forks, interruption, memory and the compiled code's cache."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import gpucari
from gpucari._threads import run_tasks, thread_count
from tests.support import PLAIN, assert_same_bits, noisy, peak_bytes, run_python

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork and POSIX signals")


def test_import_is_light():
    done = run_python("import sys, gpucari; print(*sys.modules)")
    heavy = {"numba", "cupy", "matplotlib", "scipy", "sklearn", "pandas", "dask", "tqdm"}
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


def test_thread_settings(monkeypatch):
    monkeypatch.delenv("GPUCARI_NUM_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "3,1")
    assert thread_count() == 3
    monkeypatch.setenv("GPUCARI_NUM_THREADS", "5")
    assert thread_count() == 5
    monkeypatch.setenv("GPUCARI_NUM_THREADS", "many")
    with pytest.raises(ValueError, match="GPUCARI_NUM_THREADS"):
        thread_count()


def test_same_bits_for_any_thread_count_and_from_any_thread(host_backend, rng, monkeypatch):
    a, batch = noisy(rng, 2500, 600, 7)
    monkeypatch.setenv("GPUCARI_NUM_THREADS", "1")
    expected = gpucari.score(a, batch, PLAIN)
    monkeypatch.setenv("GPUCARI_NUM_THREADS", "5")
    with ThreadPoolExecutor(4) as pool:
        for scores in pool.map(lambda _: gpucari.score(a, batch, PLAIN), range(4)):
            assert_same_bits(scores, expected)


@posix_only
def test_forked_child(host_backend):
    run_python(
        """
        import os, signal, numpy, gpucari
        batch = numpy.random.default_rng(0).integers(5, size=(3000, 1000))
        expected = gpucari.ari(batch[0], batch)
        if (child := os.fork()) == 0:
            signal.alarm(60)
            os._exit(int((gpucari.ari(batch[0], batch) != expected).any()))
        assert os.waitpid(child, 0)[1] == 0
        """,
        GPUCARI_NUM_THREADS="3",
    )


@posix_only
def test_ctrl_c_ends_a_call_that_would_take_hours(host_backend):
    done = run_python(
        """
        import os, signal, threading, numpy, gpucari
        signal.signal(signal.SIGINT, signal.default_int_handler)
        z = numpy.arange(10**6) % 7
        gpucari.ari(z, z)
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            gpucari.ari(z, numpy.broadcast_to(z, (10**7, len(z))))
        except KeyboardInterrupt:
            print(gpucari.ari(z, z))
        """
    )
    assert done.stdout == "1.0\n"


def test_no_task_starts_after_a_failure():
    started = []

    def work(task):
        started.append(task)
        raise KeyError(task)

    with pytest.raises(KeyError, match="0"):
        run_tasks(work, range(1000), threads=3)
    assert len(started) <= 3


@pytest.mark.parametrize("dtype", ["i8", "f4"])
def test_memory_does_not_grow_with_the_batch(host_backend, rng, monkeypatch, dtype):
    monkeypatch.setenv("GPUCARI_NUM_THREADS", "1")
    a, (b,) = noisy(rng, 1, 1000, 5)

    def peak(pairs):
        batch = np.broadcast_to(b.astype(dtype), (pairs, 1000))
        return peak_bytes(lambda: gpucari.ari(a, batch)) - 8 * pairs

    assert peak(60_000) < 1.5 * peak(15_000)


def test_progress_bar(capsys):
    assert gpucari.score([0, 1], [[0, 1]] * 7, "ari", progress=True)["ari"].tolist() == [1] * 7
    assert "7/7" in capsys.readouterr().err
    assert gpucari.score([0, 1], [0, 1], "ari", progress=True) == {"ari": 1}


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="XDG_CACHE_HOME is for Linux")
def test_compiled_code_is_cached_when_the_package_is_read_only(tmp_path):
    package = tmp_path / "gpucari"
    shutil.copytree(Path(gpucari.__file__).parent, package, ignore=lambda *_: ["__pycache__"])
    (package / "_backends/numba/__pycache__").touch()  # blocks the folder even for root
    code = """
        import gpucari
        from gpucari._backends.numba.small import count_small
        assert gpucari.ari([0, 1], [1, 0]) == 1
        print(len(count_small.stats.cache_hits))
    """
    settings = {"XDG_CACHE_HOME": str(tmp_path / "cache"), "NUMBA_CACHE_DIR": None}
    assert [run_python(code, cwd=tmp_path, **settings).stdout for _ in "12"] == ["0\n", "1\n"]
    assert len(list((tmp_path / "cache").rglob("*.nbi"))) == 1  # only what was used


def test_generic_cpu(tmp_path):
    run_python(
        """
        import numpy, gpucari
        rng = numpy.random.default_rng(0)
        for n, k, dtype in [(50, 3, "i2"), (1000, 2, "u1"), (1000, 3, "i4"), (1001, 20, "i8")]:
            z = rng.integers(k, size=(9, n), dtype=dtype)
            assert (gpucari.ari(z[0], z) == gpucari.ari(z[0], z, backend="numpy")).all()
        """,
        NUMBA_CPU_NAME="generic",
        NUMBA_CACHE_DIR=str(tmp_path),
    )
