"""Simulation studies, their designs and their figure."""

import functools
import sys
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.cluster import SpectralBiclustering
from sklearn.exceptions import ConvergenceWarning

import gpucari
from gpucari import simulate
from gpucari.cluster import BernoulliLBM, CroInfo, GaussianLBM, ICLSearch

PATTERN = np.array([[1, -1], [-1, 1], [0, 0]])
DESIGNS = {d: functools.partial(simulate.gaussian_lbm, (40, 30), d * PATTERN) for d in (0.4, 2.0)}


def guess(table, rng):
    table[:] = 0  # which must not reach the other methods
    return rng.integers(3, size=len(table)), rng.integers(2, size=table.shape[1])


METHODS = {"guess": guess, "vem": GaussianLBM(3, 2), "spectral": SpectralBiclustering((3, 2))}


def scores_of(*arguments, **keywords):
    table = pd.DataFrame(gpucari.study(*arguments, rng=0, **keywords))
    return table.set_index(["design", "method", "replicate"])["cari"]


def test_the_table_holds_the_score_of_each_fit():
    drawn = []

    def design(rng):
        drawn.append(DESIGNS[0.4](rng=rng))
        return drawn[-1]

    methods = {"signs": lambda x: (x[:, 0] > 0, x[0] > 0), "vem": GaussianLBM(3, 2, random_state=5)}
    results = gpucari.study({"$x$": design}, methods, 3, ["cari", "row_ari"], rng=0)
    assert list(results) == ["design", "method", "replicate", "seconds", "cari", "row_ari"]
    fits = [methods["signs"](x) for x, _ in drawn]
    fits += [GaussianLBM(3, 2, random_state=5).fit(x) for x, _ in drawn]
    assert results["cari"].tolist() == gpucari.cari([z for _, z in drawn] * 2, fits).tolist()
    assert results["replicate"].tolist() == [0, 1, 2] * 2
    assert (results["seconds"] > 0).all()
    assert pytest.importorskip("polars").DataFrame(results).shape == (6, 6)


def test_a_replicate_depends_on_nothing_beside_it():
    whole = scores_of(DESIGNS, METHODS, 4)
    assert whole[2.0, "vem"].min() == 1 > 0.1 > whole[2.0, "guess"].max()
    assert whole[0.4, "guess"].nunique() == 4
    for name, method in METHODS.items():
        part = scores_of({2.0: DESIGNS[2.0], 0.4: DESIGNS[0.4]}, {name: method}, 2)
        assert part.equals(whole[part.index])
    assert scores_of(DESIGNS, METHODS, 4, n_jobs=2).equals(whole)


