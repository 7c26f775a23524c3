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
