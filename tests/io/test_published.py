"""Tables as they are published: with notes, totals, stated sizes and numbered rows."""

import re
import struct
import zipfile

import numpy as np
import openpyxl
import pytest
import scipy.io

from gpucari.io import read_counts, read_labels, read_matched_labels
from tests.support import DATA

pytestmark = pytest.mark.filterwarnings("error")

FILES = DATA / "misread"
FIT = "--clusters 2 2 --seed 0".split()
REGIONS = [
    [120, 30, 45, 20],
    [140, 25, 50, 15],
    [110, 35, 40, 25],
    [15, 90, 60, 210],
    [20, 80, 75, 190],
    [10, 95, 55, 230],
]


@pytest.fixture
def saved(tmp_path):
    def save(text, name="x.csv"):
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return save


def advised(message):
    """Return the keywords that a message gives for Python."""
    return eval(f"dict({re.search(r'in Python, (.*?])[)]', str(message))[1]})")


def test_a_column_without_a_name_is_excluded_by_its_number():
    with pytest.raises(ValueError, match="say --exclude=2 ") as caught:
        read_counts(FILES / "two_unnamed_columns.csv")
    file = read_counts(FILES / "two_unnamed_columns.csv", **advised(caught.value))
    assert file.counts.tolist() == REGIONS
    assert file.excluded[""].tolist() == ["inland"] * 3 + ["outer"] * 3
    both = read_counts(FILES / "two_unnamed_columns.csv", ids=[2, 1], select=[6, "Trade"])
    assert (both.row_ids[0], both.counts[0].tolist()) == ("inland | North", [20, 45])


def test_columns_are_selected_by_number_unless_that_is_a_name(cli, saved):
    files = FILES / "no_header_truth.txt", FILES / "no_header_features.csv"
    assert cli("score", *files, "--select", 1).numbers("ari") == pytest.approx(12 / 37)
    path = saved("id,3,b\nx,0,1\ny,0,2\nz,1,2\n")
    assert read_labels(path, select=3).names == read_labels(path, select=2).names == ["3"]
    with pytest.raises(ValueError, match="give a number from 1 to 3"):
        read_labels(files[1], select=4)


@pytest.mark.parametrize("ids", ["time,node", ["time", 3], "1, 3"])
def test_an_id_may_have_several_columns(saved, ids):
    a, b = read_matched_labels([FILES / "layers_a.csv", FILES / "layers_b.csv"], ids=ids)
    assert b.labels.tolist() == [0, 1, 0, 0, 1, 1, 2, 3, 2, 3, 2, 3]
    assert a.ids[1] == "1 | bo"
    assert "ids in columns 1, 3" in a.description
    with pytest.raises(ValueError, match="line 3, column 'node': the id is missing"):
        read_labels(saved("time,c,node\n1,0,a\n1,0,\n2,1,a\n"), ids=ids)


def test_a_name_with_a_comma_is_one_column(saved):
    assert read_labels(saved('c,"a,b"\n0,x\n0,y\n'), ids="a,b").ids.tolist() == ["x", "y"]


def test_pairing_by_position_warns_of_a_shared_column_that_differs(cli):
    files = FILES / "layers_a.csv", FILES / "layers_b.csv"
    warned = cli("score", *files, "--select", "community").err
    assert "their column 'node' differs" in warned
    flag = re.search(r"say (--ids \S+)", warned)[1].split()
    assert cli("score", *files, *flag).numbers("ari") == pytest.approx(5 / 27)


@pytest.mark.parametrize(
    ("column", "warns"),
    [
        ("1.5 1.5 2.5 2.5 x", False),
        ("1.50 1.5 2.5 2.5 x", False),
        ("0.1 0.1 0.7 0.7 x", False),
        ("2.5 1.5 1.5 2.5 x", True),
        ("1.5 1.5 2.5 2.5 y", True),
    ],
)
def test_only_another_order_of_the_same_things_is_doubtful(saved, recwarn, column, warns):
    paths = [
        saved("c,other\n" + "".join(f"0,{x}\n" for x in cells.split()), name)
        for cells, name in (("1.5 1.5 2.5 2.5 x", "a.csv"), (column, "b.csv"))
    ]
    read_matched_labels(paths, select="c")
    assert ["with --ids" in str(x.message) for x in recwarn] == [True] * warns


@pytest.mark.parametrize("name", ["footnote.csv", "footnote_total.xlsx"])
def test_notes_are_skipped_before_totals_are_looked_for(name):
    file = read_counts(FILES / name)
    assert file.counts.tolist() == REGIONS
    assert re.search("of notes below the table skipped.*row of totals skipped", file.description)


