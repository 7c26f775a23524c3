"""The classes of pairs in tables of huge counts, against Python's integers."""

import numpy as np
import pytest

from gpucari._backends.wide import record_with_limbs, wide_record
from gpucari._record import PAIR_CLASSES, Needs


def exact_classes(table):
    table = table.astype(object)
    n = table.sum()
    cells, rows, columns = ((x**2).sum() for x in (table, table.sum(axis=1), table.sum(axis=0)))
    return [cells - n, rows - cells, columns - cells, n**2 - rows - columns + cells]


@pytest.mark.parametrize("bits", [3, 30, 31, 32, 45, 57])
def test_each_class_is_rounded_from_its_exact_value(rng, bits):
    tables = rng.integers(2**bits, size=(200, 4, 4)) >> rng.integers(bits, size=(200, 4, 4))
    tables[:50] *= np.eye(4, dtype=int)  # which empties two classes
    tables[25:50, 0, 1] = 1  # and here they are tiny beside the others
    tables[50] = 0
    tables[51] = 2**bits - 1
    record = wide_record(record_with_limbs(tables, Needs.NOTHING), None)
    expected = np.array([exact_classes(table) for table in tables], float).T
    np.testing.assert_allclose(record[PAIR_CLASSES : PAIR_CLASSES + 4], expected, rtol=2**-52)
