"""What the commands write: names stay text, and no failure harms an earlier file."""

from pathlib import Path

import numpy as np
import pytest

import gpucari
from tests.support import DATA, peak_bytes

RUNS = DATA / "saved/runs.csv"
WALK = "simulate --shape 20 20 --seed 0".split()


def test_pairwise(cli):
    labels = gpucari.io.read_labels(RUNS).labels
    outcome = cli("pairwise", RUNS)
    assert outcome.lines[0] == ["ari", "run1", "run2"]
    assert outcome.numbers("run2").tolist() == [gpucari.ari(*labels), 1]
    cli("pairwise", DATA / "saved/truth.csv", RUNS, "--metric", "homogeneity", "-o", "out.npz")
    with np.load("out.npz") as saved:
        assert (saved["homogeneity"].shape, saved["b"].tolist()) == ((1, 2), ["run1", "run2"])
    assert cli("pairwise", RUNS, "--columns", RUNS).numbers("run1")[1] == gpucari.cari(
        *zip(labels, labels, strict=True)
    )


def test_names_that_a_spreadsheet_would_run_stay_text(cli):
    names = ["=SUM(A1)", "+1", "-x", "@y", "a,b"]
    Path("runs.csv").write_text(
        ",".join(f'"{name}"' for name in names) + "\n1,1,1,1,1\n2,2,2,2,2" * 4
    )
    safe = [f"'{name}" for name in names[:4]] + ["a,b"]
    assert cli("score", "runs.csv", "runs.csv").column("pair") == safe
    assert cli("pairwise", "runs.csv").lines[0][1:] == safe


def test_output_as_csv_and_npz(cli):
    printed = cli(*WALK, "--steps", 50)
    for name in ("out.csv", "out.npz"):
        assert cli(*WALK, "--steps", 50, "--output", name).out == ""
    assert Path("out.csv").read_text() == printed.out
    with np.load("out.npz") as saved:
        assert np.array_equal(saved["enmi"], printed.numbers("enmi"))


@pytest.mark.parametrize("name", ["out.csv", "out.npz"])
@pytest.mark.parametrize(
    ("failure", "status"), [(KeyboardInterrupt, 130), (OSError("disk full"), 2)]
)
def test_a_failure_leaves_the_earlier_file_whole(cli, monkeypatch, name, failure, status):
    def fail(_):
        raise failure

    Path(name).write_text("earlier")
    monkeypatch.setattr("os.fsync", fail)
    assert cli(*WALK, "--steps", 5, "-o", name).status == status
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [(name, "earlier")]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("score a.csv a.csv -o ./a.csv", "already uses it"),
        ("pairwise a.csv -o link.csv", "already uses it"),
        ("fit a.csv --clusters 2 2 -o a.csv", "already uses it"),
        ("simulate --save w.npz -o w.npz", "already uses it"),
        ("score a.csv a.csv -o nowhere/out.csv", "cannot write nowhere"),
        ("score a.csv a.csv -o .", "is a folder"),
        ("score a.csv a.csv -o out.xlsx", "writes CSV or .npz"),
        ("simulate --save walk.csv", "writes a .npz archive"),
        ("simulate --plot walk.doc", "--plot writes .png"),
        ("score a.csv a.csv --header b.csv=yes", "not one of this command's files"),
        ("score a.csv a.csv --header true", "takes yes or no"),
        ("score . a.csv", "is a folder"),
    ],
)
def test_refused_before_the_work(cli, arguments, message):
    Path("a.csv").write_bytes(b"\0 reading this would fail")
    Path("link.csv").hardlink_to("a.csv")
    assert message in cli(*arguments.split()).error


def test_a_long_walk_is_streamed_and_drawn(cli, monkeypatch):
    monkeypatch.setattr("gpucari._door.streaming._CHUNK_LABELS", 2**18)
    monkeypatch.setattr("gpucari._cli.chart._MOST_POINTS", 100)

    def peak(steps):
        return peak_bytes(lambda: cli(*WALK, "--steps", steps, "-o", "out.csv", "--save", "w.npz"))

    assert peak(20_000) < 1.3 * peak(2000)
    drawn = []
    monkeypatch.setattr(
        gpucari.plot, "trace", lambda scores, steps, ax: drawn.append((scores, steps))
    )
    values = cli(*WALK, "--steps", 2000, "--plot", "walk.png").numbers("cari")
    assert np.array_equal(drawn[0][0]["cari"], values[::20])
    assert drawn[0][1][:2].tolist() == [1, 21]
    assert Path("walk.png").read_bytes().startswith(b"\x89PNG")


def test_an_archive_takes_ids_of_very_unequal_lengths(cli):
    ids = ["x" * 1000, *(f"i{k}" for k in range(30_000))]
    lines = "".join(f"{name},{k % 3},{k % 3}\n" for k, name in enumerate(ids))
    Path("runs.csv").write_text("id,a,b\n" + lines)
    assert cli("consensus", "runs.csv", "-o", "best.npz").status == 0
    assert cli("score", "best.npz", "runs.csv").numbers("ari").tolist() == [1, 1]
