"""Counts that vary more than Poisson's."""

import warnings

import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone

import gpucari
from benchmarks.large_designs import small_overdispersed
from gpucari import simulate
from gpucari.cluster import ICLSearch, PoissonLBM

GAMMA = 2 + 3 * np.eye(3)
FORMS = {
    "corrected": ({}, lambda x: x),
    "sparse": ({}, lambda x: sparse.csr_array(np.pad(x, (0, 300)))),
    "plain": ({"degree_corrected": False}, lambda x: x),
    "missing": ({"degree_corrected": False}, lambda x: np.where(np.eye(*x.shape), np.nan, x)),
}


@pytest.mark.filterwarnings("ignore:PoissonLBM takes")
@pytest.mark.parametrize(("settings", "form"), FORMS.values(), ids=FORMS)
def test_a_dispersion_is_a_fit_of_the_divided_counts(host_backend, settings, form):
    table = form(simulate.poisson_lbm((60, 40), GAMMA, rng=0)[0])
    model = PoissonLBM(3, 3, random_state=0, **settings)
    divided = clone(model).fit(table / 8)
    fit = model.set_params(dispersion=8).fit(table)
    assert fit.dispersion_ == 8
    assert fit.row_memberships_ == pytest.approx(divided.row_memberships_, abs=1e-9)
    assert fit.predict_proba(table) == pytest.approx(divided.predict_proba(table / 8), abs=1e-9)
    assert fit.gamma_ == pytest.approx(divided.gamma_ * (8 if settings else 1 / 8))


def test_it_divides_the_cells_part_of_the_criterion():
    table, truth = simulate.poisson_lbm((60, 40), 9 * GAMMA, rng=0)
    model = PoissonLBM(3, 3, algorithm="cem", equal_proportions=True, init=truth)
    of_labels = -100 * np.log(3)
    plain, halved = (model.set_params(dispersion=x).fit(table).criterion_ for x in (1, 2))
    assert halved - of_labels == pytest.approx((plain - of_labels) / 2)


@pytest.mark.parametrize(("settings", "form"), FORMS.values(), ids=FORMS)
def test_the_estimate_by_its_definition(settings, form):
    table = form(5 * simulate.poisson_lbm((60, 40), GAMMA, rng=0)[0])
    fit = PoissonLBM(3, 3, algorithm="cem", dispersion="auto", random_state=0, **settings).fit(
        table
    )
    cells = table.toarray() if sparse.issparse(table) else table
    means = fit.gamma_[np.ix_(fit.row_labels_, fit.column_labels_)]
    if fit.degree_corrected:
        means = means * np.outer(cells.sum(axis=1), cells.sum(axis=0))
    assert fit.dispersion_ == pytest.approx(np.nansum((cells - means) ** 2) / np.nansum(cells))
    assert fit.dispersion_ == pytest.approx(5, rel=0.1)


def test_poisson_counts_lose_nothing_and_a_batch_has_a_dispersion_for_each_table():
    table, _ = simulate.poisson_lbm((90, 60), 9 * GAMMA, rng=0)
    model = PoissonLBM(3, 3, random_state=0)
    auto = clone(model).set_params(dispersion="auto")
    assert auto.fit(table).criterion_ == model.fit(table).criterion_
    assert auto.dispersion_ == 1
    with warnings.catch_warnings(action="error"):
        assert ICLSearch(auto).fit(table).icl_ == pytest.approx(ICLSearch(model).fit(table).icl_)
    tables = [table, 7 * table, table]
    assert auto.fit_batch(tables).icl_.tolist() == [auto.fit(x).icl_ for x in tables]


def test_the_choice_of_sizes_is_rescued():
    model, table, truth = small_overdispersed(0)
    with pytest.warns(UserWarning, match=r"overdispersed.* is \d\.\d+ times.*dispersion='auto'"):
        plain = ICLSearch(model, max_clusters=(30, 30), random_state=0).fit(table)
    with warnings.catch_warnings(action="error"):
        auto = ICLSearch(model.set_params(dispersion="auto"), random_state=0).fit(table)
    assert gpucari.cari(truth, plain) < 0.3 < 0.65 < gpucari.cari(truth, auto)


@pytest.mark.parametrize("dispersion", [0, -1, np.nan, np.inf, "estimate", None, True])
def test_refusals(dispersion):
    with pytest.raises(ValueError, match="dispersion must be a positive number or 'auto'"):
        PoissonLBM(dispersion=dispersion).fit(np.eye(3))


def test_the_command(cli):
    np.save("x.npy", 6 * simulate.poisson_lbm((60, 40), GAMMA, rng=0)[0])
    auto = "fit", "x.npy", "--clusters", "auto", "--seed", 0
    limited = cli(*auto, "--max-clusters", 5, 4).err
    assert "chose 5 x 4" in limited
    assert "--dispersion auto" in limited
    rescued = cli(*auto, "--dispersion", "auto").err
    assert "chose 3 x 3" in rescued
    assert "the dispersion is 5." in rescued
    fixed = "fit", "x.npy", "--clusters", 3, 3
    assert "variational EM" in cli(*fixed, "--dispersion", 6).err
    assert "needs --method vem" in cli(*fixed, "--dispersion", 6, "--method", "croinfo").error
    assert "neither a positive number" in cli(*fixed, "--dispersion", 0).error
    assert "limits --clusters auto" in cli(*fixed, "--max-clusters", 4, 4).error
