"""The logarithm of the record's terms, and the equal bits that it is there for."""

from decimal import Decimal, localcontext

import numpy as np
import pytest

import gpucari
from gpucari._backends.terms import log_ratio
from tests.support import PLAIN, assert_same_bits, noisy


def test_the_logarithm_is_accurate_even_near_one(rng):
    top = (2.0 ** rng.uniform(0, 50, 3000)).astype(np.int64)
    bottom = np.concatenate([rng.permutation(top)[:2000], top[2000:] + rng.integers(3, size=1000)])
    with localcontext(prec=50):
        exact = [float((Decimal(int(p)) / int(q)).ln()) for p, q in zip(top, bottom, strict=True)]
    np.testing.assert_allclose(log_ratio(top, bottom), exact, rtol=5e-16, atol=0)


@pytest.mark.parametrize(("n", "k"), [(3, 2), (100, 4), (5000, 30), (600, 400), (200_000, 3)])
def test_numpy_and_numba_agree_to_the_bit(rng, n, k):
    a, batch = noisy(rng, 7, n, k)
    for ignore in (None, 1) if n > 3 else (None,):
        assert_same_bits(
            *(gpucari.score(a, batch, PLAIN, ignore=ignore, backend=x) for x in ("numba", "numpy"))
        )
