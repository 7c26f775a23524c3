"""Tables with missing cells, and new rows."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special
from sklearn.base import clone

import gpucari
from benchmarks.hard_designs import unevenly_observed
from gpucari import simulate
from gpucari.cluster import BernoulliLBM, CroInfo, Croki2, GaussianLBM, ICLSearch, PoissonLBM
from tests.cluster.test_block_models import MODELS, cell_likelihoods, each_algorithm, each_model
from tests.support import peak_bytes

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def with_gaps(x, share, rng):
    return np.where(rng.random(x.shape) < share, np.nan, x)


def only_observed(x):
    """Return a sparse table that stores every observed cell, zeros too, and nothing else."""
    known = ~np.isnan(x)
    return sparse.coo_array((x[known], np.nonzero(known)), x.shape)


def observed_likelihoods(fit, x):
    return cell_likelihoods(fit, np.nan_to_num(x)) * ~np.isnan(x)[..., None, None]


def criterion_by_definition(fit, x):
    known = ~np.isnan(x)
    z = fit.row_memberships_ * known.any(axis=1)[:, None]
    w = fit.column_memberships_ * known.any(axis=0)[:, None]
    total = np.einsum("ik,jl,ijkl", z, w, observed_likelihoods(fit, x), optimize=True)
    for own, shares in ((z, fit.row_proportions_), (w, fit.column_proportions_)):
        total += (special.xlogy(own, shares) + special.entr(own)).sum()
    return total + (np.nansum(special.gammaln(x + 1)) if isinstance(fit, PoissonLBM) else 0)


@each_model
@each_algorithm
@pytest.mark.parametrize("share", [0.3, 0.9], ids=["kept dense", "kept sparse"])
def test_the_observed_cells_are_fitted(host_backend, rng, make, draw, algorithm, share):
    x, truth = draw((240, 150), rng=0)
    x = with_gaps(x, share, rng)
    x[7], x[:, 3] = np.nan, np.nan
    fit = make(3, 2, algorithm=algorithm, random_state=0).fit(x)
    assert fit.criterion_ == pytest.approx(criterion_by_definition(fit, x), rel=1e-7)
    assert fit.criterion_ > make(3, 2, algorithm=algorithm, init=truth).fit(x).criterion_ - 2
    listed = clone(fit).set_params(absent="missing").fit(only_observed(x))
    assert listed.criterion_ == fit.criterion_
    if algorithm == "vem":
        assert fit.row_memberships_[7] == pytest.approx(fit.row_proportions_, abs=1e-12)
        return
    block = x[fit.row_labels_ == 2][:, fit.column_labels_ == 1]
    assert fit.means_[2, 1] == pytest.approx(np.nanmean(block), rel=1e-12)
    free = 6 + (1 if fit.equal_variances else 6) if isinstance(fit, GaussianLBM) else 6
    penalty = np.log(239) + np.log(149) / 2 + free / 2 * np.log((~np.isnan(x)).sum())
    assert fit.icl_ == pytest.approx(fit.criterion_ - penalty, rel=1e-9)


@pytest.mark.parametrize("name", ["bernoulli", "poisson"])
def test_a_few_gaps_among_unstored_zeros(host_backend, rng, name):
    x, truth = simulate.bernoulli_lbm((300, 200), 0.01 + 0.2 * np.eye(3), rng=0)
    x = with_gaps(x, 0.03, rng)
    x[5] = np.nan
    fit = MODELS[name][0](3, 3, random_state=0).fit(sparse.csr_array(x))
    assert fit.criterion_ == pytest.approx(criterion_by_definition(fit, x), rel=1e-7)
    assert fit.row_memberships_[5] == pytest.approx(fit.row_proportions_, abs=1e-12)
    assert gpucari.cari(fit, truth) > 0.95


def test_a_block_with_no_observed_cell_has_the_tables_mean():
    x, truth = simulate.gaussian_lbm((60, 45), [[9, 5, 1], [1, 9, 5], [5, 1, 9]], rng=0)
    x[np.ix_(truth.rows == 0, truth.columns == 1)] = np.nan
    fit = GaussianLBM(3, 3, algorithm="cem", init=truth).fit(x)
    assert [fit.means_[0, 1], fit.variances_[0, 1]] == pytest.approx([np.nanmean(x), np.nanvar(x)])


def test_every_way_to_say_missing(rng):
    ratings = rng.integers(6, size=(30, 20))
    x = with_gaps(ratings, 0.3, rng)
    fit = BernoulliLBM(binarize=2, random_state=0).fit
    expected = BernoulliLBM(random_state=0).fit(np.where(np.isnan(x), np.nan, x > 2)).criterion_
    forms = [x, np.ma.array(ratings, mask=np.isnan(x)), pd.DataFrame(x).astype("Int64")]
    forms += [sparse.csr_array(x), np.where(np.isnan(x), None, ratings).tolist()]
    assert [fit(table).criterion_ for table in forms] == [expected] * 5
    listed = BernoulliLBM(binarize=2, absent="missing", random_state=0).fit(only_observed(x))
    assert listed.criterion_ == expected


def test_rows_are_not_grouped_by_their_gaps():
    scores = []
    for seed in range(6):
        estimator, table, truth = unevenly_observed(np.random.default_rng(seed))
        fits = [
            clone(estimator).set_params(init=x, random_state=0).fit(table) for x in (None, truth)
        ]
        scores.append(gpucari.cari(truth, fits))
    default, from_truth = np.mean(scores, axis=0)
    assert default > from_truth - 0.03


def test_batches_searches_and_studies_take_gaps(backend):
    def design(rng):
        x, truth = simulate.gaussian_lbm((50, 40), 3 * np.eye(3), rng=rng)
        return with_gaps(x, 0.3, rng), truth

    tables = [design(np.random.default_rng(seed))[0] for seed in range(3)]
    tables[1], estimator = np.nan_to_num(tables[1]), GaussianLBM(3, 3, n_init=2, random_state=0)
    alone = [clone(estimator).fit(x).criterion_ for x in tables]
    assert estimator.fit_batch(tables).criterion_ == pytest.approx(alone, rel=1e-9)
    methods = {"vem": estimator, "search": ICLSearch(GaussianLBM(n_init=2), max_clusters=4)}
    assert gpucari.study({"": design}, methods, 1, rng=0)["cari"].min() > 0.95


def test_memory_follows_the_stored_ratings(rng):
    places = np.divmod(np.unique(rng.integers(2 * 10**8, size=300_000)), 10_000)
    stars = np.rint(rng.normal(2 + 2 * (places[0] % 2 == places[1] % 2), 0.7))
    table = sparse.coo_array((stars, places))
    fit = GaussianLBM(absent="missing", n_init=1, random_state=0)
    assert peak_bytes(lambda: fit.fit(table)) < 200 * table.nnz
    assert gpucari.cari(fit, (np.arange(20_000) % 2, np.arange(10_000) % 2)) > 0.98


@each_model
@pytest.mark.parametrize("share", [0, 0.4, 0.9])
def test_new_rows_follow_bayes_rule(rng, make, draw, share):
    x, _ = draw((400, 120), rng=0)
    fit, new = (
        make(3, 2, absent="missing", random_state=0).fit(x[:90]),
        with_gaps(x[90:], share, rng),
    )
    rows = np.einsum("jl,ijkl->ik", fit.column_memberships_, observed_likelihoods(fit, new))
    joint = rows + np.log(fit.row_proportions_)
    for table in (new, only_observed(new)):
        assert fit.predict_proba(table) == pytest.approx(special.softmax(joint, axis=1), abs=1e-7)
        assert fit.score(table) == pytest.approx(special.logsumexp(joint, axis=1).mean())
    assert np.array_equal(fit.predict(new), joint.argmax(axis=1))


@pytest.mark.parametrize(
    ("estimator", "x", "message"),
    [
        *(
            (make(), [[1, np.nan], [2, 1]], r"X\[0, 1\].*BernoulliLBM, Gauss")
            for make in (CroInfo, Croki2, PoissonLBM)
        ),
        (PoissonLBM(absent="missing"), sparse.eye_array(3), "degree_corrected=False"),
        (
            GaussianLBM(absent="missing"),
            sparse.coo_array(([4, 5, 1], ([0, 0, 1], [1, 1, 0]))),
            "more than once",
        ),
        (GaussianLBM(absent="nan"), np.eye(3), "'zero' or 'missing'"),
        (GaussianLBM(), np.full((3, 3), np.nan), "no observed cell"),
        (GaussianLBM(), [[1, np.inf], [2, 1]], "inf: entries must be finite"),
    ],
)
def test_refusals(estimator, x, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(x)
