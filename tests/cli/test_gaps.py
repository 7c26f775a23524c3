"""Fitting tables with gaps, with yes and no, and with columns to leave out."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gpucari.io import read_copartition, read_counts

NAN = np.nan
VOTES = "party,a,b,c,d\n" + "left,y,y,n,?\nright,n,?,y,y\nleft,?,y,n,n\nright,n,n,y,y\n" * 10
RATINGS = "user,item,rating\n" + "".join(
    f"u{i},m{j},{4 * (i % 2 == j % 2)}\n" for i in range(12) for j in range(8) if (i + j) % 5
)
FIT = "--clusters 2 2 --seed 0".split()


@pytest.mark.parametrize(
    ("content", "keywords", "expected"),
    [
        ("a,b\nYes,no\nNO,\nyes,TRUE\n", {}, [[1, 0], [0, NAN], [1, 1]]),
        ("y,n,y\nn,?,y\ny,y,n\n", {"missing": ["?"]}, [[1, 0, 1], [0, NAN, 1], [1, 1, 0]]),
        (",yes,no\nyes,3,4\nno,5,6\n", {}, [[3, 4], [5, 6]]),
        ("y,n\n3,4\n5,6\n", {}, [[3, 4], [5, 6]]),
        ("a,b\n3,-9.0\n-9,6\n", {"missing": ["-9"]}, [[3, NAN], [NAN, 6]]),
        ("k,name,a,b\nx,p,1,2\nx,q,3,NA\n", {"exclude": "k"}, [[1, 2], [3, NAN]]),
        ("a,b,c\np,1,\nq,3,4\nTotal,4,4\n", {}, [[1, NAN], [3, 4]]),
    ],
)
def test_cells(cli, content, keywords, expected):
    Path("x.csv").write_text(content)
    np.testing.assert_array_equal(read_counts("x.csv", **keywords).counts, expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n3,inf\n", "'inf' is not finite"),
        ("a,b\n1,y\n3,7\n2,7\n", "'y' is not a number"),
        ("a,b,c\n1,2,3\n3,1,1\n2,7\n", "line 4: fewer than 3 cells"),
        (",1.5,2.5\n0.5,1.5,2\n0.7,3,4\n", "--header"),
    ],
)
def test_what_is_no_gap(cli, content, message):
    Path("x.csv").write_text(content)
    with pytest.raises(ValueError, match=message):
        read_counts("x.csv")


def test_typed_cells(cli):
    frame = pd.DataFrame({"a": ["y", "n", "y"], "b": [1, None, 0], "c": [1, 2, np.inf]})
    frame.to_parquet("x.parquet")
    table = read_counts("x.parquet", exclude="c")
    np.testing.assert_array_equal(table.counts, [[1, 1], [0, NAN], [1, 0]])
    with pytest.raises(ValueError, match="'inf' is not finite"):
        read_counts("x.parquet", triplets=False)


def test_votes(cli):
    Path("x.csv").write_text(VOTES)
    flags = "--method bernoulli-vem --clusters auto --exclude party --missing ? --seed 0"
    outcome = cli("fit", "x.csv", *flags.split(), "-o", "fit.npz", "--plot", "x.png")
    for text in ("30 cells are missing", "Bernoulli block model, by variational EM", "1 (20)"):
        assert text in outcome.err
    assert read_copartition("fit.npz").rows.labels.tolist() == [0, 1] * 20
    with np.load("fit.npz") as archive:
        np.testing.assert_allclose(archive["means"], [[1, 0], [0, 1]], atol=1e-3)
        assert archive["row_memberships"].shape == (40, 2)
        assert archive["search_icl"].max() == archive["icl"]
    assert Path("x.png").read_bytes().startswith(b"\x89PNG")


def test_ratings(cli):
    Path("x.csv").write_text(RATINGS)
    gaussian = ["fit", "x.csv", *FIT, "--method", "gaussian-vem"]
    assert "say --absent missing" in cli(*gaussian).err
    assert "say --absent missing" not in cli(*gaussian, "--absent", "zero").err
    for flags, high in (([], 4), (["--method", "bernoulli-vem", "--binarize", "3"], 1)):
        assert cli(*gaussian, *flags, "--absent", "missing", "-o", "fit.npz").status == 0
        with np.load("fit.npz") as archive:
            means = np.sort(archive["means"].ravel())
        np.testing.assert_allclose(means, [0, 0, high, high], atol=1e-3)
    Path("x.csv").write_text(RATINGS + "u0,m1,0\n")
    assert "1 line(s) list a cell again" in cli(*gaussian, "--absent", "missing").error


def test_the_default_points_to_the_bernoulli_model(cli):
    Path("x.csv").write_text("a,b,c,d\n" + "1,1,0,0\n0,0,1,1\n" * 3)
    err = cli("fit", "x.csv", *FIT).err
    assert "--method bernoulli-vem" in err
    assert "0 (3) 1.000 0.000" in " ".join(err.split())
