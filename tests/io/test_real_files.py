"""Files as the field has them: gaps, other columns, many runs, and its own formats."""

import contextlib
import gzip
import lzma
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rdata
from scipy import io as scipy_io
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

import gpucari
from gpucari.io import match_ids, read_counts, read_labels, write_copartition
from tests.support import DATA, run_python

REAL = DATA / "real"
ARI = pytest.approx([0.5119453924914675, 0.13651877133105803], abs=1e-12)
TABLE = pd.read_parquet(REAL / "table.parquet")
DENSE = np.loadtxt(REAL / "counts_dense.csv", delimiter=",")


def needs_reader(name):
    if name.endswith("h5ad"):
        return pytest.importorskip("h5py", reason="h5py has no wheel for this Python")
    return None


def write(name, text):
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return name


def test_a_table_with_gaps(cli):
    path = REAL / "table_with_gaps.csv"
    assert "--drop-missing" in cli("score", path, "--reference", "truth").error
    outcome = cli("score", path, "--reference", "truth", "--drop-missing")
    assert outcome.numbers("ari") == pytest.approx([19 / 44, 6 / 13])
    assert (outcome.column("pair"), outcome.column("items")) == (["run1", "run2"], ["10", "9"])
    assert "2 to 3 of 12 items dropped" in outcome.err
    truth, runs = (read_labels(path, select=x, drop_missing=True) for x in ("truth", "run*"))
    assert gpucari.ari(truth, runs, drop_missing=True) == pytest.approx([19 / 44, 6 / 13])
    assert cli("pairwise", path, "--drop-missing", "-o", "square.npz").status == 0
    assert np.load("square.npz")["items"][0].tolist() == [10, 10, 9]


@pytest.mark.parametrize(("flag", "label"), [("B cell", "B cell"), ("2.0", 2), ("7,x", 7)])
def test_ignore(cli, flag, label):
    TABLE.to_csv("table.csv")
    kept = TABLE[(TABLE.truth != label) & (TABLE.run1 != label)]
    outcome = cli("score", "table.csv", "--reference", "truth", "--ignore", flag)
    assert outcome.numbers("ari")[0] == pytest.approx(adjusted_rand_score(kept.truth, kept.run1))
    assert outcome.numbers("items")[0] == len(kept)


def test_ignore_in_one_file(cli):
    np.save("a.npy", [-1, 0, 0, 1, 1])
    np.save("b.npy", [0, -1, -1, 0, 0])
    assert cli("score", "a.npy", "b.npy", "--ignore=a.npy=-1").lines[1] == ["0", "1.0", "1.0", "4"]


def test_other_columns(cli):
    arguments = "score", REAL / "table_with_other_columns.csv", "--reference", "truth"
    assert "--select" in cli(*arguments).error
    assert "--select" in cli(*arguments, "--select", "depth,run1", "--drop-missing").error
    assert "has no 'run3'; it has 'depth'" in cli(*arguments, "--select", "run3").error
    assert cli(*arguments, "--select", "run*").numbers("ari") == ARI
    TABLE.reset_index().rename(columns={"id": "barcode"})[::-1].iloc[:, [2, 0, 3]].to_csv(
        "b.csv", index=False
    )
    assert cli(*arguments[:2], "b.csv", *arguments[2:]).numbers("ari") == ARI


@pytest.mark.parametrize(
    "name", ["table.parquet", "table.h5ad", "table.rds", "t.feather", "table.RData"]
)
def test_typed_tables(cli, name):
    needs_reader(name)
    TABLE.reset_index().to_feather("t.feather")
    path = REAL / name if name.startswith("table") else name
    assert cli("score", path, "--reference", "truth").numbers("ari") == ARI
    assert (
        cli("score", path, REAL / "folders/*/clusters.csv", "--reference", "truth").numbers("ari")
        == ARI
    )
    file = read_labels(path, select="truth")
    assert (file.labels.tolist(), file.ids.tolist()) == (list(TABLE.truth), list(TABLE.index))


def test_nulls_and_large_integers_in_typed_tables(cli):
    frame = pd.DataFrame(
        {"a": pd.array([2**60, 2**60 + 1, None, 2**60], "Int64"), "b": ["NA", "x", "x", None]}
    )
    frame.to_parquet("t.parquet")
    file = read_labels("t.parquet", drop_missing=True)
    assert file.labels.tolist() == [
        [str(2**60), str(2**60 + 1), None, str(2**60)],
        ["NA", "x", "x", None],
    ]
    assert "row 3, column 'a': the label is missing" in cli("pairwise", "t.parquet").error
    h5py = needs_reader("t.h5ad")
    shutil.copy(REAL / "table.h5ad", "t.h5ad")
    with h5py.File("t.h5ad", "r+") as stored:
        stored["obs/truth/codes"][2] = -1
        stored.create_dataset("X", (10**9, 10**6), "f4", chunks=(10, 10))
    assert (
        cli("score", "t.h5ad", "--reference", "truth", "--drop-missing").column("items")
        == ["11"] * 2
    )


