"""Labels in the forms that users hold: frames of any library, fitted models, and any layout."""

import sys
import types

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from sklearn import cluster, datasets
from sklearn.metrics import adjusted_rand_score

import gpucari
from gpucari._engine import dask as engine
from tests.backends.cuda.emulator import cupy as emulator
from tests.support import DATA, noisy, run_python

P, Q = [0, 0, 1, 1, 2, 2], [0, 0, 0, 1, 1, 1]
TEXT = ["x", "x", "y", "y", "z", "z"]
ARI = pytest.approx(8 / 33)


def polars():
    return pytest.importorskip("polars", reason="polars runs on neither Python 3.15 nor Wine 8")


FRAMES = [
    pd.DataFrame,
    lambda x: polars().DataFrame(x),
    lambda x: polars().LazyFrame(x),
    pa.table,
    pa.record_batch,
]
COLUMNS = {
    "pandas categories": lambda x: pd.Series(x, dtype=pd.CategoricalDtype(list("wzyx"))),
    "pandas text": pd.Series,
    "pandas objects": lambda x: pd.Series(x, dtype=object),
    "pandas index": pd.Index,
    "pandas over arrow": lambda x: pd.Series(x, dtype=pd.ArrowDtype(pa.string())),
    "polars text": lambda x: polars().Series(x),
    "polars categories": lambda x: polars().Series(x, dtype=polars().Categorical),
    "polars enum": lambda x: polars().Series(x, dtype=polars().Enum(list("wzyx"))),
    "arrow text": pa.array,
    "arrow dictionary": lambda x: pa.array(x).dictionary_encode(),
    "arrow chunks": lambda x: pa.chunked_array(
        [pa.array(x[:3]).dictionary_encode(), pa.array(x[3:]).dictionary_encode()]
    ),
    "arrow repeated values": lambda x: pa.DictionaryArray.from_arrays(range(len(x)), x),
}


@pytest.mark.parametrize("first", [P, TEXT, np.array(P, float)])
@pytest.mark.parametrize("frame", FRAMES)
def test_a_frame_holds_a_partition_per_column(backend, frame, first):
    table = frame({"p": first, "q": Q})
    assert gpucari.pairwise(table, metric="ari").tolist() == [[1, ARI], [ARI, 1]]
    assert gpucari.ari(Q, table).tolist() == [ARI, 1]


@pytest.mark.parametrize("kind", COLUMNS)
def test_columns(backend, kind):
    column, gaps = COLUMNS[kind](TEXT), COLUMNS[kind]([*TEXT, None])
    assert gpucari.ari(column, Q) == ARI
    assert gpucari.ari(Q, [column, Q]).tolist() == [ARI, 1]
    assert gpucari.contingency_table(column, Q).tolist() == [[2, 0], [1, 1], [0, 2]]
    assert gpucari.align(column, P).tolist() == TEXT
    with pytest.raises(ValueError, match=r"a\[6\] is missing.*drop_missing"):
        gpucari.ari(gaps, [*Q, 0])
    assert gpucari.ari(gaps, [*Q, 0], drop_missing=True) == ARI
    assert gpucari.ari(gaps, [*Q, 0], drop_missing=True, ignore=["y", 5]) == 1


@pytest.mark.parametrize("frame", FRAMES[1:])
def test_nulls_do_not_round_large_integers(frame):
    table = frame({"p": [*(2**60 + x for x in P), None], "q": [*Q, 0]})
    assert gpucari.ari([*Q, 1], table, drop_missing=True)[0] == ARI


def test_repeated_column_names():
    assert gpucari.ari(Q, pd.DataFrame(np.c_[P, Q], columns=["a", "a"])).tolist() == [ARI, 1]


