"""Pairing files by their ids, in Python and in the commands, and the advice in their errors."""

import ast
import csv
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import gpucari
from gpucari.io import read_labels, read_matched_labels
from tests.support import DATA

MISREAD = DATA / "misread"
TRUTH, RUN = [0, 0, 0, 1, 1, 1], [0, 0, 1, 0, 1, 1]  # Their ARI is -1/9.


def save(name, *rows):
    with Path(name).open("w", newline="") as file:
        csv.writer(file).writerows(rows)


def test_python_matches_ids_as_the_command_does(cli):
    save("a.csv", ["id", "x"], *zip("abcdef", TRUTH, strict=True))
    save("b.csv", ["y", "id"], *zip([5, *RUN[::-1]], "gfedcba", strict=True))
    with pytest.raises(ValueError, match=r"lacks 1 id.*drop_missing=True"):
        read_matched_labels(["a.csv", "b.csv"])
    a, b = read_matched_labels(["a.csv", "b.csv"], drop_missing=True)
    assert a.ids.tolist() == b.ids.tolist() == list("abcdefg")
    assert (a.labels.tolist(), b.labels.tolist()) == ([*TRUTH, None], [*RUN, 5])
    assert cli("score", "a.csv", "b.csv", "--drop-missing").numbers("ari") == pytest.approx(
        [-1 / 9]
    )


def test_options_for_one_file_and_pairing_by_position(cli):
    save("a.csv", ["id", "x"], *zip("abcdef", TRUTH, strict=True))
    save("b.csv", ["p", "q"], *zip(TRUTH, RUN, strict=True))
    for select in ("q", {"b.csv": "q"}):
        with pytest.warns(UserWarning, match="paired by position") as caught:
            assert read_matched_labels(["a.csv", "b.csv"], select=select)[1].labels.tolist() == RUN
        assert caught[0].filename == __file__
    with pytest.raises(ValueError, match="not among the paths"):
        read_matched_labels(["a.csv"], header={"b.csv": True})
    with pytest.raises(TypeError, match="not a keyword"):
        read_matched_labels(["a.csv"], coded=True)
    with pytest.raises(TypeError, match="list of files"):
        read_matched_labels("a.csv")


@pytest.mark.parametrize(
    ("labels", "flag", "dropped"),
    [
        (["01", "1", "2"], "01", "01"),
        (["01", "1", "2"], "1", "1"),
        (["01", "1", "2"], "2.0", "2"),
        (["01", "02", "03"], "01", "01"),
        (["x", "1", "2"], "1.0", "1"),
        (["x", "y", "0"], "1", None),
    ],
)
def test_all_commands_ignore_the_same_labels(cli, labels, flag, dropped):
    column = np.repeat(labels, [2, 3, 4]).tolist()
    save("runs.csv", ["run1", "run2"], *zip(column, column, strict=True))
    gone = [x == dropped for x in column]
    outcome = cli("score", "runs.csv", "--reference", "run1", "--ignore", flag)
    assert outcome.numbers("items")[0] == gone.count(False)
    cli("pairwise", "runs.csv", "--ignore", flag, "-o", "square.npz")
    assert np.load("square.npz")["items"][0, 1] == gone.count(False)
    assert [not x for x in cli("consensus", "runs.csv", "--ignore", flag).column("cluster")] == gone


@pytest.mark.parametrize("target", ["best.csv", "best.npz"])
@pytest.mark.parametrize(
    ("name", "ids"),
    [
        ("id", ["007", "7", "=a", "'b", "c,d", "-1"]),
        ("id", list("012345")),
        ("id", list("123456")),
        ("", list("123456")),
    ],
)
def test_ids_go_through_consensus(cli, name, ids, target):
    save("runs.csv", [name, "run1", "run2"], *zip(ids, RUN, RUN, strict=True))
    save("truth.csv", ["id", "class"], *[(ids[i], TRUTH[i]) for i in (0, 1, 3, 2, 4, 5)])
    cli("consensus", "runs.csv", "-o", target)
    assert cli("score", "truth.csv", target).numbers("ari") == pytest.approx([-1 / 9])
    assert gpucari.ari(*read_matched_labels([target, "truth.csv"])) == pytest.approx(-1 / 9)


