"""The command stability, and the figures of the other commands."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import gpucari
from gpucari.cluster import CroInfo

TABLE, _ = gpucari.simulate.poisson_lbm((30, 20), 2 + 1.5 * np.eye(2), rng=0)
FLAGS = "--clusters 3 2 --seed 0 --resamples 5".split()


@pytest.fixture
def table(cli):
    pd.DataFrame(TABLE).add_prefix("r", axis=0).add_prefix("c").to_csv("x.csv")
    return "x.csv"


@pytest.fixture
def panels(monkeypatch):
    """Collect the label below each panel of the figures that are saved."""
    labels, save = [], Figure.savefig

    def noting(figure, *arguments, **keywords):
        labels.extend(filter(None, (ax.get_xlabel() for ax in figure.axes)))
        save(figure, *arguments, **keywords)

    monkeypatch.setattr(Figure, "savefig", noting)
    return labels


def test_it_prints_what_the_function_gives(cli, table, panels):
    result = gpucari.stability(CroInfo(3, 2, random_state=0), TABLE, 5, subsample=(0.5, 1), rng=0)
    outcome = cli("stability", *FLAGS, "--subsample", 0.5, 1, table, "--plot", "s.svg")
    assert outcome.column("axis") == ["row"] * 3 + ["column"] * 2
    assert (
        outcome.numbers("size").tolist() == np.hstack([*map(np.bincount, result.labels)]).tolist()
    )
    assert outcome.numbers("jaccard").tolist() == np.hstack(result.jaccard).tolist()
    low, mean, high = (f"{f(result.scores):.3f}" for f in (np.min, np.mean, np.max))
    assert f"mean cari of {mean}, from {low} to {high}" in outcome.err
    assert panels == ["share of the runs that agree on the item"]


@pytest.mark.parametrize("flags", [[], ["--ignore=-1"], ["--drop-missing"]])
def test_the_other_commands_read_its_archive(cli, table, flags):
    assert cli("stability", table, *FLAGS, "--runs", "runs.npz", "-o", "whole.csv").status == 0
    with np.load("runs.npz") as archive:
        scores, runs = archive["scores"], (archive["rows"], archive["columns"])
    assert 0 < scores.min() < 1
    assert cli("score", "whole.csv", "runs.npz", *flags).numbers("cari").tolist() == scores.tolist()
    square = gpucari.pairwise(runs, ignore=-1)
    assert cli("pairwise", "runs.npz", *flags).numbers("3").tolist() == square[3].tolist()
    assert "-1" not in cli("consensus", "runs.npz", *flags).column("cluster")


def test_it_may_choose_the_size_each_time(cli, table):
    flags = "--seed 0 --resamples 2 --starts 2 -o s.npz".split()
    for clusters in (["auto"], ["1:3", "2"]):
        assert len(cli("stability", table, "--clusters", *clusters, *flags).column("size")) == 4


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--clusters 25 2", "24 of the 30 rows, too few for 25"),
        ("--clusters 2 2:17", "16 of the 20 columns, too few for 17"),
        ("--clusters 2 2 --subsample 80", "at most 1"),
        ("--clusters 2 2 --subsample 80%", "one number, or two"),
        ("--clusters 2 2 --method bernoulli-vem", "--binarize 0"),
        ("--clusters 2 2 --runs runs.csv", "writes a .npz"),
    ],
)
def test_refusals(cli, table, flags, message):
    assert message in cli("stability", table, *flags.split()).error


def test_a_search_is_drawn_beside_the_table_and_its_blocks(cli, table, panels):
    assert cli("fit", table, "--clusters", "auto", "--seed", 0, "--plot", "fit.png").status == 0
    assert panels == ["columns, by cluster", "column cluster", "column clusters"]


def test_pairwise_draws_a_square_or_a_rectangle(cli, panels):
    np.save("a.npy", gpucari.simulate.random_partitions(20, 3, 4, rng=0))
    np.save("b.npy", gpucari.simulate.random_partitions(20, 3, 2, rng=1))
    assert cli("pairwise", "a.npy", "--plot", "a.pdf").status == 0
    assert cli("pairwise", "a.npy", "b.npy", "--plot", "b.png").status == 0
    assert panels == ["partition"] * 2
    assert Path("a.pdf").read_bytes().startswith(b"%PDF")
    assert "--plot writes" in cli("pairwise", "a.npy", "--plot", "a.txt").error