def test_nothing_reaches_another_result_through_a_shared_array():
    table, truth, found = np.empty((40, 30)), (np.empty(40, int), np.empty(30, int)), []

    def refilling(rng):
        table[:], (truth[0][:], truth[1][:]) = DESIGNS[2.0](rng=rng)
        return table, truth

    def reusing(x):
        fit = GaussianLBM(3, 2, random_state=0).fit(x)
        found[:] = found or (fit.row_labels_, fit.column_labels_)
        found[0][:], found[1][:] = fit.row_labels_, fit.column_labels_
        return tuple(found)

    def vandal(run):
        rows = run.result[0] if run.method == "reusing" else run.result.row_labels_
        agreement = gpucari.ari(rows, run.truth[0]) * run.table.any()
        run.table[:] = run.truth[0][:] = rows[:] = 0
        return agreement

    methods = {"reusing": reusing, "vem": GaussianLBM(3, 2)}
    measures = {"a": vandal, "b": vandal, "corner": lambda run: run.table[0, 0]}
    results = gpucari.study({"": refilling}, methods, 5, measures=measures, rng=0)
    assert {*results["cari"], *results["a"], *results["b"]} == {1}
    # Perfect scores would also come from five views of the last table that was drawn.
    assert len(set(results["corner"])) == 5


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_factors_and_measures(n_jobs):
    designs = {(np.int64(40), x, "a"): DESIGNS[x] for x in np.array([0.4, 2.0])}
    measures = {
        "icl": lambda run: run.result.icl_,
        "refitted": lambda run: GaussianLBM(3, 2, random_state=1).fit(run.table).icl_,
        "place": lambda run: run.design[1] + 10 * run.replicate,
    }
    methods = {"vem": GaussianLBM(3, 2, random_state=1), "guess": guess}
    options = {"factors": ("n", "contrast", "kind"), "measures": measures, "n_jobs": n_jobs}
    with pytest.warns(RuntimeWarning, match="'icl' failed on 6 of 12.*'guess': Attr") as caught:
        results = pd.DataFrame(gpucari.study(designs, methods, 3, "row_clusters", rng=0, **options))
    assert len(caught) == 1
    assert " ".join(results) == (
        "design n contrast kind method replicate seconds row_clusters icl refitted place"
    )
    assert results.iloc[0, :4].tolist() == ["(40, 0.4, 'a')", 40, 0.4, "a"]
    assert results["place"].equals(results["contrast"] + 10 * results["replicate"])
    ours = results[results["method"] == "vem"]
    assert ours["icl"].tolist() == pytest.approx(ours["refitted"].tolist(), rel=1e-12)
    with pytest.raises(ValueError, match="two columns would be named 'cari'"):
        gpucari.study(designs, methods, measures={"cari": len})
    with pytest.raises(ValueError, match="factors has 2 names"):
        gpucari.study(designs, methods, factors=("n", "contrast"))


def test_workers_keep_no_copy_of_the_tables(tmp_path, monkeypatch):
    monkeypatch.setenv("JOBLIB_TEMP_FOLDER", str(tmp_path))
    design = functools.partial(simulate.gaussian_lbm, (500, 400), PATTERN)
    measures = {"kept": lambda run: sum(x.stat().st_size for x in tmp_path.rglob("*.pkl"))}
    results = gpucari.study({"": design}, {"": guess}, 4, measures=measures, n_jobs=2)
    assert results["kept"].tolist() == [0] * 4


def test_a_measure_gets_the_labels_of_any_method():
    def vandal(run):
        agreement = gpucari.cari(run.truth, run.labels)
        run.labels.rows[:] = 0
        return agreement

    results = gpucari.study(DESIGNS, METHODS, 1, measures={"a": vandal, "b": vandal}, rng=0)
    assert results["a"].tolist() == results["b"].tolist() == results["cari"].tolist()


def test_the_number_of_clusters_can_be_a_factor():
    designs = {k: functools.partial(simulate.gaussian_lbm, (40, 30), 4 * np.eye(k)) for k in (2, 3)}
    methods = {"true size": {k: GaussianLBM(k, k) for k in (2, 3, 4)}, "two": GaussianLBM()}
    results = gpucari.study(designs, methods, 1, "row_clusters", factors="k", rng=0)
    assert results["row_clusters"].tolist() == [2, 2, 3, 2]


def test_tables_that_repeat_get_one_warning():
    designs = {
        "some": lambda rng: DESIGNS[2.0](rng=rng.integers(3)),
        "all": lambda rng: DESIGNS[2.0](rng=0),
        "sparse": lambda rng: simulate.bernoulli_lbm((9, 9), [[0.5]], sparse=True, rng=0),
    }
    with pytest.warns(UserWarning, match=r"^25 of the tables .* design 'all' .9 of 10") as caught:
        gpucari.study(designs, {"": lambda x: (range(x.shape[0]), range(x.shape[1]))}, 10, rng=0)
    assert len(caught) == 1


@pytest.mark.filterwarnings("error")
def test_a_table_that_is_kept_or_tiny_may_repeat():
    table, truth = DESIGNS[2.0](rng=0)
    frame = pd.DataFrame(table)
    designs = {
        "view": lambda rng: (table[:], truth),
        "frame": lambda rng: (frame, truth),
        "tiny": lambda rng: simulate.bernoulli_lbm((2, 2), [[0.5]], rng=rng),
    }
    results = gpucari.study(designs, {"": lambda x: tuple(map(range, x.shape))}, 20, rng=0)
    assert np.isfinite(results["cari"]).all()


