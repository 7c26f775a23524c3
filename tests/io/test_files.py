"""Labels as people save them: read rightly, or refused with the cause."""

import contextlib
import gzip
import io
import os
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpucari
from gpucari.io import read_counts, read_labels
from tests.support import DATA, assert_scores

SAVED = DATA / "saved"
EXPECTED = {
    "ari": [0.5119453924914675, 0.13651877133105803],
    "nmi": [0.6457828916138152, 0.49297570312245154],
}
TRUTH = [1, 1, 1, 1, 2, 2, 2, 3, 3, 3, 3, 3]
RUNS = pd.read_csv(SAVED / "runs.csv")
IDS = [f"g{i:02}" for i in range(1, 13)]
PLAIN = RUNS.to_csv(index=False, lineterminator="\n")
BODY = PLAIN.partition("\n")[2]


@pytest.fixture(params=["whole", "in pieces"])
def parser(request, monkeypatch):
    if request.param == "in pieces":
        monkeypatch.setattr("gpucari.io._cells.splitting._PIECE", 10)
        monkeypatch.setattr("gpucari.io._cells.splitting._ROWS", 2)


def write(name, content):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def assert_expected(outcome):
    assert_scores({name: outcome.numbers(name) for name in EXPECTED}, EXPECTED)


@pytest.mark.parametrize("runs", sorted(path.name for path in SAVED.glob("runs*")))
def test_every_saved_file(cli, parser, runs):
    for truth in SAVED.glob("truth_with_ids.csv" if "ids" in runs else "truth*"):
        outcome = cli("score", truth, SAVED / runs)
        assert_expected(outcome)
        assert outcome.column("pair") == (["0", "1"] if "savetxt" in runs else ["run1", "run2"])
        assert f"{runs}: 12 items; 2 partition(s)" in outcome.err
        assert f"{truth.name}: 12 items; 1 partition(s)" in outcome.err


def savetxt(array, **options):
    np.savetxt(text := io.StringIO(), array, **options)
    return text.getvalue()


