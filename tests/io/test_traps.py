"""Files that invite a wrong reading: ids that look like labels, labels that look like numbers."""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import io as scipy_io

import gpucari
from gpucari.io import read_counts, read_labels
from tests.support import DATA, peak_bytes

COUNTS = [[5, 6, 0, 0], [4, 7, 0, 1], [0, 0, 8, 9], [1, 0, 6, 7]]


@pytest.fixture
def run(cli):
    for path in (DATA / "misread").iterdir():
        shutil.copyfile(path, path.name)
    return lambda command: cli(*shlex.split(command))


def write(name, text):
    Path(name).write_text(text, "utf-8")
    return name


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ("ids_second_a.tsv ids_second_b.tsv", [-1 / 9]),
        ("ids_second_a.tsv ids_second_b.tsv --ids 2", [-1 / 9]),
        ("members_a.txt members_b.txt --layout members", [-1 / 3]),
        ("list_truth.txt list.json", [1]),
        ("object_a.json object_b.json", [-0.5]),
        ("labels.arff --reference class --select cluster", [1]),
        ("codes.csv --reference truth", [1, 1]),
        ("codes.csv --reference truth --ids id", [1, 1]),
        ("subclusters.csv --reference truth", [1]),
        ("text_cells.xlsx --reference truth", [1]),
        ("range_index_a.parquet range_index_b.parquet", [1]),
        ("named_a.rds named_b.rds", [1]),
        ("text_with_na.rds --reference truth --drop-missing", [1]),
        ("text_matrix.rds text_matrix.rds", [1, 1]),
        ("same_names.rds same_names.rds", [1, 1, 1]),
    ],
)
def test_labels(run, files, expected):
    assert run(f"score {files}").numbers("ari") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ("members_a.txt members_b.txt", "--layout members_a.txt=members"),
        ("a.clstr b.clstr", "not a table"),
        ("a.clstr b.clstr --drop-missing", "not a table"),
        ("repeated_id_a.clu repeated_id_b.clu --select module", "repeats the id '3'"),
        ("no_shared_id_a.csv no_shared_id_b.csv --drop-missing", "'c1', and the second 'c1-1'"),
        ("codes.csv codes.csv --ids barcode", "has no column 'barcode'"),
        ("codes.csv codes.csv --columns codes.csv codes.csv codes.csv", "in quotes"),
    ],
)
def test_refusals(run, files, message):
    assert message in run(f"score {files}").error


@pytest.mark.parametrize(
    "members",
    [
        "a b c\nd\ne\nf\n",
        "a,b,c\nd\ne\nf",
        "Cluster1: a b c\nCluster2: d\nCluster3: e\nCluster4: f",
    ],
)
def test_lists_of_members(run, members):
    write("truth.csv", "id,x\nf,4\na,1\nb,1\nc,1\nd,2\ne,3\n")
    write("lists.json", json.dumps([list("abc"), ["d"], ["e"], ["f"]]))
    for name in (write("lists.txt", members), "lists.json"):
        assert f"--layout {name}=members" in run(f"score truth.csv {name}").error
        assert run(f"score truth.csv {name} --layout {name}=members").numbers("ari") == [1]
        assert "no ids" in run(f"score list.json {name} --layout {name}=members").error


@pytest.mark.parametrize("name", ["table.csv", "counts_triplets.csv"])
def test_what_gpucari_writes_is_read_back(run, name):
    write("counts_triplets.csv", "i,j,n\n=a,x,9\n=a,y,8\n-b,x,7\nc,z,9\nd,z,8\n")
    for output in ("fit.npz", "fit.csv"):
        assert run(f"fit {name} --clusters 2 2 --seed 0 -o {output} --runs runs.npz").status == 0
    assert run("consensus runs.npz -o both.csv").status == 0
    assert run("score fit.csv fit.npz both.csv fit.csv").numbers("cari").tolist() == [1, 1, 1]
    assert gpucari.cari(*map(gpucari.io.read_copartition, ("fit.csv", "fit.npz"))) == 1
    if name == "table.csv":
        assert run("score classes.csv fit.npz --metrics row_ari").numbers("row_ari") == [1]
        assert run("pairwise fit.csv classes.csv --metric row_ari").numbers("class") == [1]
        assert "such as row_ari" in run("score classes.csv fit.npz").error
        assert run("consensus classes.csv classes.csv -o one.csv").status == 0
        assert run("score classes.csv one.csv").numbers("ari").tolist() == [1]


