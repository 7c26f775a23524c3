"""The fitted attributes, against values that can be worked out by hand."""

import numpy as np
import pytest

from gpucari.cluster import BernoulliLBM, CroInfo, Croki2, GaussianLBM, PoissonLBM

# The blocks' sums are [[48, 2], [4, 26]], in blocks of [[4, 2], [2, 1]] cells.
TABLE = np.array([[12, 12, 1], [12, 12, 1], [2, 2, 26]])
DELTA = np.array([[48 / 50 / 52, 2 / 50 / 28], [4 / 30 / 52, 26 / 30 / 28]]) * 80


@pytest.mark.parametrize(
    "estimator",
    [
        CroInfo(),
        Croki2(),
        PoissonLBM(algorithm="cem"),
        PoissonLBM(algorithm="cem", degree_corrected=False),
    ],
)
def test_delta_is_a_blocks_sum_over_the_sum_expected_under_independence(estimator):
    assert estimator.set_params(random_state=0).fit(TABLE).delta_ == pytest.approx(DELTA)


def test_gamma_and_the_proportions():
    corrected = PoissonLBM(algorithm="cem", random_state=0).fit(TABLE)
    assert corrected.gamma_ == pytest.approx(DELTA / 80)
    assert corrected.row_proportions_ == pytest.approx([2 / 3, 1 / 3])
    plain = PoissonLBM(algorithm="cem", degree_corrected=False, equal_proportions=True).fit(TABLE)
    assert plain.gamma_ == pytest.approx(np.array([[12, 1], [2, 26]]))
    assert plain.column_proportions_.tolist() == [0.5, 0.5]


def test_biclusters_list_the_blocks_row_by_row():
    rows, columns = CroInfo(random_state=0).fit(TABLE).biclusters_
    assert rows.tolist() == [[1, 1, 0], [1, 1, 0], [0, 0, 1], [0, 0, 1]]
    assert columns.tolist() == [[1, 1, 0], [0, 0, 1], [1, 1, 0], [0, 0, 1]]


@pytest.mark.parametrize(("algorithm", "expected"), [("vem", [2 / 3, 1 / 3]), ("cem", [1, 0])])
def test_the_memberships_of_an_all_zero_row_and_column(algorithm, expected):
    fit = PoissonLBM(algorithm=algorithm, random_state=0).fit(np.pad(TABLE, (1, 0)))
    assert fit.row_memberships_[0] == pytest.approx(expected)
    assert fit.column_memberships_[0] == pytest.approx(expected)


def test_a_block_with_no_observed_cell_is_like_the_table():
    table = np.array(
        [[1, 3, 20, 22], [2, 4, 21, 25], [50, 53, np.nan, np.nan], [51, 55, np.nan, np.nan]]
    )
    halves = [0, 0, 1, 1]
    fit = GaussianLBM(algorithm="cem", init=(halves, halves)).fit(table)
    assert fit.means_ == pytest.approx(np.array([[2.5, 22], [52.25, np.nanmean(table)]]))
    assert fit.variances_[1, 1] == pytest.approx(np.nanvar(table))


def test_iterations_are_counted_from_the_start():
    truth = [0, 0, 1], [0, 0, 1]
    at_the_optimum = BernoulliLBM(algorithm="cem", binarize=5, init=truth).fit(TABLE)
    assert (at_the_optimum.n_iter_, at_the_optimum.converged_) == (1, True)
    assert at_the_optimum.criterion_history_ == pytest.approx([2 * np.log(4 / 27)])
