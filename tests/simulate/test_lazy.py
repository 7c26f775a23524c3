"""Lazy batches: their bits, their distributions, and where they serve as arrays."""

import itertools
import pickle
import pickletools

import dask.array as da
import numpy as np
import pytest
from scipy import stats

import gpucari
from gpucari import simulate
from gpucari._backends import loading, recipes
from gpucari._support.arrays import to_host
from tests.support import CO, assert_same_bits, peak_bytes

START = simulate.from_sizes([9, 14, 7], [11, 5])
KINDS = {
    "perturb": lambda size=12, rng=1: simulate.perturb(START, 0.3, size, rng=rng, lazy=True),
    "most": lambda size=12, rng=1: simulate.perturb(START, 0.8, size, rng=rng, lazy=True),
    "uniform": lambda size=12, rng=1: simulate.random_partitions(
        (30, 16), (4, 3), size, rng=rng, lazy=True
    ),
    "weighted": lambda size=12, rng=1: simulate.random_partitions(
        (30, 16), (3, 2), size, proportions=([1, 0, 3], [1, 1]), rng=rng, lazy=True
    ),
    "walk": lambda size=12, rng=1: simulate.random_walk(
        START, size, axes="either", rng=rng, lazy=True
    ),
}
each_kind = pytest.mark.parametrize("make", KINDS.values(), ids=KINDS)


