"""The figures show the right numbers, on labelled axes, with names as plain text."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import gpucari
from gpucari import plot
from tests.support import TABLE_4_1, peak_bytes

GROUPS = [2, 0, 1, 0, 2, 1], [1, 0, 1, 0, 0]
HOSTILE = [r"$\nosuchcommand$", "_hidden", "a", "b", "c", "d"]


@pytest.fixture
def ax():
    axes = Figure().add_subplot()
    yield axes
    if axes.has_data():
        axes.figure.draw_without_rendering()  # mathematics would fail to parse here
        assert axes.get_xlabel()
        assert axes.get_ylabel()


def texts(artists):
    return [artist.get_text() for artist in artists]


def test_trace(ax):
    assert plot.trace(pd.DataFrame({HOSTILE[0]: [1, 0.5], HOSTILE[1]: [2, 1]}), ax=ax) is ax
    assert ax.lines[1].get_xydata().tolist() == [[1, 2], [2, 1]]
    assert texts(ax.get_legend().get_texts()) == HOSTILE[:2]


def test_scatter(ax):
    plot.scatter({HOSTILE[0]: [1, 0.5], "enmi": [2, 1]}, HOSTILE[0], "enmi", ax=ax)
    assert ax.collections[0].get_offsets().tolist() == [[1, 2], [0.5, 1]]
    with pytest.raises(ValueError, match="no 'nce'; it has 'cari'"):
        plot.scatter({"cari": [1]}, "cari", "nce")


def test_heatmap_brings_like_partitions_together(ax):
    kinds = np.array([0, 1, 0, 1, 1, 0])
    plot.heatmap(kinds[:, None] == kinds, names=HOSTILE, label=HOSTILE[0], reorder=True, ax=ax)
    shown = kinds[[HOSTILE.index(name) for name in texts(ax.get_xticklabels())]]
    assert np.count_nonzero(np.diff(shown)) == 1
    assert np.array_equal(ax.images[0].get_array(), shown[:, None] == shown)


def test_reordered(ax):
    plot.reordered(pd.DataFrame(TABLE_4_1, index=HOSTILE), GROUPS, ax=ax)
    rows, columns = [1, 3, 2, 5, 0, 4], [1, 3, 4, 0, 2]
    assert np.array_equal(ax.images[0].get_array(), np.array(TABLE_4_1)[rows][:, columns])
    assert texts(ax.get_yticklabels()) == [HOSTILE[row] for row in rows]


def test_a_large_sparse_table_is_pooled(ax):
    x, truth = gpucari.simulate.poisson_lbm((40_000, 20_000), 2e-4 * np.eye(2), sparse=True, rng=0)
    assert peak_bytes(lambda: plot.reordered(x, truth, ax=ax)) < 30e6
    pixels = ax.images[0].get_array()
    areas = np.outer(np.diff(ax.images[0]._Ay), np.diff(ax.images[0]._Ax))
    assert np.average(pixels, weights=areas) == pytest.approx(x.mean())
    assert pixels[: len(pixels) * 9 // 20, pixels.shape[1] * 11 // 20 :].max() == 0


def test_blocks(ax):
    plot.blocks(TABLE_4_1, ([1, 1, 2, 2, 3, 3], [HOSTILE[0]] * 3 + ["z"] * 2), ax=ax)
    assert texts(ax.texts)[:2] == [f"{30 / 32 / 0.59:.2f}", f"{2 / 32 / 0.41:.2f}"]
    with pytest.raises(ValueError, match="one co-partition"):
        plot.blocks(TABLE_4_1, [GROUPS, GROUPS])


def test_correspondence_map(ax):
    plot.correspondence_map(TABLE_4_1, GROUPS, row_names=HOSTILE, ax=ax)
    rows = gpucari.association.correspondence_analysis(TABLE_4_1).row_coordinates
    assert np.array_equal(ax.collections[0].get_offsets(), rows[[1, 3]])
    assert set(texts(ax.texts)) <= set(HOSTILE)
    assert len(ax.texts) >= 3


def test_distances_are_not_called_agreement(ax):
    assert plot.trace({"ce": [0, 1], "row_vi": [0, 1]}, ax=ax).get_ylabel().startswith("distance")
    assert plot.trace({"ce": [0, 1], "cari": [1, 0]}, ax=ax).get_ylabel() == "score"
    plot.heatmap([[0, 0.5], [0.5, 0]], ax=ax)
    assert ax.images[0].colorbar.ax.get_ylabel() == "distance"


def test_a_second_scatter_adds_a_legend(ax):
    for name in ("cari", "enmi"):
        plot.scatter({"nce": [0], "cari": [1], "enmi": [2]}, "nce", name, ax=ax)
    assert (ax.get_ylabel(), texts(ax.get_legend().get_texts())) == ("cari, enmi", ["cari", "enmi"])


def test_seven_clusters_with_long_names(ax):
    x, truth = gpucari.simulate.poisson_lbm((35, 21), 2 + 9 * np.eye(7), rng=1)
    groups = np.arange(35) % 7, truth.columns
    plot.correspondence_map(
        x, groups, row_names=[f"a rather long name {i}" * 2 for i in range(35)], ax=ax
    )
    ax.figure.draw_without_rendering()
    boxes, frame = [text.get_window_extent() for text in ax.texts], ax.get_window_extent()
    assert len(boxes) >= 3
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert all(frame.contains(*box.min) and frame.contains(*box.max) for box in boxes)
    assert len({tuple(points.get_facecolor()[0]) for points in ax.collections[:7]}) == 7
    right, _ = plot.reordered(x, groups, ax=Figure().add_subplot()).child_axes
    assert (texts(right.get_yticklabels()), right.get_yticks()[1]) == (list("0123456"), 7)


def test_support(ax):
    result = gpucari.consensus([HOSTILE[:1] * 2 + ["z"] * 2, list("aaaz"), list("aazz")])
    plot.support(result, ax=ax)
    assert [patch.get_data().values.tolist() for patch in ax.patches] == [[1, 1], [1, 2 / 3]]


def test_support_shows_the_jaccard_indices_of_a_stability_analysis(ax):
    labels = np.array([5, 5, 7, 9]), np.array([0, 0])
    shares = np.array([0.5, 1, np.nan, 1]), np.ones(2)
    jaccard = np.array([0.75, np.nan, 0.5]), np.array([1.0])
    plot.support(gpucari.StabilityResult(labels, None, None, jaccard, shares), ax=ax)
    assert [patch.get_data().values.tolist() for patch in ax.patches] == [[1, 0.5], [1], [1, 1]]
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), [0.75, np.nan, 0.5, 1])
    assert texts(ax.get_yticklabels()) == ["rows 5", "rows 7", "rows 9", "columns 0"]
    assert texts(ax.child_axes[0].get_yticklabels())[::2] == ["0.75 (2)", "0.50 (1)"]


def test_icl(ax):
    results = {"n_row_clusters": [1, 3], "n_column_clusters": [1, 2], "icl": np.array([-9, -2])}
    (squares,) = plot.icl(SimpleNamespace(results_=results), ax=ax).collections
    assert squares.get_array().tolist() == [7, 0]
    assert squares.get_paths()[1].get_extents().bounds == (1.5, 2.5, 1, 1)
    assert ax.lines[0].get_xydata().tolist() == [[2, 3]]
    with pytest.raises(TypeError, match="a fitted ICLSearch"):
        plot.icl(gpucari.cluster.ICLSearch(gpucari.cluster.PoissonLBM()))