NOTES = [
    ["Source: a survey"],
    ["", "Source: a survey, 2020"],
    [
        "Symbols:",
        "x",
        "1 Provisional, or revised; see one, two, three, four, five, six",
        "(c) 2020",
    ],
    ["", *(f"Note {i} applies to all regions" for i in range(12))],
    ['"A note over', 'two lines"'],
]


@pytest.mark.parametrize("notes", NOTES)
@pytest.mark.parametrize("mark", ",;\t")
@pytest.mark.parametrize("is_padded", [False, True])
def test_notes_in_any_dialect(saved, notes, mark, is_padded):
    rows = [["", *"abcd"], *([f"r{i}", *row] for i, row in enumerate(REGIONS))]
    padding = mark * 4 if is_padded else ""
    lines = [mark.join(map(str, row)) for row in rows]
    lines += [x if x.startswith('"') else x + padding for x in notes]
    file = read_counts(saved("\n".join(lines)))
    assert file.counts.tolist() == REGIONS
    count = sum(bool(x) and not x.startswith('"') for x in notes)
    assert f"; {count} line(s) of notes" in file.description


def test_notes_below_triplets_and_blank_separated_tables(saved):
    assert read_counts(saved("row,col,n\na,x,1\nb,y,2\nSource: us\n")).counts.shape == (2, 2)
    path = saved("a b c\n1 5 3\n4 0 6\n9 2 2\n\nMade by us in 2020\n", "x.txt")
    assert read_counts(path, triplets=False).counts.sum() == 32


def test_a_last_row_is_not_taken_for_a_note_in_silence(saved):
    top = "id,a,b,c\ns1,1,2,3\ns2,4,5,6\ns3,0,1,0\n"
    with pytest.warns(UserWarning, match="line 5 ends early"):
        assert len(read_counts(saved(top + "s4,,,\n")).counts) == 4
    with pytest.warns(UserWarning, match="line 5 is skipped as a note"):
        assert len(read_counts(saved(top + "last,,,\n")).counts) == 3
    assert len(read_counts(saved(top + "last,NA,NA,NA\n")).counts) == 4
    for row, message in (
        ("last,7\n", "fewer than 4"),
        ("\nlast,7,8\n", "fewer"),
        ("z,x,x,x", "'x'"),
    ):
        with pytest.raises(ValueError, match=message):
            read_counts(saved(top + row), header=True)


def test_holes_in_numbered_triplets(cli, saved):
    path = FILES / "empty_row.csv"
    with pytest.warns(UserWarning, match="row numbers never occur.*--positions yes or"):
        assert read_counts(path).row_ids.tolist() == ["0", "2", "3"]
    assert read_counts(path, positions=False).counts.shape == (3, 4)
    assert read_counts(path, positions=True).counts.sum(axis=1).tolist() == [10, 0, 12, 11]
    assert "4 rows; 4 columns" in cli("fit", path, *FIT, "--positions", "yes").err
    assert read_counts(saved("row,col,n\n5,a,1\n9,b,2\n")).counts.shape == (2, 2)
    file = read_counts(saved("2,a,1\n4,b,2\n"), positions=True)
    assert (file.row_ids.tolist(), file.counts.coords[0].tolist()) == (list("1234"), [1, 3])
    assert read_counts(saved("5 5\n1 1 1\n3 2 1\n"), positions=False).counts.shape == (2, 2)
    with pytest.raises(ValueError, match="cannot be positions"):
        read_counts(saved("row,col,n\na,x,1\nb,y,2\n"), positions=True)
    with pytest.raises(ValueError, match="GB of memory"):
        read_counts(saved(f"row,col,n\n1,1,1\n{10**15},2,2\n"), positions=True)


@pytest.mark.parametrize("name", ["numeric_description.gct", "with_metadata.gct"])
def test_gct_is_read_without_its_annotations_and_held_to_its_sizes(saved, name):
    file = read_counts(FILES / name)
    assert file.counts.shape == (8, 6)
    assert file.counts[0].tolist() == [0.13, -0.13, 0.64, 0.1, -0.54, 0.36]
    assert (file.row_ids[0], file.column_ids[0]) == ("g0", "s0")
    assert [column[0] for column in file.excluded.values()] == ["7157"]
    text = (FILES / name).read_text()
    with pytest.raises(ValueError, match="states 8 rows and 6 columns, but it has 7 and 6"):
        read_counts(saved(text[: text.index("g7")]))
    with pytest.raises(ValueError, match="line 2: these are not the sizes"):
        read_counts(saved(text.replace("8\t6", "8\t6\t1")))