@pytest.mark.parametrize("make", [datasets.make_biclusters, datasets.make_checkerboard])
def test_indicator_matrices(make):
    checkered = make is datasets.make_checkerboard
    x, rows, columns = make((60, 50), 3, noise=0.1, random_state=0)
    model = cluster.SpectralBiclustering if checkered else cluster.SpectralCoclustering
    fit = model(3, random_state=0).fit(x)
    assert gpucari.cari(gpucari.from_indicators(rows, columns), fit) == 1
    assert gpucari.cari(gpucari.from_indicators(fit.biclusters_), fit) == 1
    with pytest.warns(UserWarning, match="from_indicators") as caught:
        assert gpucari.cari((rows, columns), fit).shape == (len(rows),)
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("error")
def test_ordinary_input_gets_no_warning(rng):
    z = rng.random((5, 100)) < 0.3
    for batch in (z, np.array([z[0], z[0], ~z[0]]), np.ones((4, 100), bool)):
        gpucari.ari(z[0], batch)
    gpucari.ari(pd.Series(P), pd.Series(Q, range(1, 7)))
    gpucari.ari(pd.Series(P, list("abcdef")), pd.Series(Q, list("abcxyz")))


def test_shifted_names_are_paired_by_position_with_a_warning():
    with pytest.warns(UserWarning, match="different positions.*align"):
        assert gpucari.ari(pd.Series(P, list("abcdef")), pd.Series(Q, list("bcdefg"))) == ARI


class Communities:
    """As igraph's: a sequence of clusters, with a membership."""

    membership = P

    def __len__(self):
        return 3

    def __getitem__(self, cluster):
        return [[0, 1], [2, 3], [4, 5]][cluster]


def test_fitted_clusterings():
    fit = cluster.KMeans(2, random_state=0).fit(np.c_[Q])
    assert gpucari.ari(fit, Communities()) == ARI
    assert gpucari.ari(Q, [fit, Communities()]).tolist() == [1, ARI]
    assert gpucari.ari(Q, pd.DataFrame({"membership": P, "labels_": Q})).tolist() == [ARI, 1]


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (dict(enumerate(P)), r"\[b\[item\] for item in items\]"),
        ([{0, 1}, {2}, {3}], "from_members"),
        ([frozenset({0, 1}), frozenset({2}), frozenset({3})], "from_members"),
        (iter(P), r"write list\(b\)"),
        (cluster.KMeans(), "has it been fitted"),
        (types.SimpleNamespace(membership=[[0, 1], [0, 2], [1, 2]]), "several values"),
    ],
)
def test_refusals_say_what_to_write(value, message):
    with pytest.raises((TypeError, ValueError), match=message):
        gpucari.ari([0, 1, 1], value)


def test_an_array_that_will_not_name_its_device():
    class Sharded:
        shape = (6,)

        def __array__(self, dtype=None, copy=None):
            return np.array(P)

        def __dlpack_device__(self):
            raise BufferError("only for unsharded arrays")

    assert gpucari.ari(Sharded(), Q) == ARI


class Resident:
    """As cuDF's Series and Index: pandas's methods, with arrays on the device and no iteration."""

    def __init__(self, held):
        self._held = held

    def __getattr__(self, name):
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(self._held, name)

    def __len__(self):
        return len(self._held)

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a host NumPy array is not allowed")

    index = property(lambda self: Resident(self._held.index))
    values = property(lambda self: emulator.asarray(self._held.to_numpy()))

    def to_pandas(self):
        return self._held

    def factorize(self):
        codes, names = self._held.factorize()
        return emulator.asarray(codes), Resident(names)


def test_cudf_series(emulated_gpu, monkeypatch):
    cudf = types.ModuleType("cudf")
    vars(cudf).update(
        Series=Resident,
        DataFrame=type("DataFrame", (), {}),
        __version__="26.8.0",
        CategoricalDtype=pd.CategoricalDtype,
    )
    monkeypatch.setitem(sys.modules, "cudf", cudf)
    other = pd.Series(Q, list("abcdef"))
    for labels in (P, TEXT, pd.Categorical(TEXT)):
        series = pd.Series(labels, other.index)
        assert gpucari.ari(Resident(series), Resident(other)).get() == ARI
        with pytest.raises(ValueError, match="same keys in different orders"):
            gpucari.ari(Resident(series[::-1]), Resident(other))


