"""What carries keys is never paired by position."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import gpucari
from gpucari import association, plot, simulate
from gpucari.cluster import CroInfo, GaussianLBM, ICLSearch, PoissonLBM

COUNTS, TRUTH = simulate.poisson_lbm((12, 8), [[20, 2], [2, 20]], rng=0)
INDEXES = {
    "names": lambda n: pd.Index([f"item {i}" for i in range(n)]),
    "positions": pd.RangeIndex,
    "years": lambda n: pd.Index(np.arange(2001, 2001 + n)),
    "dates": lambda n: pd.date_range("2020", periods=n, tz="UTC"),
    "pairs": lambda n: pd.MultiIndex.from_product([["x", "y"], range(n // 2)]),
}


class Keyed:
    """A table and its companions. `moved` is applied to one of them in each of the calls."""

    def __init__(self, make_index):
        self.x = pd.DataFrame(COUNTS, make_index(12), make_index(8))
        self.rows = pd.Series(TRUTH.rows, self.x.index)
        self.columns = pd.Series(TRUTH.columns, self.x.columns)
        self.both = self.rows, self.columns

    def fit(self, make=PoissonLBM):
        return make(n_init=1, random_state=0).fit(self.x)


CALLS = {
    "weights": lambda k, moved: gpucari.ari(k.rows, TRUTH.rows, weights=moved(k.rows + 1)),
    "weights of b": lambda k, moved: gpucari.ari(TRUTH.rows, k.rows, weights=moved(k.rows + 1)),
    "weights of columns": lambda k, moved: gpucari.cari(
        k.both, TRUTH, weights=(None, moved(k.columns + 1))
    ),
    "weights of all pairs": lambda k, moved: gpucari.pairwise(
        [k.rows, k.rows], weights=moved(k.rows + 1)
    ),
    "weights of a table": lambda k, moved: gpucari.contingency_table(
        k.rows, k.rows, weights=moved(k.rows + 1)
    ),
    "predict": lambda k, moved: k.fit().predict(moved(k.x.T).T),
    "score after a pickle": lambda k, moved: pickle.loads(pickle.dumps(k.fit())).score(
        moved(k.x.T).T
    ),
    "a search's predict": lambda k, moved: ICLSearch(PoissonLBM()).fit(k.x).predict(moved(k.x.T).T),
    "init": lambda k, moved: CroInfo(init=(moved(k.rows), k.columns)).fit(k.x),
    "a fit as init": lambda k, moved: CroInfo(init=k.fit()).fit(moved(k.x)),
    "init of a batch": lambda k, moved: CroInfo(init=k.both).fit_batch([k.x, moved(k.x)]),
    "a fit and classes": lambda k, moved: gpucari.score(moved(k.rows), k.fit(), "row_ari"),
    "a list of fits": lambda k, moved: gpucari.pairwise([k.fit(), CroInfo().fit(moved(k.x))]),
    "aggregate": lambda k, moved: association.aggregate(k.x, (k.rows, moved(k.columns))),
    "names": lambda k, moved: plot.reordered(k.x, TRUTH, row_names=moved(k.rows)),
    "classes": lambda k, moved: plot.reordered(COUNTS, k.fit(), column_classes=moved(k.columns)),
    "a drawn table": lambda k, moved: plot.reordered(moved(k.x), k.fit()),
    "means": lambda k, moved: plot.blocks(moved(k.x), k.fit(GaussianLBM)),
    "a map": lambda k, moved: plot.correspondence_map(k.x, column_names=moved(k.columns)),
    "a heat map": lambda k, moved: plot.heatmap(k.x @ k.x.T, names=moved(k.rows)),
    "points": lambda k, moved: plot.scatter({"u": k.rows, "v": moved(k.rows)}, "u", "v"),
    "steps": lambda k, moved: plot.trace({"u": k.rows}, steps=moved(k.rows)),
}


def check(call, keyed):
    with warnings.catch_warnings(action="error"):
        call(keyed, lambda x: x)
    # scikit-learn itself refuses columns that are named by strings.
    with pytest.raises(ValueError, match=r"same keys in different orders|in the same order"):
        call(keyed, lambda x: x.iloc[::-1])
    pyplot.close("all")


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_another_order_warns(call):
    check(call, Keyed(INDEXES["years"]))


@pytest.mark.parametrize("make_index", INDEXES.values(), ids=INDEXES)
@pytest.mark.parametrize("name", ["weights", "predict", "a fit as init", "a list of fits"])
def test_every_kind_of_index(name, make_index):
    check(CALLS[name], Keyed(make_index))


def test_shifted_names_get_a_warning_and_other_keys_do_not():
    keyed = Keyed(INDEXES["names"])
    shifted = pd.Series(1, [f"item {i}" for i in range(1, 13)])
    with pytest.warns(UserWarning, match="weights and a share keys at different positions"):
        gpucari.ari(keyed.rows, TRUTH.rows, weights=shifted)
    with warnings.catch_warnings(action="error"):
        assert gpucari.ari(keyed.rows, TRUTH.rows, weights=shifted.reset_index(drop=True)) == 1


def test_the_columns_of_other_libraries_frames():
    polars = pytest.importorskip("polars")
    frame = polars.DataFrame(COUNTS)
    fits = [CroInfo().fit(x) for x in (frame, frame, frame[:, ::-1])]
    assert gpucari.cari(fits[0], fits[1]) == 1
    with pytest.raises(ValueError, match="same keys in different orders"):
        gpucari.cari(fits[0], fits[2])


def test_a_fit_is_pickled_without_pandas():
    assert b"pandas" not in pickle.dumps(Keyed(INDEXES["names"]).fit())


def test_a_vocabulary_is_not_taken_for_names():
    vocabulary = {f"word {j}": 7 - j for j in range(8)}
    with pytest.raises(TypeError, match="column_names is a dict; pass a list"):
        plot.reordered(COUNTS, TRUTH, column_names=vocabulary)


@pytest.mark.parametrize(
    ("first", "second", "warns"),
    [
        (["u", "v", "w", "x"], ["v", "w", "x", "y"], True),
        ([0, 1, 2, 3], [1, 2, 3, 4], False),  # integers may be positions, from 0 and from 1
        ([0, 1, 2, 3], [1, 2, 3, "y"], True),
        ([0, 1, 2, 3], [1, 1, 2, 2], True),  # but positions do not repeat
    ],
)
def test_keys_that_are_only_partly_shared(first, second, warns):
    a = pd.Series([0, 0, 1, 1], first)
    weights = pd.Series([1, 2, 3, 4], second)
    if warns:
        with pytest.warns(UserWarning, match="weights"):
            gpucari.ari(a, [0, 0, 1, 1], weights=weights)
    else:
        with warnings.catch_warnings(action="error"):
            assert gpucari.ari(a, [0, 0, 1, 1], weights=weights) == 1
