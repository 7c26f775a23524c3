"""What counts as labels, and how the rest is refused."""

import types

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import gpucari

CODES = np.array([0, 0, 1, 1, 2, 2, 2, 0])
OTHER = np.array([0, 0, 1, 2, 2, 2, 1, 1])
ARI = pytest.approx(adjusted_rand_score(CODES, OTHER), abs=1e-15)


def named(*names):
    return [names[code] for code in CODES]


class Tensor:
    shape = CODES.shape

    def __array__(self, dtype=None, copy=None):
        return CODES

    def __dlpack_device__(self):
        return 1, 0


PARTITIONS = {
    "tuple": tuple(CODES),
    "negative": named(-1, 0, -7),
    "largest": named(2**64 - 1, 2**64 - 2, 0),
    "beyond any dtype": named(2**64 - 1, 2**64 - 2, -1),
    "big beside a float": named(2**53, 2**53 + 1, 1.0),
    "number beside its text": named(1, "1", b"1"),
    "strings": np.array(named("a", "b", "é")),
    "bytes": np.array(named(b"a", b"b", b"")),
    "variable strings": np.array(named("a", "b", "nan"), np.dtypes.StringDType()),
    "floats": np.array(named(0.0, 1.0, -2.0), "f4"),
    "half floats": np.array(named(0.0, 1.0, -2.0), "f2"),
    "huge floats": np.array(named(1e300, 2e300, 0.0)),
    "signed zero": np.array([0.0, -0.0, 1, 1, 2, 2, 2, 0]),
    "dates": np.array(named("2001", "2002", "2003"), "M8[Y]"),
    "unmasked": np.ma.array(CODES),
    "series": pd.Series(CODES, index=list("abcdefgh")),
    "string series": pd.Series(named("x", "y", "z")),
    "nullable": pd.Series(CODES, dtype="Int64"),
    "categorical": pd.Categorical(named("x", "y", "z"), categories=list("wzyx")),
    "tensor": Tensor(),
}


@pytest.mark.parametrize("kind", PARTITIONS)
def test_kinds_of_partition(host_backend, kind):
    labels = PARTITIONS[kind]
    assert gpucari.ari(labels, OTHER) == ARI
    assert gpucari.ari(OTHER, [labels, CODES, OTHER]).tolist() == [ARI, ARI, 1]


def test_booleans_and_ranges():
    assert gpucari.ari([True, False, True], np.array([False, True, False])) == 1
    assert gpucari.ari(range(3), [range(3), [0, 0, 0]]).tolist() == [1, 0]


def test_memory_map(host_backend, tmp_path):
    np.save(tmp_path / "z.npy", [CODES, OTHER])
    assert gpucari.ari(OTHER, np.load(tmp_path / "z.npy", mmap_mode="r")).tolist() == [ARI, 1]


@pytest.mark.parametrize("first", [CODES, named("x", "y", "z"), named(2**53, 2**53 + 1, 0)])
@pytest.mark.parametrize("second", [OTHER, OTHER / 1])
def test_a_frame_holds_a_partition_per_column(first, second):
    frame = pd.DataFrame({"one": first, "two": second})
    assert gpucari.ari(OTHER, frame).tolist() == [ARI, 1]
    assert gpucari.ari(OTHER, frame[["one"]]).tolist() == [ARI]


def test_nested_lists_keep_their_shape():
    values = gpucari.ari(OTHER, [[CODES, OTHER], np.array([OTHER, CODES])])
    assert values.tolist() == [[ARI, 1], [1, ARI]]


def test_kinds_of_copartition():
    fitted = types.SimpleNamespace(row_labels_=CODES, column_labels_=OTHER)
    batch = [fitted, gpucari.CoPartition(OTHER, CODES), (list(OTHER), tuple(OTHER))]
    scores = gpucari.score(fitted, batch, ["row_ari", "column_ari"])
    assert pd.DataFrame(scores).to_numpy().tolist() == [[1, 1], [ARI, ARI], [ARI, 1]]


def test_pandas_indexes_with_other_keys_compare_by_position():
    assert gpucari.ari(pd.Series(CODES), pd.Series(OTHER, index=range(10, 18))) == ARI


Z = [0, 1, 1]
SERIES = pd.Series(Z, index=list("abc"))


