"""Figures of tables keep their blocks apart, and show gaps, classes and means."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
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
