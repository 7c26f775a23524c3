"""What is given as `ignore` either takes effect or is refused."""

import decimal
import enum
import re
import sys
import types

import dask.array
import numpy as np
import pandas as pd
import pyarrow
import pytest

import gpucari

A, B = [0, 0, 0, 1, 1, 2, 2, 3], [4, 5, 6, 4, 4, 5, 5, 6]


def items_left(ignore, a=A):
    return gpucari.score(a, B, "items", ignore={"a": ignore})["items"]


class Convertible:
    """Converts to an array and hashes by identity, as the arrays of many libraries do."""

    def __init__(self, values):
        self.values = np.array(values)

    def __array__(self, dtype=None, copy=None):
        return self.values


class Tensor(Convertible):
    """Like PyTorch's on a GPU, or with a gradient, which give up their values only as a list."""

    def __array__(self, dtype=None, copy=None):
        raise TypeError("use Tensor.cpu() first")

    @property
    def ndim(self):
        return self.values.ndim

    def tolist(self):
        return self.values.tolist()


@pytest.fixture(autouse=True)
def _torch(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", types.SimpleNamespace(Tensor=Tensor))


@pytest.mark.parametrize(
    "convert", [Convertible, Tensor, np.array, np.ma.array, np.float32, dask.array.asarray]
)
def test_scalars_and_vectors_of_any_library(convert):
    assert items_left(convert(0)) == 5
    assert items_left(convert([0, 3])) == 4
    assert items_left([convert(1), convert(3)]) == 5


def test_labels_on_a_gpu(cupy):
    assert items_left(cupy.asarray(np.array(0))) == 5
    assert items_left(cupy.asarray(np.array([0, 3]))) == 4


@pytest.mark.parametrize(
    "ignore",
    [pd.Series([0], dtype="Int8"), pyarrow.array([0]), {0}, decimal.Decimal(0), "0", False],
    ids=lambda x: type(x).__name__,
)
def test_other_ways_to_write_a_label(ignore):
    assert items_left(ignore) == 5


@pytest.mark.parametrize("ignore", [np.nan, pd.NA, pd.NaT, np.ma.masked, [None], Tensor(np.nan)])
def test_a_missing_value_ignores_the_missing_labels_and_no_other(ignore):
    assert items_left(ignore, [*A[:-1], None]) == 7


def test_dates_and_objects_are_labels_where_the_partition_holds_them():
    days = np.array(A, "datetime64[D]").astype("datetime64[ns]")
    assert items_left(np.array(days[0]), days) == 5
    members = list(enum.Enum("Kind", "p q r s"))
    assert items_left(members[0], [members[i] for i in A]) == 5
    assert items_left(int, [(int, str, set, list)[i] for i in A]) == 5


@pytest.mark.parametrize(
    ("ignore", "message"),
    [
        (np.array(A).min, "not the function min; call it"),
        (lambda label: label < 0, "not the function <lambda>"),
        (np.array(A) == 0, "not a mask"),
        (np.zeros((2, 2)), r"not a table of shape \(2, 2\)"),
        (pd.DataFrame({"label": [0]}), "not a table"),
        ([[0, 1]], r"not \[0, 1\]"),
        (0.5, "whole numbers or text, unlike 0.5"),
        (np.inf, "unlike inf"),
        (re.compile("0"), "unlike re.compile"),
        ([(0, 1)], r"unlike \(0, 1\)"),
    ],
)
def test_what_cannot_be_a_label_is_refused(ignore, message):
    with pytest.raises(TypeError, match=message):
        items_left(ignore)


def test_a_side_that_does_not_exist_is_refused():
    with pytest.raises(ValueError, match="the keys of ignore are 'a' and 'b', not 'truth'"):
        gpucari.ari([0, 1, 1], [0, 1, 1], ignore={"truth": 0})