@pytest.mark.parametrize(
    ("b", "error", "message"),
    [
        ([0, 1], ValueError, "a has 3 items and b has 2"),
        ([], ValueError, "b has no items"),
        (np.empty((2, 0)), ValueError, "b has no items"),
        ([Z, [0, 1]], ValueError, r"b is ragged: b\[1\] has shape \(2,\)"),
        ([Z, 1], ValueError, r"b is ragged: b\[1\]"),
        ([0, 1, [1]], ValueError, r"b\[2\] is a list.*ragged"),
        ([0, np.nan, 1], ValueError, r"b\[1\] is missing"),
        (["x", "y", np.nan], ValueError, r"b\[2\] is missing"),
        ([Z, [0, None, 1]], ValueError, r"b\[1, 1\] is missing"),
        (np.array([[Z, Z], [Z, [0, 1, np.nan]]]), ValueError, r"b\[1, 1, 2\] is missing"),
        (pd.Series([0, pd.NA, 1], dtype="Int64"), ValueError, r"b\[1\] is missing"),
        (["x", pd.NA, "y"], ValueError, r"b\[1\] is missing"),
        (pd.Categorical(["x", None, "y"]), ValueError, r"b\[1\] is missing"),
        (np.array(["2001", "NaT", "2002"], "M8[Y]"), ValueError, r"b\[1\] is missing"),
        (np.ma.array(Z, mask=[0, 0, 1]), ValueError, r"b\[2\] is missing \(masked\)"),
        ([Z, np.ma.array(Z, mask=[0, 0, 1])], ValueError, r"b\[1, 2\] is missing \(masked\)"),
        (np.array([0, 0.5, 1]), ValueError, r"b\[1\] is 0.5, not a whole number.*argmax"),
        ([0, 0.5, 1], ValueError, "argmax"),
        (np.array([0, np.inf, 1]), ValueError, r"b\[1\] is inf"),
        (np.array(Z)[:, None], ValueError, r"column vector.*ravel"),
        ([[0], [1], [1]], ValueError, r"column vector.*ravel"),
        (np.array(Z, complex), TypeError, "b has dtype complex"),
        ("abb", TypeError, "b must be an array or list of labels, not str"),
        ({0, 1, 2}, TypeError, "not set"),
        (None, TypeError, "not NoneType"),
        ((Z, Z), TypeError, "'ari' takes plain partitions, but b is a co-partition.*'cari'"),
        ([(Z, Z)], TypeError, "b is a co-partition"),
        (SERIES[::-1], ValueError, "same keys in different orders"),
        (SERIES[::-1].to_frame(), ValueError, "same keys in different orders"),
        ([SERIES, SERIES[::-1]], ValueError, "same keys in different orders"),
        (np.broadcast_to(0, 2**31), ValueError, "the limit is 2,147,483,647"),
        (np.broadcast_to(Z, (10**7, 10**7, 3)), ValueError, "the result .* needs 800,000.0 GB"),
    ],
)
def test_refused_partitions(b, error, message):
    with pytest.raises(error, match=message):
        gpucari.ari(SERIES, b)


@pytest.mark.parametrize(
    ("b", "error", "message"),
    [
        (np.array([Z, Z]), TypeError, r"'cari' takes co-partitions.*tuple \(rows, columns\)"),
        ([Z, Z], TypeError, r"b\[0\] \(list\) is not one"),
        ((Z, Z, Z), TypeError, "takes co-partitions"),
        ((Z, [0, 1]), ValueError, "a.columns has 3 items and b.columns has 2"),
        (([Z, Z], [Z, Z, Z]), ValueError, r"do not broadcast.*b.rows \(2,\), b.columns \(3,\)"),
        ([(Z, Z), (Z, [0])], ValueError, "b.columns is ragged"),
        (([Z, [0, 1, None]], Z), ValueError, r"b.rows\[1, 2\] is missing"),
    ],
)
def test_refused_copartitions(b, error, message):
    with pytest.raises(error, match=message):
        gpucari.cari((Z, Z), b)


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"metrics": ["CARI"]}, ValueError, "did you mean 'cari'.*enmi.*misclassification"),
        ({"metrics": []}, ValueError, "metrics is empty"),
        ({"metrics": ["cari", "ari"]}, ValueError, "write 'row_ari' or 'column_ari'"),
        ({"metrics": gpucari.cari}, TypeError, "named by strings"),
        ({"average_method": "mean"}, ValueError, "arithmetic, geometric, min, max"),
        ({"backend": "gpu"}, ValueError, "cuda, numba, numpy"),
    ],
)
def test_refused_options(keywords, error, message):
    with pytest.raises(error, match=message):
        gpucari.score((Z, Z), (Z, Z), **keywords)


def test_the_first_fault_of_a_long_batch_is_named(monkeypatch):
    monkeypatch.setenv("GPUCARI_NUM_THREADS", "4")
    batch = np.zeros((9000, 1000), "f4")
    batch[[5000, 8000], 7] = np.nan
    with pytest.raises(ValueError, match=r"b\[5000, 7\] is missing"):
        gpucari.ari(batch[0], batch)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gpucari.cari(gpucari.cluster.CroInfo(), ([0], [0])), "has it been fitted"),
        (lambda: gpucari.score([0], [0], "ari, nmi"), r"write a list, \['ari', 'nmi'\]"),
        (
            lambda: gpucari.simulate.random_walk([[0, 1], [1, 0]], 5),
            "takes one partition, but start is a batch",
        ),
        (lambda: gpucari.cluster.CroInfo().fit(gpucari.datasets.load_time_budget()), "its counts"),
        (lambda: gpucari.cluster.CroInfo(init="k-means").fit(np.eye(2)), "None, 'random' or"),
        (lambda: gpucari.plot.trace(np.arange(3)), "must map names to arrays"),
        (lambda: gpucari.entropy(([0], [0])), "entropy takes plain partitions"),
    ],
)
def test_a_newcomers_mistakes(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