def test_a_blank_text_in_a_matlab_structure_harms_nothing(tmp_path):
    path = tmp_path / "x.mat"
    scipy.io.savemat(path, {"counts": REGIONS, "about": {"units": "Q"}})
    with_text = struct.pack("<HH4s", 16, 1, b"Q")
    assert path.read_bytes().count(with_text) == 1
    path.write_bytes(path.read_bytes().replace(with_text, struct.pack("<II", 16, 0)))
    assert read_counts(path, select="counts").counts.tolist() == REGIONS


def test_rs_writemm_writes_na_as_a_huge_number(saved):
    path = saved("%%MatrixMarket matrix coordinate real general\n1 2 2\n1 1 1e308\n1 2 1e307\n")
    np.testing.assert_array_equal(read_counts(path).counts.data, [np.nan, 1e307])


def test_rows_are_excluded_before_their_cells_are_read(cli, saved):
    path = saved("id,a,b\n2,1,5\nunits,kg,kg\nx1,3,1\nx2,9,2\ny,0,4\nTotal,13,12\n")
    file = read_counts(path, header=True, exclude_rows=["units", "x*", 2])
    assert (file.row_ids.tolist(), file.counts.tolist()) == (["y"], [[0, 4]])
    assert "row of totals skipped" in file.description
    assert len(read_counts(path, header=True, exclude_rows=["units", 6]).counts) == 4
    assert "3 rows;" in cli("fit", path, *FIT, "--header=yes", "--exclude-rows", "units,3").err
    with pytest.raises(ValueError, match="line 3, column 'a': 'kg'"):
        read_counts(path, header=True, exclude_rows=1)
    with pytest.raises(ValueError, match="has no row '7'; it has '2', 'units'"):
        read_counts(path, header=True, exclude_rows=7)
    with pytest.raises(ValueError, match="no row that is not excluded"):
        read_counts(path, header=True, exclude_rows="*")


def test_rows_and_columns_are_excluded_from_triplets_and_arrays(saved, tmp_path):
    path = saved("row,col,n,when\na,x,1,9\na,y,0,9\nb,y,2,9\nc,z,3,9\n")
    file = read_counts(path, exclude=["when", "z"], exclude_rows="c")
    assert (file.counts.data.tolist(), file.column_ids.tolist()) == ([1, 0, 2], ["x", "y"])
    assert file.description.startswith("2 rows; 2 columns")
    np.save(tmp_path / "x.npy", REGIONS)
    file = read_counts(tmp_path / "x.npy", exclude=[1, 4], exclude_rows=range(2, 7))
    assert file.counts.tolist() == [[30, 45]]


def test_a_row_named_all_and_the_ids_1_and_01_are_kept(saved):
    assert len(read_counts(saved("id,a,b\nx,1,5\ny,3,1\nAll,9,2\n")).counts) == 3
    file = read_counts(saved("row,col,n\n1,1,5\n01,1,3\n2,1.0,4\n"))
    assert (file.row_ids.tolist(), len(file.column_ids)) == (["1", "01", "2"], 1)


@pytest.mark.parametrize("padded", ["{} ,{} ", " {}, {}"])
def test_cells_of_a_long_file_lose_their_padding(saved, padded):
    lines = ["left,up", "right,down"] * 20_000 + [padded.format("left", "up")] * 20_000
    file = read_labels(saved("\n".join(lines)), header=False, ids=False)
    assert [sorted(set(x)) for x in file.labels.tolist()] == [["left", "right"], ["down", "up"]]


def test_a_workbook_with_a_part_that_is_not_understood_gives_no_warning(tmp_path):
    book = openpyxl.Workbook()
    for row in REGIONS:
        book.active.append(row)
    book.save(tmp_path / "plain.xlsx")
    with zipfile.ZipFile(tmp_path / "plain.xlsx") as plain:
        parts = {name: plain.read(name) for name in plain.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    extension = b'<extLst><ext uri="{0}"/></extLst></worksheet>'
    parts[sheet] = parts[sheet].replace(b"</worksheet>", extension)
    with zipfile.ZipFile(tmp_path / "extended.xlsx", "w") as extended:
        for name, content in parts.items():
            extended.writestr(name, content)
    assert read_counts(tmp_path / "extended.xlsx", header=False).counts.tolist() == REGIONS
