"""The floors of the Gaussian model's variances, and the warnings about them."""

import warnings

import numpy as np
import pytest

import gpucari
from gpucari import simulate
from gpucari.cluster import GaussianLBM, ICLSearch

CHECKS = np.array([[1, -1], [-1, 1]])


def block_variances(x, rows, columns):
    return np.array(
        [
            [np.nanvar(x[np.ix_(rows == k, columns == l)]) for l in np.unique(columns)]
            for k in np.unique(rows)
        ]
    )


@pytest.mark.parametrize("shape", [(12, 12), (18, 16), (30, 6), (40, 8)])
@pytest.mark.parametrize("settings", [{}, {"algorithm": "cem"}, {"equal_variances": True}], ids=str)
def test_icl_finds_the_size_of_a_small_table(host_backend, shape, settings):
    table, truth = simulate.gaussian_lbm(shape, 2 * CHECKS, rng=0)
    with warnings.catch_warnings(action="error"):
        search = ICLSearch(GaussianLBM(**settings), random_state=0).fit(table.round(4))
    assert gpucari.cari(search, truth) == 1


@pytest.mark.filterwarnings("ignore:a block's variance", "ignore:.*lost clusters")
def test_fits_at_the_true_size_do_not_chase_blocks_of_one_cell():
    tables, truths = simulate.gaussian_lbm((30, 20), 1.5 * np.eye(4), size=30, rng=0)
    fits = GaussianLBM(4, 4, random_state=0).fit_batch(tables)
    assert gpucari.cari(truths, fits).mean() > 0.66  # with no floor it is 0.59


@pytest.mark.parametrize(
    ("shape", "distance", "deviations"),
    [((6, 6), 900, 1), ((40, 30), 900, 1), ((40, 30), 50, [[0.01, 1], [10, 0.1]])],
)
def test_ordinary_blocks_keep_their_variances(host_backend, shape, distance, deviations):
    x, truth = simulate.gaussian_lbm(shape, distance * CHECKS, deviations, rng=3)
    with warnings.catch_warnings(action="error"):
        fit = GaussianLBM(random_state=0).fit(x)
    assert gpucari.cari(fit, truth) == 1
    exact = block_variances(x, fit.row_labels_, fit.column_labels_)
    assert fit.variances_ == pytest.approx(exact, rel=1e-6)


def test_the_floor_of_small_blocks_by_hand(host_backend, rng):
    rows, columns = np.array([0, 1, 1, 1, 1, 1]), np.array([0, 1, 1, 2, 2, 2, 2, 2])
    x = rng.normal(100.0 * (3 * rows[:, None] + columns))
    x[0, 1:3] = 100.001, 100.002
    with pytest.warns(UserWarning, match="too few cells.*fewer clusters, or use equal_variances"):
        fit = GaussianLBM(2, 3, algorithm="cem", init=(rows, columns)).fit(x)
    expected = block_variances(x, rows, columns)
    pooled = (expected * np.outer([1, 5], [1, 2, 5])).sum() / (48 - 6)
    expected[0, :2] = pooled, pooled / 4
    assert fit.variances_ == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("equal_variances", [False, True])
def test_a_block_for_each_cell_has_the_tables_variance(host_backend, rng, equal_variances):
    x = rng.normal(size=(4, 3))
    model = GaussianLBM(4, 3, algorithm="cem", equal_variances=equal_variances, random_state=0)
    with pytest.warns(UserWarning, match="too few cells") as seen:
        model.fit(x)
    assert model.variances_ == pytest.approx(np.full((4, 3), x.var()))
    assert ("equal_variances" in str(seen[0].message)) != equal_variances


def constant_block(x, rows, columns):
    x[np.ix_(rows == 0, columns == 0)] = -9


def wide_columns(x, rows, columns):
    x[:, columns == 0] *= 1e7


def wide_rows(x, rows, columns):
    x[rows == 0] *= 1e7


def distant_blocks(x, rows, columns):
    x += 1e7 * CHECKS[np.ix_(rows, columns)]


@pytest.mark.parametrize("missing", [0, 0.85], ids=["dense", "kept sparse"])
@pytest.mark.parametrize(
    ("spoil", "remedy"),
    [
        (constant_block, "all equal. If that value stands for a missing one"),
        (wide_columns, "scale the columns$"),
        (wide_rows, "scale the rows$"),
        (distant_blocks, "Look for outliers"),
    ],
)
def test_the_warning_names_the_remedy_that_helps(rng, spoil, remedy, missing):
    x, truth = simulate.gaussian_lbm((200, 180), 3 * CHECKS, rng=0)
    spoil(x, *truth)
    x[rng.random(x.shape) < missing] = np.nan
    with pytest.warns(UserWarning, match=remedy) as seen:
        GaussianLBM(init=truth).fit(x)
    assert str(seen[0].message).count("scale") == remedy.count("scale")