def test_dask_spreads_users_methods_over_its_workers():
    from distributed import Client, LocalCluster, get_worker

    seen = []

    def where(table, rng):
        get_worker()  # which raises anywhere else
        return guess(table, rng)

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "processes": False,
        "protocol": "tcp://",
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster), joblib.parallel_config("dask"):
        measures = {"rows": lambda run: len(run.result[0]) * bool(get_worker())}
        spread = scores_of(DESIGNS, {"guess": where}, 8, n_jobs=-1)
        measured = gpucari.study(DESIGNS, {"": where}, 2, measures=measures, n_jobs=-1)["rows"]
        seen += [x.state.executed_count for x in cluster.workers.values()]
    assert spread.equals(scores_of(DESIGNS, {"guess": guess}, 8))
    assert min(seen) > 0
    assert measured.tolist() == [40] * 4


@pytest.mark.parametrize("method", [CroInfo(4, 4, n_init=1), ICLSearch(GaussianLBM(n_init=1))])
def test_each_replicate_gives_an_estimator_a_seed_of_its_own(method):
    noise = np.random.default_rng(0).poisson(3, (30, 20))
    designs = {"fixed": lambda rng: (noise, (np.arange(30) % 2, np.arange(20) % 2))}

    def fingerprint(run):
        fit = run.result
        return fit.results_["icl"].sum() if hasattr(fit, "results_") else fit.criterion_

    with warnings.catch_warnings(action="ignore"):
        results = gpucari.study(designs, {"": method}, 5, measures={"fit": fingerprint}, rng=0)
    assert len(set(results["fit"])) > 1


def test_a_function_gets_a_generator_only_if_it_has_none():
    def draw(table, rng=None):
        return np.random.default_rng(rng).integers(3, size=40), np.arange(30) % 2

    methods = {"unset": draw, "set": functools.partial(draw, rng=1)}
    measures = {"labels": lambda run: run.result[0] @ np.arange(40)}
    first, second = (gpucari.study(DESIGNS, methods, 3, measures=measures, rng=0) for _ in range(2))
    assert first["labels"].tolist() == second["labels"].tolist()
    assert len(set(first["labels"][first["method"] == "set"])) == 1
    assert len(set(first["labels"][first["method"] == "unset"])) == 6


def test_an_estimators_warning_reaches_the_user_once():
    with pytest.warns(ConvergenceWarning, match="method 'hasty'.* had not converged") as caught:
        gpucari.study(DESIGNS, {"hasty": GaussianLBM(3, 2, max_iter=1)}, 3, rng=0)
    assert len(caught) == 1


@pytest.mark.parametrize(("n_jobs", "pool"), [(1, "loky"), (2, "loky"), (2, "threading")])
def test_each_kind_of_warning_comes_once_with_its_total_and_worst_design(n_jobs, pool):
    def fussy(x):
        for column in range(2):
            if x[0, column] > 0:
                warnings.warn(f"it saw {x[0, column]}", FutureWarning, stacklevel=1)
        warnings.warn("it always says this", FutureWarning, stacklevel=1)
        return x[:, 0] > 0, x[0] > 0

    designs = {x: functools.partial(simulate.gaussian_lbm, (9, 9), [[x]]) for x in (-9, -1, 9)}
    measures = {"saw": lambda run: run.table[0, :2].max() > 0}
    with pytest.warns(FutureWarning) as caught, joblib.parallel_config(pool):
        results = gpucari.study(designs, {"f": fussy}, 10, measures=measures, rng=0, n_jobs=n_jobs)
    always, saw = sorted((str(x.message) for x in caught), key=lambda text: "saw" in text)
    assert "on 30 of 30 tables" in always
    assert 10 < results["saw"].sum() < 20
    assert f"on {results['saw'].sum():.0f} of 30 tables, most of all in design 9 (10 of 10)" in saw


