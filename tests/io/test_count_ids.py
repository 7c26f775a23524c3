"""Tables of counts: ids are no positions, nothing is made up, and every suggestion works."""

import ast
import re
import shlex
import shutil
import struct
from pathlib import Path

import numpy as np
import pytest
from scipy import io as scipy_io

import gpucari
from gpucari.io import read_copartition, read_counts, write_copartition
from gpucari.io._writing import replacing
from tests.support import DATA, peak_bytes

FIT = "--clusters 2 2 --seed 0".split()


def sample(name):
    return shutil.copy(DATA / "misread" / name, name)


def write(text):
    Path("t.csv").write_text(text)
    return "t.csv"


def follow(cli, *arguments):
    """Add the first flag that each error suggests, until the command succeeds."""
    for _ in range(4):
        outcome = cli(*arguments)
        if outcome.status == 0:
            return outcome
        arguments += (*shlex.split(re.search(r"--\w+(=\S+| \S+)", outcome.error)[0]),)
    raise AssertionError(outcome.error)


def follow_in_python(path):
    keywords = {}
    for _ in range(4):
        try:
            return read_counts(path, **keywords)
        except ValueError as error:
            name, value = re.search(r"in Python, (\w+)=(\[.*\]|\w+)", str(error)).groups()
            keywords[name] = ast.literal_eval(value)
    raise AssertionError(keywords)


def clusters(outcome):
    labels, axes = outcome.numbers("cluster"), np.array(outcome.column("axis"))
    return labels[axes == "row"], labels[axes == "column"]


@pytest.mark.parametrize(
    ("name", "method", "shape"),
    [
        ("offset_edges.csv", "bernoulli-vem", (20, 16)),
        ("gapped_ids.csv", "bernoulli-vem", (20, 16)),
        ("multi_edges.txt", "croinfo", (20, 16)),
        ("struct.mat", "croinfo", (20, 16)),
        ("visits.csv", "bernoulli-vem", (20, 16)),
        ("gaps.csv", "croinfo", (8, 6)),
        ("signed.csv", "croinfo", (8, 6)),
        ("expr.gct", "gaussian-vem", (8, 6)),
        ("hash_header.tsv", "gaussian-vem", (8, 6)),
    ],
)
def test_advice_leads_to_the_planted_clusters(cli, name, method, shape):
    found = clusters(follow(cli, "fit", sample(name), "--method", method, *FIT))
    assert gpucari.cari(found, tuple(np.arange(n) % 2 for n in shape)) == 1
    assert follow_in_python(name).counts.shape == shape


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("mixed_base.tsv", (12, 10)),
        ("zero_padded_ids.csv", (12, 3)),
        ("r_index.csv", (6, 3)),
        ("konect.txt", (20, 16)),
        ("triplets_none.csv", (9, 5)),
        ("middle_weight.txt", (3, 3)),
        ("unsigned.mtx", (2, 3)),
        ("yes_no.csv", (8, 4)),
    ],
)
def test_advice_leads_to_the_shape(cli, name, shape):
    assert tuple(map(len, clusters(follow(cli, "fit", sample(name), *FIT)))) == shape
    assert follow_in_python(name).counts.shape == shape


def test_a_new_mark_of_gaps_keeps_the_others(cli):
    file = follow_in_python(write(",a,b\nu,1,NA\nv,?,2\nw,3,-\nx,4,5\ny,6,7\n"))
    assert np.argwhere(np.isnan(file.counts)).tolist() == [[0, 1], [1, 0], [2, 1]]


@pytest.mark.parametrize("output", ["fit.csv", "fit.npz"])
@pytest.mark.parametrize("first", [0, 1, 500])
@pytest.mark.parametrize("form", ["{}", "{:04}"])
def test_ids_come_back_as_written(cli, rng, output, first, form):
    ids = [form.format(first + i) for i in range(12)]
    lines = [f"{x},{j},{1 + 9 * (i % 2 == j % 2)}" for i, x in enumerate(ids) for j in range(6)]
    assert cli("fit", write("\n".join(["user,item,n", *lines])), *FIT, "-o", output).status == 0
    truth = write("id,group\n" + "".join(f"{ids[i]},{i % 2}\n" for i in rng.permutation(12)))
    assert cli("score", truth, output, "--metrics", "row_ari").numbers("row_ari").tolist() == [1]