FORMS = {
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16-be", "utf-16-le", "utf-32")},
    "gzip": gzip.compress(PLAIN.encode()),
    "carriage returns": PLAIN.replace("\n", "\r"),
    "doubled line ends": PLAIN.replace("\n", "\r\r\n") + "\x1a",
    "blank rows": "\n\n" + PLAIN.replace("3,2\n", "3,2\n\n,\n  \n") + "\n,\n",
    "stray spaces": PLAIN.replace(",", " ,\t").replace("\n", "\xa0\n "),
    "quotes": RUNS.to_csv(index=False, quoting=1),
    "pipes": PLAIN.replace(",", "|"),
    "aligned": RUNS.to_string(),
    "tabs and blanks": PLAIN.replace(",", " \t ", 5).replace(",", " "),
    "declared delimiter": "sep=;\n" + PLAIN.replace(",", ";"),
    "comments": "# it's \"open\n#seed 5\n" + PLAIN.replace("3,2\n", "3,2\n# half\n#way, so far\n"),
    "title": "Results, 3 May, draft\nBy the lab\n\n" + PLAIN,
    "title of as many words": "My results\n" + PLAIN.replace(",", " "),
    "title over no header": "Results\n" + BODY,
    "no header": BODY,
    "header as a comment": savetxt(RUNS, header="run1,run2", delimiter=","),
    "numbered header": pd.DataFrame(RUNS.to_numpy()).to_csv(index=False),
    "numbered header and rows": pd.DataFrame(RUNS.to_numpy()).to_csv(),
    "numbered rows only": RUNS.to_csv(header=False),
    "saved twice": pd.read_csv(io.StringIO(RUNS.to_csv())).to_csv(index=False),
    "trailing delimiters": PLAIN.replace("\n", ",,\n"),
    "empty first column": "".join(f",{line}\n" for line in PLAIN.split()),
    "1 beside 1.0": PLAIN.replace("2,1\n", "2.0,+1e0\n", 1),
    "decimal commas and blanks": savetxt(RUNS, fmt="%.3f").replace(".", ","),
    "a letter among numbers": PLAIN.replace("\n3,", "\n\u2332,"),
    "full-width digits": PLAIN.replace("2,1\n", "\uff12,1\n", 1),
    "huge numbers": (RUNS + 2**60).to_csv(index=False),
    "text": RUNS.map(lambda label: f'T cell, "{label}"').to_csv(index=False),
    "text with no header": RUNS.map(lambda label: f"c{label}").to_csv(index=False, header=False),
    "colours": RUNS.map(lambda label: f"#ff000{label}").to_csv(index=False),
    "ids": RUNS.set_axis(IDS).to_csv(),
    "ids with no header": RUNS.set_axis(IDS).to_csv(header=False, sep=" "),
    "ids in the last column": RUNS.assign(id=range(12)).to_csv(),
    "numbers as ids": RUNS.set_axis(range(50, 62)).to_csv(index_label="sample_id"),
    "numbers that never repeat": RUNS.set_axis(range(50, 62)).to_csv(index_label="kit"),
    "a partition a line": RUNS.T.to_csv(index=False, header=False),
    "named partitions in lines": RUNS.T.to_csv(header=False),
    "transposed frame": RUNS.T.to_csv(),
    "R's matrix": RUNS.T.set_axis([f"V{i}" for i in range(1, 13)], axis=1).to_csv(
        sep=" ", index_label=False
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_other_forms(cli, parser, form):
    assert_expected(cli("score", SAVED / "truth.csv", write("runs.csv", FORMS[form])))


@pytest.mark.parametrize(
    "content",
    [
        pd.Series(TRUTH).to_csv(),
        pd.Series(TRUTH).to_csv(index=False),
        pd.Series(TRUTH).sub(1).to_csv(index=False),
        savetxt(np.subtract(TRUTH, 1), fmt="%d"),
        "truth\n" + savetxt(TRUTH, fmt="%.1f").replace(".", ","),
        '"x"\n' + "".join(f'"{i}" {label}\n' for i, label in enumerate(TRUTH, 1)),
        "cell type\n" + "".join(f"{'BTN'[label - 1]} cell\n" for label in TRUTH),
        'The truth\n""\nkind\n' + "".join(f"{'abc'[label - 1]}\n" for label in TRUTH),
        "The truth\n\nkind\n" + "".join(f"{'abc'[label - 1]}\n" for label in TRUTH),
        "".join(f"{['é', 'NK', 'x'][label - 1]}\n" for label in TRUTH).replace("é", "e\u0301", 1),
        ",".join("abc"[label - 1] for label in TRUTH),
    ],
)
def test_single_partitions(cli, parser, content):
    assert_expected(cli("score", write("truth.csv", content), SAVED / "runs.csv"))


def test_more_runs_than_items(cli):
    for content in (savetxt(np.tile(RUNS, 20)), savetxt(np.tile(RUNS, 20).T)):
        scores = cli("score", SAVED / "truth.csv", write("runs.txt", content)).numbers("ari")
        assert scores == pytest.approx(EXPECTED["ari"] * 20, abs=1e-12)


WIDE = savetxt(RUNS.T, fmt="%d")


@pytest.mark.parametrize(
    ("a", "b", "message", "flag"),
    [
        (WIDE, WIDE, "a column, or a line", "--layout lines"),
        ("0\n0\n1\n", "0\n1\n1\n", "names or labels", "--header no"),
        ("1,0\n2,0\n2,0\n", "x\n1\n1\n2\n", "two cells or one number", "--delimiter a.csv=none"),
        ("a;b\n1;1\n1.000;1\n", "x\n1\n2\n", "decimals or thousands", "--decimal comma"),
        ("kit,x\n7,1\n5,1\n9,2\n", "x\n1\n1\n2\n", "ids or labels", "--ids a.csv=yes"),
        (RUNS[::-1].to_csv(), RUNS.to_csv(), "another order", "--ids yes"),
        (
            "x\nNA\nEU\nNA\n",
            "x\n1\n2\n1\n",
            "line 2, column 'x': the label is missing",
            "--missing=,",
        ),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(cli, a, b, message, flag):
    files = write("a.csv", a), write("b.csv", b)
    error = cli("score", *files).error
    assert message in error
    assert flag.replace("=", " ").split()[0] in error
    assert cli("score", *files, *flag.split()).status == 0


def test_blanks_that_may_be_inside_labels(cli):
    write("a.txt", "T cell\nB cell\nT cell\n")
    with pytest.raises(ValueError, match=r"--delimiter a\.txt=none"):
        read_labels("a.txt")
    assert read_labels("a.txt", delimiter="none").labels.tolist() == ["T cell", "B cell", "T cell"]


WITH_IDS = (SAVED / "runs_shuffled_ids.csv").read_text()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            (SAVED / "bad_missing_label.csv").read_text(),
            "b.csv, line 5, column 'run1': the label is missing",
        ),
        ((SAVED / "bad_one_item_short.csv").read_text(), "has 12 items and b.csv has 11"),
        (PLAIN.replace("3,2\n", "3\n"), "line 9, column 'run2': the label is missing"),
        (BODY.replace("2,1", "2,", 1), "line 1, column 2: the label is missing"),
        (PLAIN.replace("3,2\n", "#N/A,2\n"), "line 9, column 'run1': the label is missing"),
        (RUNS.run1.where(RUNS.index != 3).to_csv(index=False), "line 5, column 'run1'"),
        (WIDE.replace(" 4", " nan", 1), "line 2, column 11: the label is missing"),
        (PLAIN.replace("3,2\n", "3,2,1\n"), "line 9: 3 cells, where other lines have 2"),
        (PLAIN.replace(",", " ").replace("3 2\n", "3\n"), "line 9: 1 cells"),
        (PLAIN.replace("3,2\n", '3,"2\n'), "line 9: a quote is not closed"),
        (
            PLAIN.replace("3,2\n", "3,0.7\n"),
            "line 9, column 'run2': the label is not a whole number",
        ),
        (WITH_IDS.replace("g04", "g03"), "b.csv repeats the id 'g03'"),
        (WITH_IDS.replace("g04", "g44"), "b.csv lacks 1 id(s) of"),
        (WITH_IDS + "g13,1,1\n", "lacks 1 id(s) of b.csv, such as 'g13'"),
        (WITH_IDS.replace("g04", ""), "line 3, column 'id': the id is missing"),
        (PLAIN.replace("\n", "\n-,kg\n", 1), "has 12 items and b.csv has 13"),
        ("run1,run2\n", "b.csv has a header and no labels"),
        ("a,b,c\n" + "1,2\n" * 12, "b.csv, line 2, column 'c': the label is missing"),
        ("id\n" + "\n".join(IDS), "has ids and no labels"),
        ("\n# nothing\n", "b.csv is empty"),
        (b"\xd0\xcf\x11\xe0\0", "old or encrypted Excel"),
        (b"\1\0\0\0\0\0\0\0", "neither text nor"),
        (b"\xff\xfe1\0\n", "--encoding"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], "damaged"),
    ],
)
def test_bad_files(cli, parser, content, message):
    assert message in cli("score", SAVED / "truth_with_ids.csv", write("b.csv", content)).error