@pytest.mark.parametrize(
    ("method", "text"),
    [
        (ICLSearch(GaussianLBM(), max_clusters=(2, 9)), "on 6 of 6 tables.* at the edge"),
        (GaussianLBM(3, 2, max_iter=2), "on 3 of 6 tables.* design 'weak' .3 of 3.* converged"),
    ],
)
def test_our_estimators_warnings_are_counted_by_table(method, text):
    weak = functools.partial(simulate.gaussian_lbm, (90, 30), 0.4 * PATTERN)
    with pytest.warns(UserWarning, match=text) as caught:
        gpucari.study({"clear": DESIGNS[2.0], "weak": weak}, {"": method}, 3, rng=0)
    assert len(caught) == 1


def test_our_estimators_fit_in_batches_unless_a_subclass_has_its_own_fit():
    class Counting(GaussianLBM):
        calls = 0

        def fit(self, X, y=None):
            Counting.calls += 1
            return super().fit(X)

    results = gpucari.study({"": DESIGNS[2.0]}, {"ours": GaussianLBM(), "own": Counting()}, 4)
    assert len(set(results["seconds"][:4])) == 1  # equal shares of one batch's time
    assert Counting.calls == 4


def test_a_search_gets_the_backend_of_the_study(monkeypatch):
    monkeypatch.setenv("GPUCARI_BACKEND", "numba")
    monkeypatch.setattr("gpucari.cluster._em.compiled_loop.run_em", None)
    methods = {"search": ICLSearch(GaussianLBM()), "fit": GaussianLBM(3, 2)}
    results = gpucari.study({"": DESIGNS[2.0]}, methods, 1, backend="numpy", rng=0)
    assert results["cari"].tolist() == [1, 1]


def test_without_joblib_only_n_jobs_is_refused(monkeypatch):
    monkeypatch.setitem(sys.modules, "joblib", None)
    assert len(gpucari.study(DESIGNS, {"guess": guess}, 1)["cari"]) == 2
    with pytest.raises(ImportError, match="n_jobs"):
        gpucari.study(DESIGNS, {"guess": guess}, 1, n_jobs=2)


def test_a_backend_that_fails_during_a_study_is_not_the_methods_failure(monkeypatch):
    def breaking(*_, **__):
        monkeypatch.setattr("gpucari._study.fitting.require", lambda name: 1 / 0)
        raise RuntimeError

    monkeypatch.setattr(GaussianLBM, "_fit_list", breaking)
    with pytest.raises(ZeroDivisionError):
        gpucari.study(DESIGNS, {"vem": GaussianLBM()}, 1, backend="numpy")