def random_uint64(key, counter):
    """SplitMix64 on Python's integers."""
    z = (key + (counter + 1) * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


def by_definition(recipe, member, redrawn):
    n, k, key, labels = recipe.n, recipe.k, random_uint64(recipe.key, member), recipe.start.tolist()
    if recipe.kind == recipes.INDEPENDENT:
        if recipe.thresholds is None:
            return [random_uint64(key, i) * k >> 64 for i in range(n)]
        return [
            sum(t <= random_uint64(key, i) // 2 for t in recipe.thresholds.tolist())
            for i in range(n)
        ]
    if recipe.kind == recipes.WALK:
        for step in range(member + 1):
            coin, item, label = (
                random_uint64(recipe.key, 5 * step + j)
                for j in (0, 1 + 2 * recipe.axis, 2 + 2 * recipe.axis)
            )
            if recipe.moves >> (coin >> 63) & 1:
                labels[item * n >> 64] = label * k >> 64
        return labels
    if recipe.kind == recipes.SHUFFLE:
        for i in range(n):
            j = random_uint64(key, i) * (i + 1) >> 64
            labels[i], labels[j] = labels[j], labels[i]
        return labels
    hit, draws = set(), itertools.count(0, 2)
    while len(hit) < min(redrawn, n - redrawn):
        hit.add(random_uint64(key, next(draws)) * n >> 64)
    chosen = set(range(n)) - hit if 2 * redrawn > n else hit
    return [random_uint64(key, 2 * i + 1) * k >> 64 if i in chosen else labels[i] for i in range(n)]


def test_the_generator_is_splitmix64():
    published = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert (
        recipes.random_uint64(np.uint64(1234567), np.arange(3, dtype=np.uint64)).tolist()
        == published
    )


@pytest.mark.parametrize(("n", "k"), [(1, 1), (70, 5), (600, 300)])
def test_every_backend_draws_by_the_definition(backend, rng, n, k):
    start = rng.integers(k, size=n).astype(np.min_scalar_type(k - 1))
    members = np.array([0, 1, 2, 2, 5, 900, 901, 3, 2000, 40])
    redrawn = np.rint(n * np.array([0, 1, 0.5, 0.51, 0.2, 0.9, 0.01, 0.99, 0.45, 0.3])).astype(int)
    base = recipes.Recipe(recipes.PERTURB, 2**64 - 5, n, k, start)
    thresholds = np.sort(rng.integers(2**63, size=k - 1, dtype=np.uint64))
    for recipe in (
        *(base._replace(kind=kind) for kind in range(4)),
        base._replace(kind=recipes.INDEPENDENT, thresholds=thresholds),
        *(base._replace(kind=recipes.WALK, axis=1, moves=moves) for moves in range(3)),
    ):
        expected = [by_definition(recipe, *x) for x in zip(members.tolist(), redrawn, strict=True)]
        draws = recipes.Draws(recipe, members, redrawn)
        assert to_host(loading.best().draw(draws)).tolist() == expected


PINNED = {
    "perturb": "2001200011111011011111020212220100101000011111",
    "most": "0201201101200110101200012021020101010010001110",
    "uniform": "0313303223011222021103201010120112200201220221",
    "weighted": "0222202222022222022202202020220001100101110110",
    "walk": "1102111222110012212200102220020100101000101110",
}


@pytest.mark.parametrize("kind", KINDS)
def test_releases_keep_their_draws(kind):
    assert "".join(map(str, np.concatenate([x[-1] for x in KINDS[kind](10**12)]))) == PINNED[kind]


@each_kind
def test_scores_are_those_of_the_drawn_labels(backend, make):
    lazy = make()
    drawn = tuple(map(np.asarray, lazy))
    scores = gpucari.score(START, lazy, CO)
    assert all(type(values) is np.ndarray for values in scores.values())
    assert_same_bits(scores, gpucari.score(START, drawn, CO))
    assert np.array_equal(gpucari.pairwise(lazy, START), gpucari.cari(drawn, START))
    assert np.array_equal(gpucari.align(START, lazy).rows, gpucari.align(START, drawn).rows)
    tables = [gpucari.contingency_table(x[0], START.rows) for x in (lazy, drawn)]
    assert np.array_equal(*tables)


@each_kind
def test_a_member_depends_on_neither_chunks_nor_threads(host_backend, make, monkeypatch):
    results = []
    for threads, size in (("1", 9000), ("3", 20_000)):
        monkeypatch.setenv("GPUCARI_NUM_THREADS", threads)
        results.append(gpucari.cari(START, make(size))[:9000])
    assert np.array_equal(*results)


def test_no_label_of_the_batch_crosses_the_bus(emulated_gpu):
    gpucari.cari(START, KINDS["perturb"](100))
    assert max(np.prod(shape) for shape, _ in emulated_gpu.uploads) < 100  # less than a word a copy


KEYS = [
    *(np.s_[1], np.s_[-1, 2], np.s_[::-2], np.s_[:, 1:], np.s_[..., 3:9], np.s_[None, 2, ::2]),
    *(np.s_[[2, 0]], np.s_[[0, 1], [3, 3]], np.s_[0, 0, 5], np.s_[..., [4, 4, 0]], np.s_[:0]),
    *(np.s_[[0, 1], :, 2], np.s_[np.eye(3, 4, dtype=bool)], np.s_[:, None], np.s_[..., None]),
    *(np.s_[..., 7], np.s_[...], np.s_[[0, 2], 1, [5, 6]], np.s_[True]),
]


@pytest.mark.parametrize("key", KEYS, ids=str)
def test_indexing_is_numpys(key):
    lazy = simulate.perturb(list("abc" * 4), np.linspace(0, 1, 4), (3, 4), rng=0, lazy=True)
    expected, part = np.asarray(lazy)[key], lazy[key]
    assert np.shape(part) == expected.shape
    assert np.array_equal(np.asarray(part), expected)
    if expected.ndim:
        assert np.array_equal(np.asarray(part[::-1][1:]), expected[::-1][1:])


def test_it_behaves_as_an_array():
    lazy = KINDS["perturb"]().rows
    drawn = np.asarray(lazy)
    assert (len(lazy), lazy.dtype, lazy.ndim, lazy.size) == (12, np.uint8, 2, 360)
    assert np.array_equal(list(lazy), drawn)
    assert np.array_equal(lazy == START.rows, drawn == START.rows)
    for key in (12, (0, 30), (0, 0, 0)):
        with pytest.raises(IndexError):
            lazy[key]
    with pytest.raises(ValueError, match="score it lazily"):
        np.asarray(KINDS["perturb"](10**15).rows)


@each_kind
def test_pickles_are_small_and_public(make):
    pickled = pickle.dumps(make(10**9))
    assert len(pickled) < 1000
    assert not [text for _, text, _ in pickletools.genops(pickled) if "gpucari._" in str(text)]
    assert np.array_equal(pickle.loads(pickled).rows[7], make().rows[7])


def test_dask_and_archives(tmp_path):
    lazy = KINDS["perturb"]()
    expected = gpucari.ari(START.rows, lazy.rows)
    assert np.array_equal(gpucari.ari(da.from_array(START.rows), lazy.rows).compute(), expected)
    assert np.array_equal(
        gpucari.ari(START.rows, da.from_array(lazy.rows, (5, 7))).compute(), expected
    )
    gpucari.io.write_copartition(tmp_path / "runs.npz", lazy)
    assert np.array_equal(np.load(tmp_path / "runs.npz")["columns"], lazy.columns)


def test_memory_is_a_chunks(host_backend):
    runs = simulate.perturb(np.arange(2000) % 5, 0.05, 40_000, rng=0, lazy=True)
    assert peak_bytes(lambda: gpucari.ari(runs[0], runs)) < runs.size / 3


def assert_fits(observed, shares=None):
    expected = None if shares is None else np.sum(observed) * np.asarray(shares) / np.sum(shares)
    assert stats.chisquare(observed, expected).pvalue > 1e-4


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_how_many_items_are_redrawn_where_and_to_what(share):
    n = 2000  # singletons, so that a redrawn item keeps its label only once in n times
    labels = np.asarray(simulate.perturb(np.arange(n), share, 1000, rng=0, lazy=True))
    changed = labels != np.arange(n)
    assert np.bincount(changed.sum(axis=1)).argmax() == changed.sum(axis=1).max() == share * n
    z = (changed.sum(axis=0) - 1000 * share) / np.sqrt(1000 * share * (1 - share))
    assert abs(z.std() - 1) < 0.07
    assert_fits(np.bincount(labels[changed]))


def test_proportions():
    labels = simulate.random_partitions(1000, 5, 100, proportions=[0, 5, 1, 4, 0], rng=0, lazy=True)
    counts = np.bincount(np.ravel(labels), minlength=5)
    assert counts[0] == counts[4] == 0
    assert_fits(counts[1:4], [5, 1, 4])


def test_a_walk_moves_as_the_eager_one():
    start = np.arange(200), np.arange(200)
    for axes, share in (("both", 1), ("rows", 1), ("columns", 0), ("either", 0.5)):
        walk = simulate.random_walk(start, 4000, axes=axes, rng=0, lazy=True)
        rows, columns = (np.diff(np.asarray(x).astype(int), axis=0) != 0 for x in walk)
        assert rows.sum(axis=1).max() == np.ceil(share)
        assert abs(rows.sum() / 4000 - share) < 0.03
        assert axes != "either" or (rows.sum(axis=1) + columns.sum(axis=1)).max() == 1
    assert_fits(rows.sum(axis=0))


@pytest.mark.parametrize(
    "make",
    [
        lambda rng: simulate.perturb((np.arange(60) % 4,) * 2, 0.4, 3000, rng=rng, lazy=True),
        lambda rng: simulate.random_partitions((60, 60), 4, 3000, rng=rng, lazy=True),
    ],
)
def test_members_axes_and_neighbouring_seeds_are_independent(make):
    rows, columns, next_seed = (np.asarray(x)[:, ::4] for x in (*make(0), make(1).rows))
    for x, y in (
        (rows[::2], rows[1::2]),
        (rows, columns),
        (rows, next_seed),
        (rows[1:], next_seed[:-1]),
    ):
        assert (
            stats.chi2_contingency(stats.contingency.crosstab(x.ravel(), y.ravel()).count).pvalue
            > 1e-4
        )


@pytest.mark.parametrize("lazy", [False, True])
def test_plain_partitions(lazy):
    start = list("aabbbc")
    assert np.asarray(simulate.perturb(start, 0, 3, lazy=lazy)).tolist() == [start] * 3
    assert set(np.ravel(simulate.random_walk(start, 50, rng=0, lazy=lazy))) == set("abc")
    with pytest.raises(ValueError, match="is for co-partitions"):
        simulate.random_walk(start, 5, axes="columns", lazy=lazy)


def test_the_command_perturbs_copies(cli):
    outcome = cli(*"simulate --shape 30 20 --share 0.2 --copies 50 --seed 3 --save x.npz".split())
    start = simulate.balanced((30, 20), 5)
    runs = simulate.perturb(start, 0.2, 50, rng=3, lazy=True)
    assert outcome.numbers("cari").tolist() == gpucari.cari(start, runs).tolist()
    assert outcome.column("copy")[-1] == "50"
    assert np.array_equal(np.load("x.npz")["rows"], runs.rows)
    assert "needs --share" in cli("simulate", "--copies", 5).error
    assert "for a walk" in cli("simulate", "--share", 0.1, "--steps", 5).error
    assert "between 0 and 1" in cli("simulate", "--share", 20).error