@pytest.mark.parametrize("name", ["one_based", "r_rownames"])
def test_ids_from_one(cli, name):
    cli("fit", sample(f"{name}.csv"), *FIT, "-o", "fit.csv")
    outcome = cli("score", sample(f"{name}_truth.csv"), "fit.csv", "--metrics", "row_ari")
    assert outcome.numbers("row_ari").tolist() == [1]


def test_only_stated_sizes_give_empty_lines(cli):
    lines = "3,1,5\n0,3,6\n1,1,7\n"
    file = read_counts(write("row,col,n\n" + lines))
    assert file.counts.toarray().tolist() == [[0, 6], [7, 0], [5, 0]]
    assert (file.row_ids.tolist(), file.column_ids.tolist()) == (list("013"), list("13"))
    assert "row numbers that never occur" in file.description
    file = read_counts(write("4,3\n" + lines))
    assert file.counts.toarray().tolist() == [[0, 0, 6], [7, 0, 0], [0, 0, 0], [5, 0, 0]]
    assert (file.row_ids.tolist(), file.column_ids.tolist()) == (list("0123"), list("123"))


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (",a,b,c\nu,1,2,3\nv,4,,6\nw,7,8,8\nSource,,,\n", 5),
        ("3,4\n5,1,0,2\n0,7,1,1\n4,4,2,9\n", 1),
    ],
)
def test_a_line_that_ends_early(cli, text, line):
    with pytest.warns(UserWarning, match=f"line {line} (ends early|is skipped as a note)"):
        read_counts(write(text))


def test_a_workspace_with_objects_and_structures(cli):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    table = np.arange(6.0).reshape(2, 3)
    scipy_io.savemat("w.mat", {"x": table, "net": {"inner": {"weights": table.T}, "none": {}}})
    names = b"".join(element(1, x) for x in (b"title", b"MCOS", b"string"))
    with Path("w.mat").open("ab") as file:
        file.write(element(14, element(6, struct.pack("<II", 17, 0)) + names + element(14, b"")))
    assert np.array_equal(read_counts("w.mat").counts, table)
    assert np.array_equal(read_counts("w.mat", select="net.inner.weights").counts, table.T)


def test_vectors_are_matched_by_name(cli):
    outcome = cli("pairwise", sample("subsamples.rds"), "--select", "*", "--drop-missing")
    square = np.array([line[1:] for line in outcome.lines[1:]], float)
    assert square[np.triu_indices(3, 1)] == pytest.approx([1, 0, 0])


def test_a_long_name_is_written_in_little_memory(cli):
    ids = np.array(["x" * 20_000, *map(str, range(1999))])
    labels = [0, 1], np.arange(2000) % 2
    peak = peak_bytes(lambda: write_copartition("x.npz", labels, column_ids=ids))
    assert peak < ids.nbytes / 2
    assert read_copartition("x.npz").columns.ids[0] == ids[0]


def test_a_failed_write_names_its_file(cli):
    with pytest.raises(OSError, match=r"No space left: 'out\.csv'"), replacing(Path("out.csv")):
        raise OSError(28, "No space left")
    assert not list(Path().iterdir())


def test_a_header_of_triplets_is_believed(cli):
    file = follow_in_python(write("count,item,user\n5,1,7\n6,2,7\n4,1,8\n"))
    assert file.counts.toarray().tolist() == [[5, 4], [6, 0]]
    with pytest.raises(ValueError, match="line 3, column 'user': the position is missing"):
        read_counts(write("user,item,count\n1,1,5\n,2,6\n2,1,4\n"))


def test_the_advice_for_ratings(cli):
    arguments = "fit", sample("ratings.csv"), "--method", "gaussian-vem", *FIT
    outcome = cli(*arguments, *re.search(r"say (--\w+ \w+)", cli(*arguments).err)[1].split())
    ids = outcome.column("id")[:40]
    assert gpucari.ari(clusters(outcome)[0], [int(x[1:]) % 2 for x in ids]) == 1