def test_failures_give_nan_and_one_warning_each():
    def sometimes(x):
        return (x[:, 0] > 0, x[0] > 0) if x[0, 0] > 0 else 1 / 0

    methods = {"a": sometimes, "b": BernoulliLBM(), "c": lambda x: ([0], [0]), "d": lambda x: x}
    with pytest.warns(RuntimeWarning) as caught:
        scores = scores_of(DESIGNS, methods, 5)
    failed = scores.isna().groupby("method").sum()
    assert 0 < failed["a"] < 10 == failed["b"] == failed["c"] == failed["d"]
    causes = ["ZeroDivisionError", "GaussianLBM", "40 items", "not the tuple"]
    for warning, count, cause in zip(caught, failed, causes, strict=True):
        assert f"failed on {count} of 10" in str(warning.message)
        assert cause in str(warning.message)
    ax = gpucari.plot.boxes(scores.reset_index())
    assert ax.get_legend().texts[1].get_text() == "b (10 failed)"
    assert [text.get_text() for text in ax.get_xticklabels()] == ["0.4", "2.0"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([DESIGNS[0.4]], METHODS), "designs must be a dict"),
        ((DESIGNS, {"vem": GaussianLBM}), r"methods\['vem'\] must be an estimator"),
        ((DESIGNS, {"vem": {0.4: guess}}), r"methods\['vem'\] has no method for design 2.0"),
        ((DESIGNS, {"vem": {0.4: guess, 2: 5}}), r"methods\['vem'\]\[2.0\] must be"),
        ((DESIGNS, METHODS, range(0)), "some numbers from 0 on"),
        ((DESIGNS, METHODS, range(-1, 2)), "some numbers from 0 on"),
        ((DESIGNS, METHODS, range(10**30)), "GB of memory"),
        ((DESIGNS, METHODS, 1, "ari"), "ask for row_ari"),
        (({1: lambda rng: np.eye(3)}, METHODS), r"designs\[1\] must return"),
        (({1: functools.partial(DESIGNS[0.4], size=2)}, METHODS), "must draw one table"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        gpucari.study(*arguments)


MEANS = np.array([[0.1, 0.6], [0.5, 0.0], [0.9, 0.3]])


@pytest.mark.parametrize(
    ("draw", "variances"),
    [
        (simulate.poisson_lbm, MEANS),
        (simulate.bernoulli_lbm, MEANS * (1 - MEANS)),
        (functools.partial(simulate.bernoulli_lbm, sparse=True), MEANS * (1 - MEANS)),
        (functools.partial(simulate.gaussian_lbm, std=MEANS), MEANS**2),
    ],
)
def test_each_block_has_its_mean_and_variance(draw, variances):
    tables, truths = draw((600, 400), MEANS, size=2, rng=0)
    assert not np.array_equal(*truths.rows)
    for table, z, w in zip(tables, *truths, strict=True):
        x = table if isinstance(table, np.ndarray) else table.toarray()
        for (k, l), mean in np.ndenumerate(MEANS):
            block = x[z == k][:, w == l]
            assert [block.mean(), block.var()] == pytest.approx([mean, variances[k, l]], abs=0.03)


@pytest.mark.parametrize(
    ("family", "means", "density"),
    [
        ("gaussian", PATTERN, stats.norm.logpdf),
        ("bernoulli", 0.3 + 0.1 * PATTERN, stats.bernoulli.logpmf),
        ("poisson", 2 + PATTERN, stats.poisson.logpmf),
    ],
)
def test_a_calibrated_design_has_its_error_rate(family, means, density):
    shares = [0.2, 0.3, 0.5], [0.3, 0.7]
    scaled = simulate.calibrate(family, (50, 40), means, 0.15, proportions=shares, rng=0)
    assert shares[0] @ scaled @ shares[1] == pytest.approx(shares[0] @ means @ shares[1])
    tables, truths = getattr(simulate, f"{family}_lbm")(
        (50, 40), scaled, size=400, proportions=shares, rng=1
    )
    right = []
    for x, z, w in zip(tables, *truths, strict=True):
        rows = density(x[:, None], scaled[:, w]).sum(axis=2) + np.log(shares[0])
        columns = density(x[..., None], scaled[z, None]).sum(axis=0) + np.log(shares[1])
        right.append((rows.argmax(axis=1) == z).mean() * (columns.argmax(axis=1) == w).mean())
    assert 1 - np.mean(right) == pytest.approx(0.15, abs=0.01)


def test_an_error_rate_out_of_reach_is_refused():
    with pytest.raises(ValueError, match="at least 0"):
        simulate.calibrate("bernoulli", (4, 3), 0.02 + 0.01 * PATTERN, 0.05, rng=0)
    with pytest.raises(ValueError, match=r"below 0\.833"):
        simulate.calibrate("gaussian", (40, 30), PATTERN, 0.9)


def test_a_table_with_negative_values_is_drawn_as_it_is():
    picture = gpucari.plot.reordered([[1, -2], [-3, 4]], ([1, 0], [0, 1])).images[0]
    assert picture.get_array().tolist() == [[-3, 4], [1, -2]]
    assert picture.norm(0) == 0.5
