"""Totals are known by arithmetic, and ordinary tables get no false alarm."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import gpucari
from gpucari.io import read_counts
from gpucari.io._detect.sums import sum_rows
from tests.io.test_published import FILES, FIT, REGIONS, advised

pytestmark = pytest.mark.filterwarnings("error")


def totals_in(table):
    return sum_rows(table, np.zeros(table.shape[0], bool)).tolist()


def without_totals(path, **options):
    with pytest.warns(UserWarning, match="seems to hold totals") as caught:
        read_counts(path, **options)
    (warning,) = caught
    return read_counts(path, **options | advised(warning.message))


@pytest.mark.parametrize("name", ["total_first", "total_other_name", "total_rounded", "subtotals"])
def test_the_flag_in_the_warning_drops_them(cli, name):
    path = FILES / f"{name}.csv"
    assert without_totals(path).counts.tolist() == REGIONS
    with pytest.warns(UserWarning, match="totals") as caught:
        read_counts(path)
    flags = shlex.split(re.search(r"say (.*) .in Python", str(caught[0].message))[1])
    assert "6 rows; 4 columns" in cli("fit", path, *FIT, *flags).err


@pytest.mark.parametrize("form", ["triplets", "array", "repeated name", "comma"])
def test_whatever_holds_and_names_them(tmp_path, form):
    table = np.insert(REGIONS, 2, np.sum(REGIONS, axis=0), axis=0)
    table = np.insert(table, 1, table.sum(axis=1), axis=1)
    frame = pd.DataFrame(table, list("pqrstuv"), list("abcde"))
    path = tmp_path / "x.csv"
    if form == "triplets":
        frame.stack().rename_axis(["row", "col"]).rename("n").to_csv(path)
    elif form == "array":
        path = tmp_path / "x.npy"
        np.save(path, table)
    else:
        frame.rename({"r": "p" if form == "repeated name" else "[both], sexes"}).to_csv(path)
    assert sparse.coo_array(without_totals(path).counts).toarray().tolist() == REGIONS


def test_the_numbers_are_those_of_the_file_and_earlier_exclusions_stay(tmp_path):
    table = np.vstack([[7, 7, 7, 7], np.sum(REGIONS, axis=0), REGIONS])
    np.save(tmp_path / "x.npy", table)
    assert without_totals(tmp_path / "x.npy", exclude_rows=1).counts.tolist() == REGIONS


def with_subtotals(rng, cells, are_above):
    """Return groups of rows with their subtotals and a grand total, and where those stand."""
    rows = []
    for group in np.array_split(cells, 6):
        rows += [(row, False) for row in group]
        rows.append((group.sum(axis=0), True))
    rows.append((cells.sum(axis=0), True))
    table, is_total = map(np.array, zip(*(rows[::-1] if are_above else rows), strict=True))
    return table, np.flatnonzero(is_total).tolist()


@pytest.mark.parametrize("are_above", [False, True])
@pytest.mark.parametrize("form", ["exact", "to 5", "to 0.1", "floats", "signed", "gaps", "sparse"])
def test_nested_totals_up_to_rounding_and_suppressed_cells(rng, form, are_above):
    cells = rng.gamma(2, 400, (20, 40)) - 900 * (form == "signed")
    if form == "sparse":
        cells *= rng.random(cells.shape) < 0.3
    table, totals = with_subtotals(rng, cells if form[0] in "tf" else cells.round(), are_above)
    if form.startswith("to"):
        step = float(form[3:])
        table = (step * np.rint(table / step)).round(1)
    if form == "gaps":
        table[rng.integers(len(table), size=40), np.arange(40)] = np.nan
    assert totals_in(sparse.csr_array(table) if form == "sparse" else table) == totals


def test_every_column_must_add_up(rng):
    cells = rng.poisson(np.geomspace(900, 20, 60), (5, 60))
    table = np.vstack([cells, cells.sum(axis=0)])
    assert totals_in(table) == [5]
    table[5, -1] += 4
    assert totals_in(table) == []


def test_a_name_settles_what_a_tiny_table_cannot():
    table = np.array([[7, 5], [3, 1], [4, 4]])
    assert totals_in(table) == []
    assert sum_rows(table, np.array([True, False, False])).tolist() == [0]


def ordinary_tables(rng):
    for shape in [(3, 3), (4, 2), (6, 4), (12, 5), (30, 30), (300, 6), (2000, 12)]:
        effects = np.outer(rng.lognormal(0, 1, shape[0]), rng.lognormal(0, 1, shape[1]))
        for mean in (0.05, 0.5, 3, 50):
            yield rng.poisson(mean, shape)
            yield rng.poisson(mean * effects)
        yield rng.integers(1, 6, shape) * (rng.random(shape) < rng.choice([0.2, 1]))
        yield rng.normal(rng.integers(3, size=(shape[0], 1)), 0.3, shape).round(1)
        yield rng.poisson(9, shape)[rng.integers(shape[0], size=shape[0])] * (effects[:, :1] > 1)
        yield np.where(rng.random(shape) < 0.5, np.nan, rng.poisson(20 * effects))
    yield np.kron([[1, 0], [0, 1], [1, 1]], np.ones((1, 20)))
    yield gpucari.datasets.load_time_budget().counts


def test_ordinary_tables_get_no_false_alarm(rng):
    for table in (table for _ in range(3) for table in ordinary_tables(rng)):
        assert totals_in(table) == totals_in(table.T) == []
