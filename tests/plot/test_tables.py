"""Figures of tables keep their blocks apart, and show gaps, classes and means."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from scipy import sparse

from gpucari import cluster, plot
from tests.plot.test_plot import HOSTILE, ax, texts  # noqa: F401

# ruff: noqa: F811

GREY = [166, 166, 166]


def colour_at(ax, row, column):
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    x, y = ax.transData.transform((column, row))
    return np.asarray(canvas.buffer_rgba())[-1 - int(y), int(x), :3].tolist()


def test_no_pixel_mixes_two_clusters(ax):
    rows = np.random.default_rng(0).permutation(np.repeat([0, 1, 2], [1501, 1, 777]))
    x = np.outer(rows + 1.0, [1, 10])
    x[::7] *= np.where(rows[::7, None] == 1, 1, np.nan)
    pixels = plot.reordered(x, (rows, [0, 1]), ax=ax).images[0].get_array()
    assert 300 < len(pixels) <= ax.get_window_extent().height + 1
    assert np.unique(pixels).tolist() == [1, 2, 3, 10, 20, 30]


def test_votes_stay_sharp():
    x = np.random.default_rng(0).integers(2, size=(435, 16))
    ax = plot.reordered(x, (np.arange(435) // 200, np.arange(16) // 8))
    assert np.array_equal(ax.images[0].get_array(), x)
    assert ax.images[0].colorbar.get_ticks().tolist() == [0, 1]
    assert ax.get_legend() is None
    pyplot.close(ax.figure)


@pytest.mark.parametrize(
    "x",
    [
        [[np.nan, 1], [0, 1]],
        np.ma.array([[5, 1], [0, 1]], mask=[[1, 0], [0, 0]]),
        pd.DataFrame([[None, 1], [0, 1]], dtype="Int64"),
        sparse.coo_array(([1, 0, 1], ([0, 1, 1], [1, 0, 1]))),
    ],
)
def test_missing_cells_are_grey(ax, x):
    fit = SimpleNamespace(row_labels_=[0, 1], column_labels_=[0, 1], absent="missing")
    plot.reordered(x, fit, ax=ax)
    assert ax.images[0].get_array().tolist() == [[None, 1], [0, 1]]
    assert colour_at(ax, 0, 0) == GREY != colour_at(ax, 1, 0)
    assert texts(ax.get_legend().get_texts()) == ["missing"]


def test_a_strip_follows_the_rows(ax):
    groups, (a, b) = ([1, 0, 1, 0], [0]), HOSTILE[:2]
    plot.reordered([[1], [2], [3], [4]], groups, row_classes=[None, b, b, a], ax=ax)
    assert ax.images[0].get_array().ravel().tolist() == [4, 2, 3, 1]
    key = ax.get_legend()
    assert texts(key.get_texts()) == [a, b, "missing"]
    colours = np.array([patch.get_facecolor() for patch in key.legend_handles]) * 255
    drawn = [colour_at(ax, row, -0.525) for row in range(4)]
    assert drawn == colours[[0, 1, 1, 2], :3].round().tolist()
    with pytest.raises(ValueError, match=r"column_classes must have shape \(1,\)"):
        plot.reordered([[1], [2], [3], [4]], groups, column_classes=[0, 1])


@pytest.mark.parametrize(("model", "low"), [(cluster.BernoulliLBM, 0), (cluster.GaussianLBM, -3)])
def test_blocks_draws_a_models_means(ax, model, low):
    x = np.kron([[1.0, low], [low, 1]], np.ones((6, 5)))
    if low:
        x += 1e-3 * np.random.default_rng(0).normal(size=x.shape)
    fit = model(2, 2, random_state=0).fit(x)
    x[0, 0] = np.nan
    plot.blocks(x, fit, ax=ax)
    assert sorted(map(float, texts(ax.texts))) == [low, low, 1, 1]
    assert (ax.images[0].colorbar.ax.get_ylabel() == "probability of a one") == (low == 0)
    with pytest.raises(ValueError, match="x has shape"):
        plot.blocks(x.T, fit)


def overlaps(labels):
    boxes = [label.get_window_extent().shrunk(1, 0.8) for label in labels]
    return sum(box.count_overlaps(boxes) - 1 for box in boxes)


def test_many_clusters_get_thin_lines_fine_cells_and_the_numbers_that_fit():
    rng = np.random.default_rng(0)
    groups = rng.permutation(np.arange(943) ** 2 * 50 // 943**2), rng.integers(35, size=1682)
    x = sparse.random_array((943, 1682), density=0.06, rng=rng)
    left, right = Figure((7, 3.5), dpi=200, layout="constrained").subplots(1, 2)
    plot.reordered(x, groups, order="size", ax=left)
    plot.blocks(x, groups, order="size", ax=right)
    left.figure.draw_without_rendering()
    assert len(left.lines) == 49 + 34
    assert left.lines[0].get_linewidth() < 0.2
    shares = left.images[0].get_array().shape / left.get_window_extent().size[::-1]
    assert (shares > 0.85).all()
    rows, columns = left.child_axes
    for axis in (rows.yaxis, columns.xaxis, right.yaxis, right.xaxis):
        assert len(axis.get_ticklabels()) > 6
        assert overlaps(axis.get_ticklabels()) == 0
    by_size = np.argsort(-np.bincount(groups[0]), kind="stable")
    assert texts(right.get_yticklabels()) == [str(k) for k in by_size[right.get_yticks()]]
    assert texts(rows.get_yticklabels())[0] == "0"


def test_similarity_restores_a_band_in_both_figures(ax):
    band = 1 + 20 * np.exp(-(np.subtract.outer(range(7), range(7)) ** 2) / 4)
    rows, columns = np.array([3, 0, 6, 2, 5, 1, 4]), np.array([5, 2, 0, 4, 6, 3, 1])
    plot.reordered(band[np.ix_(rows, columns)], (range(7), range(7)), order="similarity", ax=ax)
    assert ax.images[0].get_array().data == pytest.approx(band)
    other = Figure().add_subplot()
    plot.blocks(band[np.ix_(rows, columns)], (range(7), range(7)), order="similarity", ax=other)
    right, top = ax.child_axes
    assert texts(other.get_yticklabels()) == texts(right.get_yticklabels())
    assert texts(other.get_xticklabels()) == texts(top.get_xticklabels())


@pytest.mark.parametrize(("order", "expected"), [("size", [3, 3, 1]), ("label", [1, 3, 3])])
def test_a_model_may_have_an_empty_cluster(ax, order, expected):
    means = np.array([[1.0], [7], [3]])
    fit = SimpleNamespace(row_labels_=[0, 2, 2], column_labels_=[0], means_=means)
    plot.reordered([[1], [3], [3]], fit, order=order, ax=ax)
    assert ax.images[0].get_array().ravel().tolist() == expected
    other = plot.blocks([[1], [3], [3]], fit, order=order, ax=Figure().add_subplot())
    assert texts(other.get_yticklabels()) == list("201" if order == "size" else "012")


RATINGS = sparse.coo_array(([4.0, 2, 0, 5], ([0, 1, 1, 2], [0, 0, 1, 2])))
HALVES = [0, 0, 1], [0, 0, 1]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [[11 / 6, 0], [0, 11 / 5]]),
        ({"values": "means"}, [[1.5, 0], [0, 5]]),
        ({"absent": "missing"}, [[2, np.nan], [np.nan, 5]]),
    ],
)
def test_the_user_says_what_a_block_shows(ax, options, expected):
    shown = plot.blocks(RATINGS, HALVES, **options, ax=ax).images[0].get_array()
    np.testing.assert_allclose(shown.filled(np.nan), expected)


def test_a_tuple_can_be_drawn_as_its_fit_is_and_the_reverse(ax):
    plot.reordered(RATINGS, HALVES, absent="missing", ax=ax)
    assert ax.images[0].get_array().tolist() == [[4, None, None], [2, 0, None], [None, None, 5]]
    fit = SimpleNamespace(
        row_labels_=HALVES[0], column_labels_=HALVES[1], absent="missing", means_=np.eye(2)
    )
    for values, corner in (("means", 1.5), ("deltas", 11 / 6)):
        other = plot.blocks(RATINGS, fit, values=values, absent="zero", ax=Figure().add_subplot())
        assert other.images[0].get_array()[0, 0] == pytest.approx(corner)
    with pytest.raises(ValueError, match="missing cells, so its blocks have no deltas"):
        plot.blocks(RATINGS, fit, values="deltas")
    with pytest.raises(ValueError, match="negative values"):
        plot.blocks(-RATINGS, HALVES, values="deltas")
    for name in ("order", "absent", "values"):
        with pytest.raises(ValueError, match=f"{name} must be one of"):
            plot.blocks(RATINGS, HALVES, **{name: "other"})
