"""Threads, forks, interruption and memory."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpucari
from gpucari._support.threads import run_tasks, thread_count
from tests.support import PLAIN, assert_same_bits, noisy, peak_bytes, run_python

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork and POSIX signals")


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