def test_consensus_keeps_the_ids_of_a_later_file(cli):
    np.save("first.npy", RUN)
    save("second.csv", ["id", "x"], *zip("abcdef", RUN, strict=True))
    assert cli("consensus", "first.npy", "second.csv").column("id") == list("abcdef")


def test_a_number_names_the_column_of_ids_in_parquet(cli):
    frame = pytest.importorskip("pandas").DataFrame({"n": range(10, 16), "x": RUN}, list("abcdef"))
    pytest.importorskip("pyarrow")
    frame.to_parquet("a.parquet")
    for ids in (1, np.int64(1), "1"):
        assert read_labels("a.parquet", ids=ids).ids.tolist() == list(map(str, range(10, 16)))


@pytest.mark.parametrize(
    ("text", "answers"),
    [
        ("a b c\nd e f\n", [TRUTH]),
        ("1,0\n3,0\n2,1\n4,1\n", [[0, 0, 1, 1], [[1, 3, 2, 4], [0, 0, 1, 1]]]),
        ("q\na\na\nb\nc\n", [list("aabc"), list("qaabc")]),
        ("id,p,q\na,1,2\nb,2,1\nc,3,4\nd,4,5\ne,5,3\n", [[1, 2, 3, 4, 5]]),
    ],
)
def test_each_suggestion_works_on_its_own_side(cli, text, answers):
    Path("my file.txt").write_text(text)
    error = cli("pairwise", "my file.txt").error
    flags, keywords = re.search(r"[Ss]ay (.*) \(in Python, (.*)\)", error).groups()
    for flag, keyword, labels in zip(
        flags.split(" or "), keywords.split(" or "), answers, strict=True
    ):
        name, value = keyword.split("=")
        assert (
            read_labels("my file.txt", **{name: ast.literal_eval(value)}).labels.tolist() == labels
        )
        cli("pairwise", "my file.txt", *shlex.split(flag), "-o", "square.npz")
        rows = np.atleast_2d(labels)
        expected = [[adjusted_rand_score(a, b) for b in rows] for a in rows]
        assert np.load("square.npz")["ari"] == pytest.approx(np.array(expected))


@pytest.mark.parametrize("flags", ["", "--header yes", "--header no"])
def test_lines_of_text_are_not_labels(cli, flags):
    outcome = cli("score", MISREAD / "a.cls", MISREAD / "b.cls", *flags.split())
    assert "is not a table" in outcome.error


def test_measurements_are_not_members(cli):
    outcome = cli("score", MISREAD / "a.tree", MISREAD / "b.tree", "--layout", "members")
    assert "column 2 holds measurements" in outcome.error


def test_ragged_lines_lead_to_the_member_of_two_clusters(cli):
    files = MISREAD / "overlap_ragged.txt", MISREAD / "overlap_ragged2.txt"
    assert "(in Python, layout='members')" in cli("score", *files).error
    assert "lists '4' 2 times" in cli("score", *files, "--layout", "members").error


def test_vectors_of_subsamples_are_matched_by_name(cli):
    pytest.importorskip("rdata")
    path = MISREAD / "subsamples.rds"
    assert "--drop-missing" in cli("pairwise", path, "--select", "*").error
    cli("pairwise", path, "--select", "*", "--drop-missing", "-o", "square.npz")
    assert np.load("square.npz")["ari"][np.triu_indices(3, 1)] == pytest.approx([1, 0, 0])


def test_archives_whose_runs_share_their_columns_join_into_one_batch(cli):
    rows = [[0, 0, 1, 1], [0, 1, 0, 1]]
    np.savez("truth.npz", rows=rows[0], columns=[0, 1, 1])
    np.savez("a.npz", rows=rows, columns=[0, 1, 1])
    np.savez("b.npz", rows=rows[::-1], columns=[0, 0, 1])
    outcome = cli("score", "truth.npz", "a.npz", "b.npz", "--metrics", "ce")
    assert outcome.numbers("ce") == pytest.approx([0, 1 / 2, 2 / 3, 1 / 3])
