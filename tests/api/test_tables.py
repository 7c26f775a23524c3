"""Contingency tables, block tables and alignment."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.stats.contingency import crosstab
from sklearn.metrics.cluster import contingency_matrix

import gpucari
from tests import oracles
from tests.support import noisy


@pytest.mark.parametrize("names", [np.arange(6), np.arange(6) * -(10**9), np.array(list("zyxcba"))])
def test_contingency_table(host_backend, rng, names):
    a, b = names[rng.integers(6, size=(2, 200))]
    assert np.array_equal(gpucari.contingency_table(a, b), contingency_matrix(a, b))
    table = gpucari.contingency_table(a.tolist(), b, sparse=True)
    assert np.array_equal(table.toarray(), contingency_matrix(a, b))


def test_a_batch_shares_its_rows_and_columns():
    tables = gpucari.contingency_table([[[0, 0, 1]], [[1, 1, 1]]], [[5, 5, 5], [5, 7, 9]])
    assert tables.tolist() == [
        [[[2, 0, 0], [1, 0, 0]], [[1, 1, 0], [0, 0, 1]]],
        [[[0, 0, 0], [3, 0, 0]], [[0, 0, 0], [1, 1, 1]]],
    ]
    assert gpucari.contingency_table([0, 1], np.empty((0, 2))).shape == (0, 2, 0)


def test_the_papers_block_tables():
    a, b = ((1, 2, 2, 2, 1), (1, 1, 2, 1, 1, 2)), ((1, 1, 2, 1, 1), (1, 1, 2, 1, 3, 2))
    published = [[6, 0, 2, 0, 0, 0], [0, 4, 0, 0, 0, 0], [6, 0, 2, 3, 0, 1], [0, 4, 0, 0, 2, 0]]
    assert gpucari.block_table(a, b).tolist() == published
    assert gpucari.block_table(a, b, sparse=True).toarray().tolist() == published
    assert gpucari.block_table(a, [b, b]).tolist() == [published] * 2
    table = gpucari.block_table(((1, 1, 3, 2), (1, 2, 1, 4, 3)), ((2, 2, 1, 3), (2, 1, 2, 3, 4)))
    assert table.argmax(axis=1).tolist() == [5, 4, 7, 6, 9, 8, 11, 10, 1, 0, 3, 2]
    assert table.sum(axis=1).tolist() == [4, 2, 2, 2, 2, 1, 1, 1, 2, 1, 1, 1]


def test_block_table_counts_every_cell(rng):
    a, b = (tuple(rng.permutation(n) % 3 for n in (7, 9)) for _ in "ab")
    cells = ([3 * z + w for z, w in oracles.cell_labels(side)] for side in (a, b))
    assert np.array_equal(gpucari.block_table(a, b), contingency_matrix(*cells))


def test_tables_that_cannot_fit_are_refused():
    z = np.arange(300_000)
    for call in (
        lambda: gpucari.contingency_table(z, z),
        lambda: gpucari.block_table((z[:2000],) * 2, (z[:2000],) * 2),
        lambda: gpucari.block_table((z, z), (z, z), sparse=True),
    ):
        with pytest.raises(ValueError, match=r"needs [\d,.]+ GB"):
            call()
    with pytest.raises(ValueError, match="for one pair"):
        gpucari.contingency_table([0, 1], [[0, 1]] * 2, sparse=True)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ([[1, -1], [0, 2]], r"table\[0, 1\] is -1: Negative"),
        ([[1, 0], [0.5, 2]], r"table\[1, 0\] is 0.5: not a whole number"),
        (sparse.csr_array([[1, 0], [0.5, 2]]), r"table\[1, 0\] is 0.5"),
        (sparse.csr_array([[1, 0], [0, -2]]), r"table\[1, 1\] is -2"),
        ([[1, None]], r"table\[0, 1\] is nan: missing"),
        (pd.DataFrame([[1, None]], dtype="Int64"), r"table\[0, 1\] is nan: missing"),
        (np.ma.masked_equal([[1, 2]], 2), r"table\[0, 1\] is nan: missing"),
        ([[1, np.inf]], "finite"),
        ([[[1]], [[0]]], r"table\[1\] counts 0 items"),
        (sparse.csr_array((2, 2)), "table counts 0 items"),
        ([[2**62, 2**62], [2**62, 2**62 + 1]], r"the limit is 2\*\*53"),
        ([1, 2], r"shape \(..., k, l\)"),
        ([[1, 2], [3]], "rectangular"),
        ([["a"]], "real numbers"),
    ],
)
def test_bad_tables(table, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gpucari.score_table(table)


def test_repeated_sparse_cells_do_not_wrap():
    table = sparse.coo_array((np.array([200, 200, 100], "u1"), ([0, 0, 1], [0, 0, 0])))
    assert gpucari.score_table(table, "misclassification") == {"misclassification": 0.2}


def test_score_table_refuses_metrics_of_copartitions():
    with pytest.raises(ValueError, match="plain partitions, not 'cari'"):
        gpucari.score_table([[1]], "cari")


@pytest.mark.parametrize(("n", "k", "l"), [(12, 4, 4), (12, 3, 5), (12, 5, 2), (3000, 900, 1000)])
def test_align_reaches_the_optimum_and_keeps_the_clusters(host_backend, rng, n, k, l):
    reference, batch = rng.integers(k, size=n) * 2 + 1, rng.integers(l, size=(20, n))
    aligned = gpucari.align(reference, batch)
    assert (gpucari.ari(aligned, batch) == 1).all()
    wrong = (aligned != reference).mean(axis=1)
    assert wrong == pytest.approx(gpucari.misclassification(reference, batch), abs=1e-12)
    for labels in aligned:
        new = set(labels) - set(reference)
        assert len(new) == max(len(set(labels)) - len(set(reference)), 0)


def test_align_undoes_a_renaming_of_both_axes(rng):
    (z, Z), (w, W) = noisy(rng, 3, 200, 4), noisy(rng, 3, 300, 5)
    aligned = gpucari.align((z, w), ((Z + 1) % 4, -W))
    assert np.array_equal(aligned.rows, Z)
    assert np.array_equal(aligned.columns, W)
    with pytest.raises(TypeError, match="one of each"):
        gpucari.align((z, w), Z)


@pytest.mark.parametrize(
    ("labels", "new"),
    [
        (np.array([3, 255], "u1"), 256),
        (np.array([False, True]), 2),
        (np.array([-1, 2**63 - 1]), 2**63),
        (np.array([1.0, 2.0**53]), 2**53 + 1),
        (np.array(["b", "unmatched 1"]), "unmatched 2"),
        (np.array([1, "x"], object), "unmatched 1"),
    ],
)
def test_align_names_spare_clusters(labels, new):
    first, second = labels.tolist()
    aligned = gpucari.align(labels[[0, 0, 0, 1]], [5, 5, 6, 7])
    assert aligned.tolist() == [first, first, new, second]


def test_device_input_gives_device_results(cupy):
    a, b = cupy.asarray(np.array([0, 0, 1])), cupy.asarray(np.array([4, 4, 2]))
    table = gpucari.contingency_table(a, b)
    assert table.get().tolist() == [[0, 2], [1, 0]]
    assert gpucari.score_table(table)["ari"].get() == 1
    assert gpucari.align(a, b).get().tolist() == [0, 0, 1]


def aligned_alone(reference, b):
    """Align one pair with SciPy. Spare clusters get None."""
    (names, x), (_, y) = (np.unique(v, return_inverse=True) for v in (reference, b))
    rows, columns = linear_sum_assignment(crosstab(x, y).count, maximize=True)
    return list(map(dict(zip(columns, names[rows], strict=True)).get, y))


@pytest.mark.parametrize(
    ("n", "k", "l"), [(6, 4, 4), (12, 3, 6), (300, 5, 5), (40, 30, 30), (9000, 200, 300)]
)
def test_a_batch_is_aligned_and_counted_as_its_pairs_alone(backend, rng, n, k, l):
    pairs = 3 if n > 300 else 40
    a, b = rng.integers(k, size=(pairs, n)) * 2 - 3, rng.integers(l, size=(pairs, n)) + 7
    b[0] = a[0] // 2 + 9
    rows, columns = np.unique(a), np.unique(b)
    for x, y, aligned, table in zip(
        a, b, gpucari.align(a, b), gpucari.contingency_table(a, b), strict=True
    ):
        assert [label if label <= a.max() else None for label in aligned] == aligned_alone(x, y)
        assert len(set(aligned)) == len(set(y))
        assert np.array_equal(table, crosstab(x, y, levels=(rows, columns)).count)


def test_align_keeps_integers_around_an_ignored_label():
    aligned = gpucari.align([5, 5, 7, 7], [0, 0, 1, -1], ignore={"b": -1})
    assert aligned.tolist() == [5, 5, 7, -1]
    assert aligned.dtype.kind == "i"


@pytest.mark.parametrize("n_items", [1, 2, 4])
def test_align_refuses_another_number_of_items(n_items):
    with pytest.raises(ValueError, match=f"reference has 3 items and b has {n_items}"):
        gpucari.align([0, 1, 1], np.arange(n_items))
