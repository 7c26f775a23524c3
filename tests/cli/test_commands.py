"""The commands score, simulate and info, on NumPy's files."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gpucari
from tests.support import DATA, VECTORS, assert_scores

A = [1, 2, 2, 2, 1], [1, 1, 2, 1, 1, 2]
B = [1, 1, 2, 1, 1], [1, 1, 2, 1, 3, 2]
EXPECTED = VECTORS["co_partitions"][0]["expected"]


@pytest.fixture
def files(cli):
    np.savez("a.npz", rows=A[0], columns=A[1])
    np.savez_compressed("b.npz", rows=[B[0], A[0]], columns=[B[1], A[1]])
    for name, labels in (("az", A[0]), ("aw", A[1]), ("bz", [B[0], A[0]]), ("bw", [B[1], A[1]])):
        np.save(name, labels)


@pytest.mark.parametrize("arguments", ["a.npz b.npz", "az.npy bz.npy --columns aw.npy bw.npy"])
def test_score_copartitions(cli, files, arguments):
    outcome = cli("score", *arguments.split())
    assert outcome.lines[0] == ["pair", "cari", "enmi"]
    assert outcome.lines[2] == ["1", "1.0", "2.0"]
    assert outcome.numbers("cari")[0] == gpucari.cari(A, B)  # no digit is lost
    assert outcome.numbers("enmi")[0] == pytest.approx(EXPECTED["enmi"], abs=1e-12)


def test_score_plain_partitions(cli, files):
    outcome = cli("score", "az.npy", "bz.npy", "--average-method", "max", "--backend", "numpy")
    expected = VECTORS["partitions"]["paper_rows"]["expected"]
    assert_scores(
        {name: outcome.numbers(name) for name in outcome.lines[0][1:]},
        {"ari": [expected["ari"], 1], "nmi": [expected["nmi"]["max"], 1]},
    )


def test_an_archive_saved_by_the_first_release(cli, files):
    outcome = cli("score", "a.npz", DATA / "archive-0.1.npz")
    assert outcome.column("pair") == ["other", "same"]
    assert outcome.numbers("cari") == pytest.approx([EXPECTED["cari"], 1], abs=1e-12)


def test_a_terminal_gets_a_short_table(cli, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    lines = cli("simulate", "--steps", 500, "--seed", 0).out.splitlines()[3:-2]
    assert [line.split()[0] for line in lines[-5:]] == ["...", "mean", "min", "max", "500"]
    assert len({len(line) for line in lines[:-1]}) == 1
    start = gpucari.simulate.balanced((1000, 1000), 5)
    values = gpucari.cari(start, gpucari.simulate.random_walk(start, 500, rng=0))
    assert lines[-4].split()[1] == f"{values.mean():.6f}"


def test_simulate_streams_the_librarys_walk(cli, monkeypatch):
    monkeypatch.setattr("gpucari._door.streaming._CHUNK_LABELS", 5000)
    sizes = "--row-sizes 4 7 10 --column-sizes 5 9".split()
    outcome = cli("simulate", *sizes, *"--steps 99 --seed 5 --axes either --save w.npz".split())
    start = gpucari.simulate.from_sizes([4, 7, 10], [5, 9])
    walk = gpucari.simulate.random_walk(start, 99, axes="either", rng=5)
    assert outcome.column("step") == [str(step) for step in range(1, 100)]
    assert np.array_equal(outcome.numbers("cari"), gpucari.cari(start, walk))
    with np.load("w.npz") as saved:
        assert np.array_equal(saved["rows"], walk.rows)
        assert np.array_equal(saved["columns"], walk.columns)


def test_a_fresh_seed_is_reported(cli):
    first = cli("simulate", "--steps", 20)
    assert cli("simulate", "--steps", 20, *first.err.split()[1:3]).lines == first.lines


def test_info(cli):
    lines = dict(line.split("  ", 1) for line in cli("info").out.splitlines())
    assert lines["gpucari"].strip() == gpucari.__version__
    assert (lines["backend numpy"].strip(), lines["in use"].strip()) == ("available", "numba")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "required"),
        ("score a.npz", "required: b"),
        ("score a.npz none.npz", "none.npz: No such file"),
        ("score a.npz bz.npy", "a.npz holds rows and columns, but bz.npy holds plain partitions"),
        ("score az.npy bw.npy", "az.npy has 5 items and bw.npy has 6"),
        ("score a.npz b.npz --metrics ari", "ask for row_ari or column_ari"),
        ("score az.npy bz.npy --metrics cari", "--columns"),
        ("score a.npz b.npz --metrics kari", "did you mean"),
        ("score a.npz b.npz --columns aw.npy bw.npy", "--columns does not go with an archive"),
        ("simulate --steps 0", "not an integer of at least 1"),
        ("simulate --shape 3 3", "5 clusters of only 3 rows"),
        ("simulate --row-sizes 3 3", "go together"),
        ("simulate --metrics ari", "row_ari"),
    ],
)
def test_bad_input_gets_one_line(cli, files, arguments, message):
    assert message in cli(*arguments.split()).error


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_nothing_is_unpickled(cli, files):
    trap = np.array([Trap()], dtype=object)
    np.save("trap.npy", trap)
    np.savez("trap.npz", rows=trap, columns=trap)
    for name in ("trap.npy", "trap.npz"):
        assert "pickled" in cli("score", name, name).error
    assert not Path("unpickled").exists()


def test_a_closed_pipe_ends_quietly():
    command = [sys.executable, "-m", "gpucari", "simulate", "--steps", "100000", "--seed", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline().strip() == b"step,cari,enmi"
        process.stdout.close()
        assert process.stderr.read() == b""


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--share 0.2 --copies 50", "50 copies of a co-partition of 30 x 20 items into 3 x 2"),
        ("--steps 40", "A random walk of 40 steps"),
    ],
)
def test_a_terminal_is_told_what_was_simulated(cli, monkeypatch, arguments, words):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    shown = cli(*f"simulate --shape 30 20 --clusters 3 2 --seed 0 {arguments}".split()).out
    assert shown.startswith(words)
    assert [line.split(":")[0] for line in shown.splitlines()[-2:]] == ["cari", "enmi"]


def test_weights_follow_their_ids(cli):
    Path("a.csv").write_text("id,size,truth\np,7,x\nq,1,x\nr,3,y\ns,2,y\nt,40,x\n")
    Path("b.csv").write_text("id,run\nz,1\ns,2\nr,1\nq,2\np,1\n")
    outcome = cli("score", "a.csv", "b.csv", "--weights", "size", "--drop-missing")
    a, b = (np.repeat(x, [7, 1, 3, 2]) for x in ([0, 0, 1, 1], [1, 2, 1, 2]))
    assert outcome.numbers("ari").tolist() == [gpucari.ari(a, b)]
    assert outcome.column("items") == ["13"]
    assert "40 of 53 in weight dropped" in outcome.err
    Path("c.csv").write_text("truth,w,run\n1,0.5,1\n1,1.25,2\n2,1,2\n")
    flags = "--reference truth --weights w --metrics items".split()
    assert cli("score", "c.csv", *flags).numbers("items").tolist() == [2.75]
    Path("c.csv").write_text("truth,w,run\n1,1,1\n1,-1,2\n2,1,2\n")
    assert "line 3, column 'w'" in cli("score", "c.csv", *flags).error