def test_rows_and_columns_in_files_of_their_own(cli):
    files = [
        SAVED / name
        for name in ("truth_with_ids.csv", "runs_shuffled_ids.csv", "truth.csv", "runs.xlsx")
    ]
    outcome = cli("score", *files[:2], "--columns", *files[2:], "--metrics", "row_ari,column_ari")
    for name in ("row_ari", "column_ari"):
        assert outcome.numbers(name) == pytest.approx(EXPECTED["ari"], abs=1e-12)
    write("swapped.csv", RUNS[["run2", "run1"]].to_csv())
    assert (
        "different orders" in cli("score", *files[:2], "--columns", files[2], "swapped.csv").error
    )


def test_sheets(cli):
    book = openpyxl.Workbook()
    for name in ("one", "two"):
        sheet = book.create_sheet(name)
        for row in [
            [None, "A title"],
            [],
            [None, *RUNS],
            *([None, *row] for row in RUNS.values.tolist()),
        ]:
            sheet.append(row)
    book.save("book.xlsx")
    arguments = "score", SAVED / "truth.csv", "book.xlsx"
    assert "which of the sheets 'one', 'two'? Say --sheet" in cli(*arguments).error
    assert "no sheet 'three'" in cli(*arguments, "--sheet", "three").error
    assert_expected(cli(*arguments, "--sheet", "two"))


@pytest.mark.skipif(os.name != "posix", reason="needs /dev/fd")
def test_a_pipe_as_input(cli):
    reader, writer = os.pipe()
    os.write(writer, PLAIN.encode())
    os.close(writer)
    assert_expected(cli("score", SAVED / "truth.csv", f"/dev/fd/{reader}"))
    os.close(reader)


def test_npy_is_mapped_and_ids_keep_their_zeros(cli):
    np.save("a.npy", TRUTH)
    assert isinstance(read_labels("a.npy").labels, np.memmap)
    assert read_labels(write("b.csv", "id,x\n007,7\n010,7\n")).ids.tolist() == ["007", "010"]