LAYOUTS = {
    "rows": lambda x: x,
    "columns": np.asfortranarray,
    "part of columns": lambda x: np.asfortranarray(np.r_[x, x])[: len(x)],
    "every other row": lambda x: x.repeat(2, axis=0)[::2],
    "backwards": lambda x: x[::-1].copy()[::-1],
    "list": list,
    "strided list": lambda x: list(np.asfortranarray(x)),
    "frame": lambda x: pd.DataFrame(x.T),
}


@pytest.mark.parametrize(
    ("dtype", "low"),
    [
        ("i1", -128),
        ("u2", 1000),
        ("i8", -(2**63)),
        ("u8", 2**64 - 400),
        ("f8", -7),
        ("f8", 2**52),
        ("f4", 10**6),
    ],
)
@pytest.mark.parametrize(("pairs", "n", "k"), [(37, 301, 5), (19, 700, 255), (3, 20_001, 12)])
def test_any_offset_dtype_and_layout(host_backend, rng, dtype, low, pairs, n, k):
    a, codes = noisy(rng, pairs, n, k)
    codes[1:] = np.maximum(codes[1:], 1)
    codes[2, n // 3] = k if dtype == "i1" else 399  # one rare label, which no sample finds
    expected = [adjusted_rand_score(a, row) for row in codes]
    batch = (codes.astype(object) + low).astype(dtype)
    for name, layout in LAYOUTS.items():
        np.testing.assert_allclose(
            gpucari.ari(a, layout(batch)), expected, rtol=0, atol=1e-12, err_msg=name
        )


@pytest.mark.parametrize("bad", [0.5, 1e-30, np.nan, np.inf, 2.0**51 + 0.5])
@pytest.mark.parametrize("order", "CF")
def test_a_bad_float_in_a_large_batch_is_located(backend, rng, bad, order):
    batch = np.array(noisy(rng, 40, 300, 5)[1], float, order=order)
    batch[23, 101] = bad
    with pytest.raises(ValueError, match=r"b\[23, 101\] is"):
        gpucari.ari(batch[0], batch)


def test_one_long_pair_on_several_threads(rng, monkeypatch):
    monkeypatch.setenv("GPUCARI_NUM_THREADS", "3")
    a, (b,) = noisy(rng, 1, 1_700_001, 7)
    b[-2] = -40
    expected = pytest.approx(adjusted_rand_score(a, b), abs=1e-12)
    assert [gpucari.ari(a, b), gpucari.ari(a / 1, b / 1)] == [expected, expected]


@pytest.mark.parametrize("k", [4, 16, 30])
@pytest.mark.parametrize("metric", ["ari", "nmi", "ami", "pami", "misclassification"])
def test_all_pairs_of_many_partitions_keep_their_bits(host_backend, rng, metric, k):
    batch = rng.integers(rng.integers(1, k + 1, size=(150, 1)), size=(150, 2100)) + 1
    expected = gpucari.score(batch[::37, None], batch, metric)[metric]
    assert np.array_equal(gpucari.pairwise(batch, metric=metric)[::37], expected)


def test_lazy_all_pairs_do_half_the_square(rng, monkeypatch):
    import dask.array

    tiles, run = [], engine._run_task
    monkeypatch.setattr(engine, "_run_task", lambda *x: tiles.append(1) or run(*x))
    batch = noisy(rng, 14, 50, 3)[1]
    square = gpucari.pairwise(dask.array.from_array(batch, (4, -1)), metric="ari")
    assert np.array_equal(square.compute(), gpucari.pairwise(batch, metric="ari"))
    assert len(tiles) == 10


def test_a_small_command_does_not_load_numba():
    files = [str(DATA / "saved" / name) for name in ("truth.csv", "runs.csv")]
    code = f"import sys, gpucari._cli as c; assert not c.main({['score', *files]}); "
    code += "print('numba' in sys.modules)"
    assert run_python(code, GPUCARI_BACKEND=None).stdout.endswith("False\n")
