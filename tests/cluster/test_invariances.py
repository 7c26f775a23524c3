"""Changes to a table that must change no result, on seeded tables of small and odd shapes."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone

from gpucari.cluster import BernoulliLBM, CroInfo, Croki2, GaussianLBM, ICLSearch, PoissonLBM

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SHAPES = [(3, 4), (4, 31), (29, 3), (12, 12), (17, 9), (40, 23)]
TAKE_GAPS = {
    "bernoulli": functools.partial(BernoulliLBM, binarize=2),
    "gaussian": GaussianLBM,
    "pooled cem": functools.partial(GaussianLBM, equal_variances=True, algorithm="cem"),
    "poisson": functools.partial(PoissonLBM, degree_corrected=False),
}
CORRECT_MARGINS = {"croki2": Croki2, "croinfo": CroInfo, "corrected": PoissonLBM}
MODELS = TAKE_GAPS | CORRECT_MARGINS
each_shape = pytest.mark.parametrize("shape", SHAPES, ids=str)
each_model = pytest.mark.parametrize("name", MODELS)


def counts(shape, has_gaps=False):
    """Return a table with 2 x 2 blocks, in which every row and column holds some data."""
    rng = np.random.default_rng(shape)
    rows, columns = np.indices(shape)
    table = rng.poisson(1 + 4 * ((rows + columns) % 2)).astype(float)
    if has_gaps:
        table[rng.random(shape) < 0.2] = np.nan
    diagonal = np.arange(max(shape))
    table[diagonal % shape[0], diagonal % shape[1]] = 1
    return table


def with_empty_items(table, empty, factor=3):
    """Spread a table over a larger one. Return that, and where the rows and columns went."""
    rng = np.random.default_rng(0)
    rows, columns = (np.sort(rng.choice(factor * n, n, replace=False)) for n in table.shape)
    padded = np.full(np.multiply(factor, table.shape), empty, float)
    padded[np.ix_(rows, columns)] = table
    return padded, rows, columns


def only_observed(table):
    known = ~np.isnan(table)
    return sparse.coo_array((table[known], np.nonzero(known)), table.shape)


def assert_same_fit(found, expected, rows=slice(None), columns=slice(None)):
    assert np.array_equal(found.row_labels_[rows], expected.row_labels_)
    assert np.array_equal(found.column_labels_[columns], expected.column_labels_)
    for name in ("criterion_", "icl_", "means_", "variances_", "delta_", "row_proportions_"):
        if hasattr(expected, name):
            assert np.array_equal(getattr(found, name), getattr(expected, name)), name


@each_shape
@each_model
def test_rows_and_columns_with_no_data_change_nothing(name, shape):
    table = counts(shape, has_gaps=name in TAKE_GAPS)
    padded, rows, columns = with_empty_items(table, np.nan if name in TAKE_GAPS else 0)
    model = MODELS[name](n_init=3, random_state=0)
    plain = clone(model).fit(table)
    assert_same_fit(clone(model).fit(padded), plain, rows, columns)
    assert_same_fit(clone(model).fit(sparse.csr_array(padded)), plain, rows, columns)
    if name in TAKE_GAPS:
        listed = clone(model).set_params(absent="missing").fit(only_observed(padded))
        assert_same_fit(listed, plain, rows, columns)


@each_shape
@pytest.mark.parametrize("name", [*TAKE_GAPS, "corrected"])
def test_nor_do_they_change_the_chosen_size_or_the_score(name, shape):
    table = counts(shape, has_gaps=name in TAKE_GAPS)
    padded, rows, columns = with_empty_items(table, np.nan if name in TAKE_GAPS else 0)
    search = ICLSearch(MODELS[name](n_init=2), max_clusters=4, random_state=0)
    plain = clone(search).fit(table)
    search.fit(padded)
    assert_same_fit(search.best_estimator_, plain.best_estimator_, rows, columns)
    assert search.score(padded) == pytest.approx(plain.score(table), rel=1e-12)
    empty_rows = np.delete(padded, rows, axis=0)
    assert search.score(empty_rows) == 0
    assert np.array_equal(search.predict(empty_rows), np.delete(search.row_labels_, rows))


def test_empty_items_do_not_decide_how_a_table_is_stored():
    table = counts((20, 15), has_gaps=True)
    padded, rows, columns = with_empty_items(table, np.nan, factor=20)
    model = GaussianLBM(n_init=3, random_state=0)
    assert_same_fit(clone(model).fit(padded), model.fit(table), rows, columns)


def test_an_empty_row_joins_the_cluster_with_the_largest_proportion():
    table = np.random.default_rng(105).integers(2, size=(9, 6)).astype(float)
    table[-1] = np.nan
    fit = BernoulliLBM(random_state=0).fit(table)
    assert np.bincount(fit.row_labels_[:-1]).tolist() == [4, 4]  # so the labels cannot decide
    assert fit.row_labels_[-1] == fit.row_proportions_.argmax()
    assert np.array_equal(fit.row_memberships_[-1], fit.row_proportions_)
    assert fit.row_memberships_.sum(axis=1) == pytest.approx(1)


def test_there_must_be_a_row_with_data_for_each_cluster():
    with pytest.raises(ValueError, match=r"only 1 row\(s\) with an observed cell"):
        GaussianLBM().fit([[1, 2, 4], [None] * 3, [None] * 3])


@each_shape
@each_model
def test_the_container_changes_nothing(name, shape):
    table = counts(shape)
    frame = pd.DataFrame(table)
    containers = [
        table.astype(np.uint8),
        np.asfortranarray(table, np.float32),
        table.tolist(),
        list(np.ma.array(table)),
        frame.astype("Int64"),
        frame.astype(pd.SparseDtype(float, 0)),
        sparse.csc_matrix(table),
        sparse.dok_array(table),
    ]
    model = MODELS[name](n_init=2, random_state=0)
    plain = clone(model).fit(table)
    for container in containers:
        assert_same_fit(model.fit(container), plain)


@each_shape
@pytest.mark.parametrize("equal_variances", [False, True])
@pytest.mark.parametrize(("origin", "unit"), [(0, 1e-9), (1e6, -3.7)])
def test_the_scale_of_a_gaussian_table_changes_nothing(shape, equal_variances, origin, unit):
    table = counts(shape, has_gaps=True) + np.random.default_rng(0).normal(size=shape)
    model = GaussianLBM(equal_variances=equal_variances, n_init=3)
    search = ICLSearch(model, max_clusters=4, random_state=0)
    plain = clone(search).fit(table).best_estimator_
    scaled = search.fit(origin + unit * table).best_estimator_
    assert np.array_equal(scaled.row_labels_, plain.row_labels_)
    assert np.array_equal(scaled.column_labels_, plain.column_labels_)
    assert (scaled.means_ - origin) / unit == pytest.approx(plain.means_, abs=0.01)
    change_of_units = np.log(abs(unit)) * (~np.isnan(table)).sum()
    assert scaled.icl_ + change_of_units == pytest.approx(plain.icl_, abs=1e-5)


@each_shape
@each_model
def test_moving_rows_with_their_keys_and_their_start_moves_the_labels(name, shape):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(counts(shape))
    start = pd.Series(np.arange(shape[0]) % 2), pd.Series(np.arange(shape[1]) % 2)
    plain = MODELS[name](init=start).fit(frame)
    order = np.append(1 + rng.permutation(shape[0] - 1), 0)
    moved = MODELS[name](init=(start[0].iloc[order], start[1])).fit(frame.iloc[order])
    assert np.array_equal(moved.row_labels_, plain.row_labels_[order])
    with pytest.raises(ValueError, match="same keys in different orders"):
        MODELS[name](init=start).fit(frame.iloc[order])
