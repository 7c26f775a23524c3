"""Each panel shows its own designs, in order, under one legend."""

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

from gpucari import plot
from tests.api.test_summary import crossed


@pytest.mark.parametrize("kind", ["boxes", "means"])
def test_panels(kind):
    frame = crossed()
    frame.loc[8, "cari"] = np.nan
    figure = plot.panels(frame, "error", columns="n", kind=kind)
    figure.draw_without_rendering()
    pyplot.close(figure)
    (legend,) = figure.legends
    assert [text.get_text() for text in legend.get_texts()] == ["_a", r"$\b$ (1 failed)"]
    assert [ax.get_title() for ax in figure.axes] == ["n = 60", "n = 120"]
    ax, own = figure.axes[0], frame.query("n == 60 and error == 0.05 and method == '_a'").cari
    assert [text.get_text() for text in ax.get_xticklabels()] == ["0.05", "0.1", "0.25"]
    if kind == "boxes":
        drawn, expected = ax.patches[0].get_path().vertices[1:3], own.quantile([0.25, 0.75])
    else:
        drawn = ax.collections[0].get_segments()[0]
        expected = stats.ttest_1samp(own, 0).confidence_interval()
    assert drawn[:, 1] == pytest.approx(list(expected))


def test_designs_are_never_pooled():
    with pytest.raises(ValueError, match="differ in 'n' would be pooled"):
        plot.panels(crossed(), "error")
    pyplot.close(plot.panels(crossed().query("n == 60"), "error"))
