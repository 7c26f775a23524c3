"""Every container of a table means the same cells."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import sparse

import gpucari
from gpucari import association, plot, simulate
from gpucari.cluster import CroInfo, GaussianLBM, ICLSearch, PoissonLBM
from tests.support import peak_bytes

COUNTS, TRUTH = simulate.poisson_lbm((14, 9), [[6, 1], [1, 6]], rng=0)
SEEN = np.random.default_rng(0).random(COUNTS.shape) < 0.7
GAPPY = np.where(SEEN, COUNTS, np.nan)
STORED = sparse.coo_array((GAPPY[SEEN], np.nonzero(SEEN)), GAPPY.shape)
MASKED = np.ma.array(np.where(SEEN, COUNTS, 999), mask=~SEEN)


def partly_dense_frame():
    frame = pd.DataFrame.sparse.from_spmatrix(STORED)
    frame[4] = pd.array(GAPPY[:, 4], "Int64")
    return frame


WITH_GAPS = {
    "masked": lambda: MASKED,
    "masked rows": lambda: list(MASKED),
    "masked cells": lambda: [tuple(row) for row in MASKED],
    "None": MASKED.tolist,
    "NA": lambda: np.where(SEEN, COUNTS.astype(object), np.array(pd.NA)).tolist(),
    "nullable frame": lambda: pd.DataFrame(GAPPY).astype("Int64"),
    "series as rows": lambda: [pd.Series(row, dtype="Int64") for row in GAPPY],
    "frame filled with NaN": lambda: pd.DataFrame(GAPPY).astype(pd.SparseDtype(float)),
    "stored NaN": lambda: sparse.csc_array(GAPPY),
}
ONLY_STORED = {
    "csr": STORED.tocsr,
    "csc": lambda: sparse.csc_matrix(STORED),
    "lil": STORED.tolil,
    "dok": STORED.todok,
    "sparse frame": lambda: pd.DataFrame.sparse.from_spmatrix(STORED),
    "partly dense frame": partly_dense_frame,
    "frame filled with NaN": WITH_GAPS["frame filled with NaN"],
}
CASES = [pytest.param(make, "zero", id=name) for name, make in WITH_GAPS.items()]
CASES += [pytest.param(make, "missing", id=f"{name}, absent") for name, make in ONLY_STORED.items()]


@pytest.mark.parametrize(("make", "absent"), CASES)
def test_the_same_cells_are_missing(make, absent):
    assert (STORED.data == 0).any()
    model = GaussianLBM(algorithm="cem", absent=absent, init=TRUTH)
    fit = model.fit(make())
    block = GAPPY[fit.row_labels_ == 0][:, fit.column_labels_ == 1]
    assert fit.means_[0, 1] == pytest.approx(np.nanmean(block), rel=1e-12)
    assert model.fit_batch([make(), GAPPY]).criterion_.tolist() == [fit.criterion_] * 2
    assert fit.score(make()) == fit.score(GAPPY)
    drawn = plot.reordered(make(), fit).images[0].get_array()
    assert drawn.mask.sum() == (~SEEN).sum()
    pyplot.close("all")


@pytest.mark.parametrize("make", WITH_GAPS.values(), ids=WITH_GAPS)
def test_what_takes_no_gaps_sees_them_too(make):
    for call in (CroInfo().fit, association.phi_squared, gpucari.score_table):
        with pytest.raises(ValueError, match="is nan: missing"):
            call(make())


@pytest.mark.parametrize("fill", [0, 3])
def test_the_unstored_cells_of_a_frame_have_its_fill_value(fill):
    frame = pd.DataFrame(COUNTS).astype(pd.SparseDtype(int, fill))
    assert association.phi_squared(frame) == association.phi_squared(COUNTS)
    assert gpucari.score_table(frame) == gpucari.score_table(COUNTS)


def test_a_sparse_frame_stays_sparse():
    table, _ = simulate.poisson_lbm((40_000, 500), 0.01 * np.eye(2) + 1e-3, sparse=True, rng=0)
    frame = pd.DataFrame.sparse.from_spmatrix(table)
    assert peak_bytes(lambda: association.phi_squared(frame)) < 40_000 * 500


@pytest.mark.parametrize("layout", [sparse.csr_array, sparse.csc_matrix])
def test_repeated_entries_are_added_up_unless_they_are_observations(layout):
    table = layout(([1, 2, 4, 9], [0, 0, 1, 1], [0, 3, 4]), (2, 2))
    one_block = PoissonLBM(1, 1, degree_corrected=False)
    assert one_block.fit(table).means_ == 4
    with pytest.raises(ValueError, match="more than once"):
        one_block.set_params(absent="missing").fit(table)
    assert table.nnz == 4


@pytest.mark.parametrize("padded", [STORED.tobsr((2, 3)), STORED.todia()], ids=["bsr", "dia"])
def test_padding_is_not_taken_for_observed_zeros(padded):
    with pytest.raises(ValueError, match="cannot say which zeros were observed"):
        GaussianLBM(absent="missing").fit(padded)
    assert GaussianLBM(1, 1).fit(padded).means_ == pytest.approx(np.nan_to_num(GAPPY).mean())


def test_rows_that_are_series_must_have_one_order():
    rows = [pd.Series(row) for row in COUNTS]
    rows[5] = rows[5].iloc[::-1]
    with pytest.raises(ValueError, match="the rows of X hold the same keys in different orders"):
        CroInfo().fit(rows)


class AnnData:
    """Has the traits of the real class that matter here. It must not be indexed."""

    shape = (4, 3)
    obs_names = property(lambda self: list("abcd"))

    def __len__(self):
        return 4

    def __getitem__(self, rows):
        pytest.fail("NumPy descended into it")


@pytest.mark.parametrize(
    ("call", "hint"),
    [
        (CroInfo().fit, ".X"),
        (ICLSearch(PoissonLBM()).fit, ".X"),
        (lambda x: CroInfo().fit_batch([x]), ".X"),
        (association.phi_squared, ".X"),
        (lambda x: plot.reordered(x, TRUTH), ".X"),
        (lambda x: gpucari.ari(x, [0, 0, 1, 1]), ".obs"),
    ],
)
def test_annotated_data_is_refused_at_once(call, hint):
    with pytest.raises(TypeError, match=rf"\(AnnData\) is not a .*\{hint}"):
        call(AnnData())