PIECES = [*'0123,;\t |"#.-\n\n\n\r', "NA", "id", "x", "1e999", "é", "\0", "9" * 20, "\ufeff"]
TEXTS = st.lists(st.sampled_from(PIECES), max_size=40).map("".join).map(str.encode)
EDITS = st.builds(
    lambda form, at, cut, piece: form[: at % len(form)] + piece + form[at % len(form) + cut :],
    st.sampled_from([form.encode() if isinstance(form, str) else form for form in FORMS.values()]),
    st.integers(0, 999),
    st.integers(0, 9),
    TEXTS.map(lambda text: text[:4]),
)


@settings(max_examples=400)
@given(st.binary(max_size=30) | TEXTS | EDITS)
def test_any_bytes_give_labels_or_a_clear_error(cli, monkeypatch, content):
    write("fuzz.csv", content)
    for reader, field in ((read_labels, "labels"), (read_counts, "counts")):
        results = []
        for piece in (1, 10**6):
            monkeypatch.setattr("gpucari.io._cells.splitting._PIECE", piece)
            try:
                result = getattr(reader("fuzz.csv"), field)
                results.append(result.toarray() if hasattr(result, "toarray") else result)
            except ValueError as error:
                assert str(error).startswith("fuzz.csv")  # noqa: PT017
        for result in results:
            assert result.size
            np.testing.assert_array_equal(result, results[0])  # A gap equals a gap.


def test_damaged_arrays_and_archives(cli):
    np.save("a.npy", TRUTH)
    np.savez_compressed("a.npz", labels=TRUTH)
    for name, whole in (
        ("b.npy", Path("a.npy")),
        ("b.npz", Path("a.npz")),
        ("b.xlsx", SAVED / "runs.xlsx"),
    ):
        content = whole.read_bytes()
        for cut in np.linspace(4, len(content) - 1, 25).astype(int):
            assert name in cli("score", "a.npy", write(name, content[:cut])).error
            flipped = write(name, content[:cut] + bytes([content[cut] ^ 0x55]) + content[cut + 1 :])
            with contextlib.suppress(ValueError):  # and nothing else
                assert read_labels(flipped).labels.size


def test_absurd_headers(cli):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<i8", "fortran_order": False, "shape": (10**9, 10**9)}
    )
    write("a.npy", header.getvalue())
    with zipfile.ZipFile("a.npz", "w") as archive:
        archive.writestr("labels.npy", header.getvalue())
    for name in ("a.npy", "a.npz"):
        assert "cut short" in cli("score", name, name).error


def test_text_that_unpacks_past_memory(cli, monkeypatch):
    monkeypatch.setattr("gpucari.io._formats.decoding.host_memory", lambda: 16_000_000)
    write("a.csv.gz", gzip.compress(b"1\n" * 10**6))
    assert "more than this machine can parse" in cli("score", "a.csv.gz", "a.csv.gz").error


def test_the_librarys_readers(cli):
    truth, runs = (
        read_labels(SAVED / "truth_with_ids.csv"),
        read_labels(SAVED / "runs_shuffled_ids.csv"),
    )
    assert_scores(gpucari.score(truth, gpucari.io.match_ids(truth, runs), EXPECTED), EXPECTED)
    with pytest.raises(ValueError, match="use read_copartition"):
        read_labels(DATA / "archive-0.1.npz")
    with pytest.raises(ValueError, match="layout must be one of"):
        read_labels(SAVED / "runs.csv", layout="rows")


@pytest.mark.parametrize("hashes_collide", [False, True])
def test_long_labels_among_many_ids(rng, tmp_path, monkeypatch, hashes_collide):
    if hashes_collide:
        monkeypatch.setattr("gpucari.io._cells.spellings._ODD", np.uint64(0))
    ids = [f"barcode-{i:07}" for i in rng.permutation(30_000)]
    # Some of these labels first occur late in the file.
    labels = [f"cell type {rng.integers(2 + i // 3000)}" for i in range(len(ids))]
    lines = ["id,type", *map(",".join, zip(ids, labels, strict=True))]
    (tmp_path / "cells.csv").write_text("\n".join(lines))
    found = read_labels(tmp_path / "cells.csv")
    assert (found.ids.tolist(), found.labels.tolist()) == (ids, labels)


@pytest.mark.parametrize("stray", ["\t", ";", "|"])
def test_another_delimiter_inside_one_label(tmp_path, stray):
    labels = [f"B{stray}T", *["B", "T"] * 20]
    lines = ["id,type", *(f"cell{i},{label}" for i, label in enumerate(labels))]
    (tmp_path / "cells.csv").write_text("\n".join(lines))
    assert read_labels(tmp_path / "cells.csv").labels.tolist() == labels
