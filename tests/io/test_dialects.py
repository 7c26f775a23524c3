"""Cells that hold what could be a delimiter, a comment, a decimal mark or a gap."""

import csv
import warnings

import numpy as np
import pandas as pd
import pytest

from gpucari.io import read_counts, read_labels
from tests.support import DATA, peak_bytes

MISREAD = DATA / "misread"
IDS = ["sp|P{}|G_HUMAN", "a;{}", "#tag{}", "##ing{}", "%{}", 'q"{}', "{},5x", "@u{}: x", "c {}x"]
LABELS = ["a|b", "x;y", "#one", "##ed", "5%", "%s", 'say "a"', "2,4", "none", "null", "T cell"]


@pytest.mark.parametrize(
    ("name", "keywords", "expected"),
    [
        ("pipes_a.csv", {"delimiter": "comma"}, [0, 0, 0, 1, 1, 1, 2, 2]),
        ("hash_numbered.csv", {"header": True}, ["1", "2", "#3"] * 2),
        ("at_ids.csv", {"header": False, "ids": True}, [1, 1, 2, 2, 1, 2]),
        ("at_ids.csv", {}, [1, 1, 2, 2, 1, 2]),
        ("first_missing.csv", {"header": False, "drop_missing": True}, [None, None, 2, 2, 1, 1]),
        ("hash_in_quoted.csv", {"header": True}, ["x\n# one\ny", "x\n# two\ny", "z", "z"]),
        ("quoted_tab_in_space.txt", {"header": True, "delimiter": "space"}, ["x\ty", "x y"] * 2),
    ],
)
def test_no_label_is_lost(name, keywords, expected):
    file = read_labels(MISREAD / name, **keywords)
    assert file.labels.tolist()[:8] == expected
    assert "skipped" not in file.description


def test_two_delimiters_that_fit_are_a_question():
    with pytest.raises(ValueError, match=r"--delimiter \S+=comma or --delimiter \S+=pipe"):
        read_labels(MISREAD / "pipes_a.csv")


@pytest.mark.parametrize("name", ["header_numbers.csv", "header_reappears.csv"])
def test_a_header_whose_cells_look_like_labels(name):
    assert read_labels(MISREAD / name).shape[-1] == 40


def test_counts_among_marks_and_words():
    assert read_counts(MISREAD / "hash_words.csv").counts.shape == (4, 3)
    assert read_counts(MISREAD / "triplets_none.csv", triplets=True).counts.shape == (9, 5)
    assert read_counts(MISREAD / "konect.txt", triplets=True).counts.sum() == 155


def test_names_say_nothing_of_the_decimal_mark():
    assert read_counts(MISREAD / "decimal_by_rowname.tsv").counts[0, 0] == 1.234
    with pytest.raises(ValueError, match="1,234 have decimals or thousands"):
        read_counts(MISREAD / "decimal_by_header.csv")
    assert read_counts(MISREAD / "decimal_by_header.csv", decimal="comma").counts[0, 0] == 1.234


def test_skipped_lines_are_counted_and_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="skipped 2 line.*--header"):
        read_labels(MISREAD / "first_missing.csv", ids=True)
    (path := tmp_path / "a.csv").write_text('# one\nid,x\na,"p\nq"\n\n# two\nb,r\nc,r\n')
    assert "3 blank or comment line(s) skipped" in read_labels(path).description
    path.write_text("x,y\n1,2\n,\n2,2\n1,1\n# end\n")
    with pytest.warns(UserWarning, match="from line 3 on"):
        assert "2 blank or comment line(s) skipped" in read_labels(path).description
    assert read_labels(path, ids=False, drop_missing=True).labels[0].tolist() == [1, None, 2, 1]


@pytest.mark.parametrize("seed", range(4))
def test_what_was_written_is_read_back(tmp_path, seed):
    rng, path, asked = np.random.default_rng(seed), tmp_path / "t.txt", 0
    for _ in range(100):
        n, header, delimiter = rng.integers(8, 30), rng.random() < 0.5, rng.choice([*",;\t| "])
        forms = rng.choice(IDS, rng.integers(1, 4)).tolist()
        ids = [forms[i % len(forms)].format(i) for i in range(n)]
        pool = ["tea", *rng.choice(LABELS, 2).tolist()] if rng.random() < 0.6 else [0, 1, 2]
        labels = [pool[i] for i in rng.permutation(np.arange(n) % 3)]
        if rng.random() < 0.5:
            frame = pd.DataFrame({"id": ids, "run": labels})
            frame.to_csv(path, sep=delimiter, header=header, index=False)
        else:
            with path.open("w", newline="") as stream:
                writer = csv.writer(stream, delimiter=delimiter, quoting=int(rng.integers(3)))
                writer.writerows([("id", "run")] * header + list(zip(ids, labels, strict=True)))
        for flags in ({"header": header, "ids": True, "delimiter": str(delimiter)}, {}):
            try:
                with warnings.catch_warnings(action="error"):
                    file = read_labels(path, **flags)
            except (ValueError, UserWarning) as error:
                if flags or not any(x in str(error) for x in ("? Say --", "could be data")):
                    pytest.fail(f"{error}\n{flags}\n{path.read_text()}")
                asked += 1
            else:
                assert file.labels.tolist() == labels, (flags, path.read_text())
                assert file.ids.tolist() == ids, (flags, path.read_text())
    assert asked < 25


def test_one_long_id_does_not_pad_the_others(tmp_path):
    ids = ["x" * 1000, *(f"cell{i}" for i in range(50_000))]
    (path := tmp_path / "a.csv").write_text("id,run\n" + "".join(f"{x},1\n" for x in ids))
    assert read_labels(path).ids.tolist() == ids
    assert peak_bytes(lambda: read_labels(path)) < 40 * path.stat().st_size
