import numpy as np
import pytest
from scipy import stats

from gpucari import simulate


def test_balanced_and_from_sizes():
    start = simulate.balanced((7, 600), (3, 300))
    assert start.rows.tolist() == [0, 0, 0, 1, 1, 2, 2]
    assert (start.rows.dtype, start.columns.dtype) == (np.uint8, np.uint16)
    assert np.bincount(simulate.from_sizes([4, 7, 10], [1]).rows).tolist() == [4, 7, 10]


def changes(start, walk):
    """Count the labels that each step changes, on each axis."""
    return [
        (np.diff(np.vstack(axis), axis=0) != 0).sum(axis=1)
        for axis in zip(start, walk, strict=True)
    ]


@pytest.mark.parametrize(
    ("axes", "shares"),
    [("both", (1, 1)), ("rows", (1, 0)), ("columns", (0, 1)), ("either", (0.5, 0.5))],
)
def test_a_step_moves_one_label_on_the_chosen_axes(axes, shares):
    start = simulate.balanced((30, 20), (4, 4))
    walk = simulate.random_walk(start, 8000, axes=axes, rng=1)
    assert (walk.rows.shape, walk.columns.shape, walk.rows.dtype) == ((8000, 30), (8000, 20), "u1")
    rows, columns = changes(start, walk)
    assert max(rows.max(), columns.max()) == 1
    assert (rows + columns).max() == (2 if axes == "both" else 1)
    # One draw in four keeps the label.
    assert [rows.mean(), columns.mean()] == pytest.approx(0.75 * np.array(shares), abs=0.02)


def test_items_and_labels_are_drawn_uniformly():
    rows = simulate.random_walk(simulate.from_sizes([1, 2, 9], [1]), 30000, rng=2).rows
    steps, items = np.nonzero(rows[1:] != rows[:-1])
    assert stats.chisquare(np.bincount(items * 3 + rows[steps + 1, items])).pvalue > 0.01


def test_walks_repeat_and_keep_label_names():
    start = [-1, 200, 200, 5], ["x", "y"]
    walk = simulate.random_walk(start, 200, rng=3)
    assert (set(walk.rows.flat), set(walk.columns.flat)) == ({-1, 5, 200}, {"x", "y"})
    assert walk.rows.dtype == np.int16
    assert np.array_equal(simulate.random_walk(start, 50, rng=3).rows, walk.rows[:50])
    assert not np.array_equal(simulate.random_walk(start, 50, rng=4).rows, walk.rows[:50])
    assert simulate.random_walk(start, 0).rows.shape == (0, 4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate.balanced((3, 9), (4, 2)), "4 clusters of only 3 rows"),
        (lambda: simulate.balanced((3, 9, 1), 2), "shape must be a pair"),
        (lambda: simulate.balanced((3.5, 9), 2), "shape must be an integer"),
        (lambda: simulate.balanced((2**31, 9), 2), "the limit is"),
        (lambda: simulate.from_sizes([1, 0], [1]), "each of row_sizes must be at least 1"),
        (lambda: simulate.from_sizes([1], []), "column_sizes must be a list"),
        (lambda: simulate.random_walk(([0], [0]), -1), "n_steps must be at least 0"),
        (lambda: simulate.random_walk(([0], [0]), 1, axes="row"), "both, rows, columns, either"),
        (lambda: simulate.random_walk(([[0, 1]] * 2, [0]), 1), "takes one co-partition"),
        (lambda: simulate.random_walk(([0], [0]), 10**15), "GB"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_perturb_redraws_the_share_it_is_given():
    start = (
        np.arange(2000) * 3,
        np.array(["u", "v"] * 50),
    )  # a redrawn row hardly ever keeps its label
    rows, columns = simulate.perturb(start, ([0, 0.25, 1], 0.5), (400, 3), rng=0)
    assert (rows.shape, rows.dtype) == ((400, 3, 2000), np.uint16)
    assert (rows != start[0]).sum(axis=2).max(axis=0).tolist() == [0, 500, 2000]
    assert (columns != start[1]).mean() == pytest.approx(0.25, abs=0.01)
    assert (rows[:, 1] != start[0]).mean(axis=0).std() < 0.03  # every row has its turn
    assert np.array_equal(simulate.perturb(start, ([0, 0.25, 1], 0.5), (400, 3), rng=0).rows, rows)


def test_random_partitions():
    rows, columns = simulate.random_partitions(
        (500, 400), (4, 3), 100, proportions=(None, [1, 0, 3]), rng=0
    )
    assert (rows.shape, columns.shape, columns.dtype) == ((100, 500), (100, 400), np.uint8)
    assert np.bincount(rows.ravel()) / rows.size == pytest.approx([0.25] * 4, abs=0.01)
    assert np.bincount(columns.ravel()) / columns.size == pytest.approx([0.25, 0, 0.75], abs=0.01)


@pytest.mark.parametrize("sparse", [False, True])
def test_poisson_lbm_has_the_models_means_and_variances(rng, sparse):
    gamma, mu, nu = np.array([[4, 0, 1], [1, 2, 3]]), rng.random(400) + 0.5, rng.random(300) + 0.5
    settings = {"proportions": ([1, 4], None), "row_effects": mu, "column_effects": nu}
    x, (z, w) = simulate.poisson_lbm((400, 300), gamma, **settings, sparse=sparse, rng=0)
    x, means = x.toarray() if sparse else x, np.outer(mu, nu) * gamma[np.ix_(z, w)]
    assert z.mean() == pytest.approx(0.8, abs=0.06)
    assert not x[means == 0].any()
    residuals = (x - means)[means > 0] / np.sqrt(means[means > 0])
    assert (residuals.mean(), residuals.var()) == pytest.approx((0, 1), abs=0.02)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate.perturb(([0], [0]), 30), "between 0 and 1"),
        (lambda: simulate.perturb(([0], [0]), [0.1, 0.2], 3), "does not fit the batch"),
        (lambda: simulate.random_partitions(5, 3, proportions=[1, 1]), "must be 3 numbers"),
        (lambda: simulate.random_partitions(10**9, 3, 10**9), "needs [0-9,.]+ GB"),
        (lambda: simulate.poisson_lbm((10**6, 10**6), [[1]]), "pass sparse=True"),
        (lambda: simulate.poisson_lbm((5, 5), [1, 2]), r"shape \(H, L\)"),
        (lambda: simulate.poisson_lbm((5, 5), [[-1]]), r"gamma\[0, 0\] is -1"),
    ],
)
def test_refusals_of_the_samplers(call, message):
    with pytest.raises(ValueError, match=message):
        call()
