"""The command fit, and the tables that it reads."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

import gpucari
from gpucari.io import read_copartition, read_counts
from tests.support import TABLE_4_1

X = np.array(TABLE_4_1)
FRAME = pd.DataFrame(X, ["=1+1", "007", "Île", "d", "e", "f"], list("ABCDE"))
FIT = "--clusters 3 2 --seed 0".split()
BANNER = "%%MatrixMarket matrix coordinate real general\n"


def gzipped_market(name):
    io.mmwrite("plain.mtx", sparse.coo_array(X))
    Path(name).write_bytes(gzip.compress(Path("plain.mtx").read_bytes()))


WRITERS = {
    "x.mtx": lambda name: io.mmwrite(name, X),
    "x.mtx.gz": gzipped_market,
    "csr.npz": lambda name: sparse.save_npz(name, sparse.csr_array(X)),
    "coo.npz": lambda name: sparse.save_npz(name, sparse.coo_matrix(X)),
    "dense.npz": lambda name: np.savez(name, X),
    "x.npy": lambda name: np.save(name, X),
    "x.txt": lambda name: np.savetxt(name, X),
    "numbered.csv": lambda name: pd.DataFrame(X).to_csv(name),
    "named.csv": lambda name: FRAME.astype(float).to_csv(
        name, sep=";", decimal=",", encoding="cp1252"
    ),
    "named.txt": lambda name: FRAME.to_csv(name, sep=" ", index_label=False),
    "named.xlsx": lambda name: FRAME.rename({"=1+1": "a"}).to_excel(name, startrow=2, startcol=1),
    "named totals.csv": lambda name: (
        pd.concat([FRAME, FRAME.sum().to_frame("All").T])
        .assign(Total=lambda x: x.sum(axis=1))
        .to_csv(name)
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_fits_and_scores(cli, name):
    WRITERS[name](name)
    table = read_counts(name)
    assert np.array_equal(sparse.coo_array(table.counts).toarray(), X)
    assert cli("fit", name, *FIT, "--output", "fit.npz", "--runs", "runs.npz").status == 0
    np.savez("truth.npz", rows=[1, 1, 2, 2, 3, 3], columns=[1, 1, 1, 2, 2])
    assert cli("score", "truth.npz", "fit.npz").numbers("cari").tolist() == [1]
    assert cli("score", "fit.npz", "runs.npz").numbers("cari").max() == 1
    rows, columns = read_copartition("fit.npz")
    if "named" in name:
        assert (rows.ids[1:3].tolist(), columns.ids.tolist()) == (["007", "Île"], list("ABCDE"))
    else:
        assert rows.ids is columns.ids is None


@pytest.mark.parametrize("method", ["croinfo", "croki2", "vem", "cem"])
def test_labels_as_csv(cli, method):
    FRAME.to_csv("x.csv")
    outcome = cli("fit", "x.csv", *FIT, "--method", method)
    assert outcome.column("id") == ["'=1+1", *FRAME.index[1:], *FRAME]
    labels = outcome.numbers("cluster")
    assert gpucari.cari((labels[:6], labels[6:]), ([1, 1, 2, 2, 3, 3], [1, 1, 1, 2, 2])) == 1
    assert "x.csv: 6 rows; 5 columns; header; row names" in outcome.err


def test_fits_of_a_reordered_table_are_matched_by_name(cli):
    for name, frame in (("a", FRAME), ("b", FRAME.iloc[[3, 0, 5, 1, 4, 2], ::-1])):
        frame.to_csv(f"{name}.csv")
        cli("fit", f"{name}.csv", *FIT, "-o", f"{name}.npz")
    assert cli("score", "a.npz", "b.npz").numbers("cari").tolist() == [1]


@pytest.mark.parametrize("table", [X.T @ X, sparse.coo_array(X.T @ X)])
def test_symmetric_matrix_market(cli, table):
    io.mmwrite("x.mtx", table, symmetry="symmetric")
    assert np.array_equal(read_counts("x.mtx").counts.toarray(), X.T @ X)


def test_thousands_in_counts(cli):
    Path("x.csv").write_text("a;b\n1.234;5\n7;2.000\n")
    with pytest.raises(ValueError, match=r"1\.234 have decimals or thousands"):
        read_counts("x.csv")
    assert read_counts("x.csv", decimal="comma").counts.tolist() == [[1234, 5], [7, 2000]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (",A,B\na,1,2\nb,,3\n", "1 cell is missing, which croinfo cannot take; use --method pois"),
        (",A,B\na,1,2\nb,3,x\n", "line 3, column 'B': 'x' is not a number"),
        (",A,B\na,1,-2\nb,3,1\n", "line 2, column 'B': '-2' is negative"),
        ("0,1,2\n5,1,1\n1,5,1\n", "--header"),
        ("year,A,B\n2001,1,2\n2002,3,1\n2003,3,1\n2004,3,1\n", "--ids"),
        ("1,2\n2,1\n", "x: n_row_clusters is 3, but the table has only 2"),
        (BANNER + "3 3 2\n1 1 1\n", "declares 2 entries, and has 1"),
        (BANNER + "3 3 1\n4 1 1\n", "outside its 3 rows"),
        (BANNER + "3 3 1\n1 1 1,5\n", "damaged"),
        (BANNER + "3 3 1\n1 1 -1\n", "X[0, 0] is -1"),
        (BANNER + f"{10**15} 3 1\n1 1 1\n", "is its header right?"),
        (BANNER.replace("real", "complex") + "1 1 1\n1 1 1 1\n", "real numbers"),
    ],
)
def test_bad_tables(cli, content, message):
    Path("x").write_text(content)
    assert message in cli("fit", "x", *FIT).error


def test_a_sparse_archive_with_wild_indices(cli):
    np.savez("x.npz", format="csr", shape=[2, 2], data=[1, 1], indices=[0, 10**9], indptr=[0, 1, 2])
    assert "damaged" in cli("fit", "x.npz", *FIT).error