@pytest.mark.parametrize(
    ("name", "keywords", "expected"),
    [
        ("counts_hash_header.tsv", {}, COUNTS),
        ("counts_numeric_ids.csv", {}, COUNTS),
        ("counts_year_header.csv", {"header": True}, COUNTS),
        ("triplets_stored_zero.csv", {}, 4 * np.kron(np.eye(2), np.ones((3, 3)))),
        ("triplets_three_size_lines.txt", {}, [[2, 1, 0, 0], [0, 3, 1, 0], [0, 0, 4, 2]]),
        ("triplets_extra_column.csv", {"triplets": True}, np.kron(np.eye(2), [[4, 5], [5, 4]])),
        ("edges.csv", {}, np.kron(np.eye(2), np.ones((2, 2)))),
    ],
)
def test_counts(name, keywords, expected):
    path = DATA / "misread" / name
    for flag in keywords:
        with pytest.raises(ValueError, match=f"--{flag}"):
            read_counts(path)
    counts = read_counts(path, **keywords).counts
    assert np.array_equal(counts.toarray() if hasattr(counts, "toarray") else counts, expected)


def test_more_counts(run, rng):
    assert read_counts("table.rds").counts.shape == (3, 2)
    np.savetxt("x.txt", np.c_[rng.choice(10**6, 40, False), rng.poisson(3, (40, 8))], "%d")
    with pytest.raises(ValueError, match="--ids"):
        read_counts("x.txt")
    assert read_counts("x.txt", ids=True).counts.shape == (40, 8)


def test_typed_formats_are_not_guessed_at(run):
    mixed = np.array(["unknown", 1, 1, 2, 2], object)
    scipy_io.savemat("x.mat", {"x": mixed})
    assert read_labels("x.mat").labels.tolist() == ["unknown", "1", "1", "2", "2"]
    index = pd.MultiIndex.from_product([["a", "b"], [1, 2]])
    frame = pd.DataFrame({"x": ["01", "01", "1", "1"]}, index)
    frame.to_parquet("a.parquet")
    frame.iloc[[0, 2, 1, 3]].to_parquet("b.parquet")
    assert run("score a.parquet b.parquet").numbers("ari") == [1]
    assert read_labels("a.parquet").labels.tolist() == list(frame.x)


def test_sheets_with_formulas_and_far_formats(run):
    sheet = (book := openpyxl.Workbook()).active
    for row in range(1, 401):
        sheet.cell(row, 1, row % 3)
        sheet.cell(row, 16384).number_format = "0.0"
    book.save("wide.xlsx")
    assert read_labels("wide.xlsx", header=False).shape == (400,)
    assert peak_bytes(lambda: read_labels("wide.xlsx", header=False)) < 10**7
    sheet["A400"] = "=A1"
    book.save("formula.xlsx")
    assert "cell A400 has no stored value" in run("pairwise formula.xlsx --drop-missing").error


WRITERS = {
    "t.csv": lambda frame, name: frame.to_csv(name),
    "quoted.csv": lambda frame, name: frame.to_csv(name, quoting=2),
    "t.tsv.gz": lambda frame, name: frame.to_csv(name, sep="\t"),
    "t.txt": lambda frame, name: frame.to_csv(name, sep=" "),
    "t.xlsx": lambda frame, name: frame.to_excel(name),
    "t.parquet": lambda frame, name: frame.to_parquet(name),
    "t.feather": lambda frame, name: frame.reset_index().to_feather(name),
    "t.json": lambda frame, name: frame.to_json(name),
    "t.jsonl": lambda frame, name: frame.reset_index().to_json(name, orient="records", lines=True),
    "t.rds": lambda frame, name: rdata.write_rds(name, frame.astype({"name": "category"})),
}
NAMES = [["01", "1", "001"], ["1E2", "10E1", "x"], ["T cell", "B,c", 'q"'], ["é", "e", "-1"]]


@settings(max_examples=8)
@given(st.sampled_from(NAMES), st.sampled_from([7, 49, 52, 700]), st.sampled_from(["{:04}", "c{}"]))
def test_every_format_and_size_gives_the_same_table(cli, monkeypatch, names, n, form):
    monkeypatch.setattr("gpucari.io._cells.splitting._PIECE", 999)
    monkeypatch.setattr("gpucari.io._cells.splitting._ROWS", 50)
    monkeypatch.setattr("gpucari.io._detect.members._SAMPLE", 999)
    ids = pd.Index([form.format(i) for i in range(n)], name="id", dtype=object)
    frame = pd.DataFrame({"name": np.resize(names, n), "run": np.arange(n) % 4 - 1}, ids)
    for name, save in WRITERS.items():
        save(frame, name)
        file = read_labels(name)
        assert (file.names, file.ids.tolist()) == (["name", "run"], list(ids)), name
        assert file.labels.tolist() == frame.T.astype(str).to_numpy().tolist(), name


def test_memory_follows_the_cells(cli):
    write("short.csv", "a\nb\n" * 10**6)
    assert peak_bytes(lambda: cli("score", "short.csv", "short.csv").lines) < 12 * 4 * 10**6