def test_several_files_are_one_batch(cli):
    folder = REAL / "folders"
    runs = sorted(folder.glob("*/clusters.csv"))
    for files in (runs, [folder / "*/clusters.csv"], [runs[0], "--metrics", "ari", runs[1]]):
        outcome = cli("score", folder / "truth.csv", *files)
        assert (outcome.column("pair"), outcome.numbers("ari")) == (["run1", "run2"], ARI)
    for number in (10, 2, 1):
        TABLE.run1[number // 2 :].to_csv(f"k{number}.csv")
    assert "--drop-missing" in cli("pairwise", "k*.csv").error
    outcome = cli("pairwise", "k*.csv", "--drop-missing", "--metric", "items")
    assert outcome.column("items") == ["k1", "k2", "k10"]
    assert outcome.numbers("k2").tolist() == [11, 11, 7]
    assert "no file fits" in cli("pairwise", "none*.csv").error
    assert "already uses it" in cli("pairwise", "k*.csv", "-o", "k2.csv").error


def test_archives_are_selected_by_name(cli):
    runs = TABLE[["run1", "run2"]].to_numpy().T
    write_copartition(
        "a.npz", (np.r_[runs, [TABLE.truth.cat.codes]], [0, 1]), names=["run1", "run2", "truth"]
    )
    assert (
        cli("score", "a.npz", "--reference", "truth", "--metrics", "row_ari").numbers("row_ari")
        == ARI
    )
    assert gpucari.io.read_copartition("a.npz", select="run2").rows.labels.tolist() == list(runs[1])
    assert cli("score", "a.npz", "a.npz", "a.npz", "--select", "run1").column("cari") == ["1.0"] * 2


def test_metadata_and_lacking_ids(cli):
    files = REAL / "bins_truth.txt", REAL / "bins_run.txt"
    assert cli("score", *files, "--drop-missing").numbers("ari") == pytest.approx([5 / 14])
    truth, run = map(read_labels, files)
    assert gpucari.ari(
        truth, match_ids(truth, run, drop_missing=True), drop_missing=True
    ) == pytest.approx(5 / 14)
    assert read_labels(write("a.csv", "@al,1\n@bo,2\ncy,1\n")).ids.tolist() == ["@al", "@bo", "cy"]


def test_variables(cli):
    truth, runs = TABLE.truth.cat.codes.to_numpy(np.int32), TABLE[["run1", "run2"]].to_numpy(float)
    variables = {"truth": truth, "runs": runs, "fea": DENSE, "k": np.array([3.0])}
    scipy_io.savemat("v.mat", variables, do_compression=True)
    rdata.write_rda("v.RData", variables)
    for name in ("v.mat", "v.RData"):
        assert "'truth', 'runs', 'fea' holds labels? Say --select" in cli("pairwise", name).error
        assert (
            cli("score", name, name, "--reference", "truth", "--select", "runs").numbers("ari")
            == ARI
        )
        assert np.array_equal(read_counts(name, select="fea").counts, DENSE)
    rdata.write_rds("list.rds", {"truth": truth, "run1": runs[:, 0], "run2": runs[:, 1]})
    assert cli("score", "list.rds", "--reference", "truth").numbers("ari") == ARI
    write("new.mat", b"MATLAB 7.3 MAT-file".ljust(600))
    assert "'-v7'" in cli("fit", "new.mat", "--clusters", 2, 2).error
    assert read_labels(REAL / "counts.mat").shape == (6,)


LINES = [f"{i},{j},{DENSE[i, j]:.0f}" for i, j in zip(*DENSE.nonzero(), strict=True)]
FROM_ONE = [f"{i + 1} {j + 1} {DENSE[i, j]:.0f}" for i, j in zip(*DENSE.nonzero(), strict=True)]


@pytest.mark.parametrize(
    "content",
    [
        REAL / "counts.mat",
        REAL / "counts_triplets_with_sizes.csv",
        LINES,
        FROM_ONE,
        ["6,5", *LINES[::-1]],
        ["6 5 16", *FROM_ONE[::-1]],
        ["row,col,n", *LINES[::-1]],
        [",i,j,x", *(f"{number},{line}" for number, line in enumerate(LINES))],
    ],
)
def test_triplets(cli, content):
    path = (
        content
        if isinstance(content, Path)
        else write("t.txt.xz", lzma.compress("\n".join(content).encode()))
    )
    assert np.array_equal(read_counts(path).counts.toarray(), DENSE)


def test_named_and_doubtful_triplets(cli, rng):
    file = read_counts(REAL / "counts_triplets_named.tsv")
    assert np.array_equal(file.counts.toarray()[:, file.column_ids.argsort()], DENSE)
    arguments = "fit", write("t.csv", "\n".join(rng.permutation(LINES))), "--clusters", 2, 2
    assert "--triplets" in cli(*arguments).error
    assert [len(cli(*arguments, "--triplets", x).lines) for x in ("yes", "no")] == [12, 20]
    for mean in (2, 300):
        np.savetxt("dense.csv", table := rng.poisson(mean, (60, 3)), "%d", ",")
        assert np.array_equal(read_counts("dense.csv").counts, table)
    assert "lies outside" in cli("fit", write("t.csv", "2 2\n0,0,1\n2,1,1\n"), *arguments[2:]).error


@pytest.mark.parametrize(
    "name", ["table.parquet", "table.h5ad", "table.rds", "counts.mat", "plain.mat"]
)
def test_damaged_files(cli, name):
    needs_reader(name)
    scipy_io.savemat("plain.mat", {"a": sparse.csc_array(DENSE), "b": np.array(["x", "y"], object)})
    content = Path(name if name == "plain.mat" else REAL / name).read_bytes()
    content = gzip.decompress(content) if name.endswith("rds") else content
    for cut in np.linspace(30, len(content) - 9, 40).astype(int):
        assert "error: cut" in cli("pairwise", write("cut", content[:cut])).error
        flipped = content[:cut] + bytes([content[cut] ^ 0x55]) + content[cut + 1 :]
        with contextlib.suppress(ValueError):  # and nothing else
            assert read_labels(write("flipped", flipped)).labels.size


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
@pytest.mark.parametrize(
    ("command", "content"),
    [
        (
            "fit t --clusters 9 9",
            "%%MatrixMarket matrix coordinate real general\n15000000 9 9\n"
            + "".join(f"{i} {i} 1\n" for i in range(1, 10)),
        ),
        ("fit t --clusters 2 2", "90000000 90000000\n1,1,1\n2,2,1\n"),
        ("simulate --shape 300000000 300000000 --seed 0", ""),
        ("simulate --share 0.1 --copies 90000000 --seed 0 -o out.npz", ""),
    ],
    ids=["market", "triplets", "shape", "copies"],
)
def test_a_job_past_the_address_space_is_refused_at_once(tmp_path, command, content):
    (tmp_path / "t").write_text(content)
    code = f"""
        import resource
        resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
        resource.setrlimit(resource.RLIMIT_CPU, (10, 10))
        from gpucari._cli import main
        assert main({command.split()}) == 2
    """
    done = run_python(code, cwd=tmp_path, GPUCARI_BACKEND=None, OMP_NUM_THREADS="2")
    (error,) = (line for line in done.stderr.splitlines() if "--seed" not in line)
    assert "GB of memory are available" in error


def test_the_objects_of_r():
    """R wrote these: in `truth`, the third label is NA."""
    path, truth = REAL / "objects.RData", ["b", "b", None, "t", "t", "n"]
    for name in ("named_factor", "text"):
        assert read_labels(path, select=name, drop_missing=True).labels.tolist() == truth
    for name in ("named_factor", "named_integers", "fit$cluster", "named_matrix"):
        assert read_labels(path, select=name, drop_missing=True).ids.tolist() == list("uvwxyz")
    assert read_labels(path, select="integers", drop_missing=True).labels.tolist() == [
        1,
        1,
        None,
        2,
        2,
        3,
    ]
    assert read_labels(path, select="named_matrix").names == ["one", "two"]
    assert read_labels(path, select=["frame", "group"]).labels.tolist() == [1, 2, 3, 4, 5, 6]
    for name in ("sparse_counts", "table_counts"):
        file = read_counts(path, select=name)
        assert np.array_equal(sparse.coo_array(file.counts).toarray(), DENSE)
        assert file.column_ids.tolist() == list("abcde")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("2019 2020\ntea 5 4\ncoffee 6 3\n", "sizes of triplets, or a header"),
        ("6 5\n,0,5\n" + "\n".join(LINES[1:]), "line 2, column 1: the position is missing"),
        ("NaN,4,0\n6,3,0\n6,0,1\n", "counts with a bad first cell"),
    ],
)
def test_a_doubtful_first_line_of_counts(cli, content, message):
    assert message in cli("fit", write("t.txt", content), "--clusters", 2, 2).error
