"""The summary of a study equals SciPy's, however the rows are held and ordered."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpucari
from tests.inputs.test_forms import polars


def crossed():
    rows = itertools.product((120, 60), (0.25, 0.05, 0.1), ("_a", r"$\b$"), range(8))
    frame = pd.DataFrame(rows, columns=["n", "error", "method", "replicate"])
    frame.insert(0, "design", [f"{n}, {e}" for n, e in zip(frame.n, frame.error, strict=True)])
    return frame.assign(cari=np.random.default_rng(0).normal(1 - frame.error, 0.05))


@pytest.mark.parametrize("holder", [dict, pd.DataFrame, lambda x: polars().DataFrame(x)])
def test_shuffled_rows_equal_scipy(holder):
    frame = crossed()
    results = holder({name: np.array(x.tolist()) for name, x in frame.sample(96).items()})
    plain = pd.DataFrame(gpucari.summarize(results, confidence=0.9))
    assert " ".join(plain) == "design n error method count mean sd low high"
    paired = pd.DataFrame(gpucari.summarize(results, baseline="_a"))
    assert len(plain) == len(paired) == 12
    for own, difference in zip(plain.itertuples(), paired.itertuples(), strict=True):
        design = frame[(frame.n == own.n) & (frame.error == own.error)]
        x, base = (design.cari[design.method == name].to_numpy() for name in (own.method, "_a"))
        interval = stats.ttest_1samp(x, 0).confidence_interval(0.9)
        assert own[-5:] == pytest.approx((8, x.mean(), stats.tstd(x), *interval), rel=1e-12)
        interval = (0, 0) if own.method == "_a" else stats.ttest_rel(x, base).confidence_interval()
        assert difference[-2:] == pytest.approx(tuple(interval), rel=1e-12)


def test_failed_and_unpaired_replicates_are_counted():
    frame = crossed()[:32].drop(index=0)
    frame.loc[[9, *range(24, 32)], "cari"] = np.nan
    with pytest.warns(Warning, match="no partner.*: 10 of") as caught:
        table = gpucari.summarize(frame, baseline="_a")
    assert len(caught) == 1
    assert table["count"].tolist() == [7, 6, 8, 0]
    assert np.isnan(table["mean"]).tolist() == [False, False, False, True]
    assert np.isnan(gpucari.summarize(frame[:1])["sd"]).all()
    assert len(gpucari.summarize(frame[:0])["mean"]) == 0


@pytest.mark.parametrize(
    ("results", "options", "message"),
    [
        (pd.concat([crossed()] * 2), {}, "replicate 0 of method '_a'.*twice"),
        (crossed(), {"baseline": "c"}, "none of the methods"),
        (crossed().drop(columns="replicate"), {"baseline": "_a"}, "no 'replicate'"),
        (crossed(), {"confidence": 95}, "between 0 and 1"),
        (crossed(), {"metric": "method"}, "column of numbers"),
        (crossed().rename(columns={"error": "sd"}), {}, "factor 'sd'"),
    ],
)
def test_refusals(results, options, message):
    with pytest.raises(ValueError, match=message):
        gpucari.summarize(results, **options)
