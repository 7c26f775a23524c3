"""Dask arrays: any chunking, lazily, and on a cluster that loses a worker."""

import os
import signal
import time

import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster

import gpucari
from gpucari._support.threads import thread_count
from tests.support import CO, assert_same_bits, noisy


@pytest.fixture
def labels(rng):
    (z, Z), (w, W) = noisy(rng, 40, 120, 4), noisy(rng, 40, 90, 3)
    return z, w, Z, W


@pytest.mark.parametrize("chunks", [(-1, -1), (7, -1), (13, 50), ((0, 39, 1), 89)])
def test_any_chunking(labels, chunks):
    z, w, Z, W = labels
    lazy = da.from_array(Z, chunks), da.from_array(W, (11, 40))
    scores = gpucari.score((z.tolist(), w), lazy, CO)
    assert all(isinstance(value, da.Array) for value in scores.values())
    assert_same_bits(da.compute(scores)[0], gpucari.score((z, w), (Z, W), CO))
    assert np.array_equal(gpucari.pairwise(lazy).compute(), gpucari.pairwise((Z, W)))


def test_broadcasting_and_other_calls(labels):
    z, w, Z, W = labels
    x, y = da.from_array(Z, (9, 70)), da.from_array(W, (25, -1))
    for call, lazy, eager in (
        (gpucari.cari, [(x[:, None], w), (Z[:5], y[:5])], [(Z[:, None], w), (Z[:5], W[:5])]),
        (gpucari.nce, [[(z, w)], (x, y)], [[(z, w)], (Z, W)]),
        (gpucari.ami, [x[0], z.astype(str)], [Z[0], z]),
        (gpucari.ari, [x.astype(str).astype(object), z], [Z, z]),
        (gpucari.entropy, [x], [Z]),
        (gpucari.pairwise, [(x[:7], w), (Z[:1], y), "ce"], [(Z[:7], w), (Z[:1], W), "ce"]),
        (gpucari.pairwise, [x[0], z, "ari"], [Z[0], z, "ari"]),
    ):
        result, expected = call(*lazy), call(*eager)
        assert result.shape == np.shape(expected)
        assert np.array_equal(result.compute(), expected)


def test_nothing_runs_early_and_tasks_keep_to_one_thread(labels, monkeypatch):
    backend, threads = gpucari._backends.loading.require("numba"), []
    summarize = backend.summarize
    monkeypatch.setenv("GPUCARI_NUM_THREADS", "4")
    monkeypatch.setattr(
        backend, "summarize", lambda *x: threads.append(thread_count()) or summarize(*x)
    )
    result = gpucari.ari(labels[0], da.from_array(labels[2], (10, -1)), backend="numba")
    assert threads == []
    result.compute()
    assert threads == [1] * 4


def test_refusals():
    x = da.zeros((4, 6), chunks=2)
    for call, message in (
        (lambda: gpucari.ari(x, x[:, :5]), "a has 6 items and b has 5"),
        (lambda: gpucari.ari(x, x[:3]), "do not broadcast"),
        (lambda: gpucari.cari(x, x), "takes co-partitions"),
        (lambda: gpucari.ari((x, x), x), "takes plain partitions"),
        (lambda: gpucari.ari(x[x[:, 0] > 0], x), "compute_chunk_sizes"),
        (lambda: gpucari.ari(x, x, backend="gpu"), "unknown backend"),
        (lambda: gpucari.pairwise(x, metric="ari", out=np.empty((4, 4))), "store"),
        (lambda: gpucari.ari(x, x + 0.5).compute(), r"a block of b\[0, 0\] is 0.5"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            call()


def test_two_worker_processes_of_which_one_is_killed(labels, tmp_path):
    z, w, Z, W = labels
    started, released = tmp_path / "started", tmp_path / "released"

    def held_up(block, block_id=None):
        if block_id[0] == 5 and not released.exists():
            started.with_suffix(".new").write_text(str(os.getpid()))
            started.with_suffix(".new").replace(started)
            time.sleep(120)
        return block

    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, local_directory=tmp_path, **settings
        ) as cluster,
        Client(cluster) as client,
    ):
        lazy = da.from_array(Z, (4, -1)), da.from_array(W, (4, 50))
        assert np.array_equal(gpucari.pairwise(lazy).compute(), gpucari.pairwise((Z, W)))
        workers = set(client.run(os.getpid).values())
        slow = lazy[0].map_blocks(held_up, meta=Z[:0]), lazy[1]
        future = client.compute(gpucari.cari((z, w), slow))
        deadline = time.monotonic() + 120
        while not started.exists() and time.monotonic() < deadline:
            time.sleep(0.02)
        victim = int(started.read_text())
        assert len(workers) == 2
        assert victim in workers
        released.touch()
        os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
        assert np.array_equal(future.result(timeout=100), gpucari.cari((z, w), (Z, W)))
