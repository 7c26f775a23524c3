"""What a checkpoint sees of a design, a method or a measure, and what it must not see."""

import dataclasses
import fractions
import functools
import threading
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from sklearn import cluster, pipeline

import gpucari
from gpucari import simulate
from gpucari._study.identity import identity_of
from gpucari.cluster import GaussianLBM, ICLSearch
from tests.support import ROOT, run_python


def design(signal=1, extra=None, *more, rng):
    return simulate.gaussian_lbm((12, 10), signal * np.eye(2), rng=rng)


def signs(table, threshold=0):
    return table[:, 0] > threshold, table[0] > threshold


def corner(run, row=0):
    return run.table[row, 0]


@dataclasses.dataclass
class Settings:
    noise: float = 1
    names: set = dataclasses.field(default_factory=set)

    def __call__(self, rng):
        return design(rng=rng)


class Opaque:
    def __init__(self, size=1):
        self.size = size
        self.handle = threading.Lock()

    def draw(self, rng):
        return design(rng=rng)


def with_one_cell(value, shape=(100, 100)):
    table = np.ones(shape)
    table[50, 50] = value
    return table


def holding_itself():
    loop = []
    loop += [loop, loop]
    return loop


VALUES = [
    lambda x: x,
    lambda x: 0.1**x,
    lambda x: "a" * 300 + str(x),
    lambda x: {"a": [1, {x, "b", "c"}]},
    lambda x: np.eye(3) * x,
    with_one_cell,
    lambda x: with_one_cell(x).astype(str),
    lambda x: np.ma.masked_equal(with_one_cell(2), x - 1),
    lambda x: sparse.coo_array(with_one_cell(x)),
    lambda x: pd.DataFrame(with_one_cell(x)),
    lambda x: pd.Series([1], index=[x]),
    lambda x: Settings(names={"p", "q", str(x)}),
    Opaque,
    lambda x: Opaque(x).draw,
    lambda x: stats.norm(0, x),
    lambda x: Path(str(x)),
    lambda x: fractions.Fraction(1, x),
    range,
    lambda x: partial(signs, threshold=x),
    lambda x: [np.mean, np.median][x - 2],
    np.random.default_rng,
    lambda x: pipeline.make_pipeline(cluster.KMeans(x)),
    lambda x: ICLSearch(GaussianLBM(n_init=x)),
    lambda x: [x, threading.Lock(), object(), holding_itself(), np.random.default_rng()],
]


def digests(x):
    return [identity_of(partial(design, 1, make(x))).digest for make in VALUES]


def test_a_digest_follows_the_content_and_is_the_same_in_a_new_process():
    assert len({*digests(2), *digests(3)}) == 2 * len(VALUES)
    code = "from tests.test_identity import digests; print(*digests(2))"
    assert run_python(code, cwd=ROOT, PYTHONHASHSEED="1").stdout.split() == digests(2)


def test_a_digest_is_the_same_in_every_release():
    """Checkpoints hold these, so they must never change."""
    drawing = partial(simulate.poisson_lbm, (20, 10), with_one_cell(2))
    assert identity_of(drawing, key="a").digest == "gpucari.simulate:d1a3ff00c77cbad1"
    assert (
        identity_of(ICLSearch(GaussianLBM(n_init=3))).digest == "gpucari.cluster:b3d0a06ce7ae55bb"
    )


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (partial(design, 2), partial(design, signal=2.0, extra=None)),
        (design, partial(design, signal=np.int64(1))),
        (partial(design, [[1, 2]]), partial(design, np.array([[1.0, 2]]))),
        (partial(design, sparse.eye_array(3)), partial(design, sparse.csr_matrix(np.eye(3)))),
        (GaussianLBM(3), GaussianLBM(3, progress=True)),
        (Settings(), Settings(1, set())),
    ],
)
def test_another_spelling_is_no_change(first, second):
    assert identity_of(first).digest == identity_of(second).digest


def test_a_parameter_that_a_release_adds_is_no_change():
    class Later(GaussianLBM):
        def __init__(self, n_row_clusters=2, *, novelty=5):
            super().__init__(n_row_clusters)
            self.novelty = novelty

    Later.__module__, Later.__qualname__ = "gpucari.cluster._moved", "GaussianLBM"
    assert identity_of(Later(3)).digest == identity_of(GaussianLBM(3)).digest
    assert identity_of(Later(3, novelty=6)).digest != identity_of(GaussianLBM(3)).digest


def test_a_function_is_known_by_its_module_unless_that_is_the_script():
    def in_module(name, function):
        twin = functools.wraps(function)(lambda: None)
        twin.__module__ = name
        return identity_of(twin)

    assert not in_module("other", signs).matches(identity_of(signs).digest)
    assert in_module("__main__", signs).matches(identity_of(signs).digest)
    ours = identity_of(simulate.poisson_lbm)
    assert not in_module("__main__", simulate.poisson_lbm).matches(ours.digest)


@pytest.mark.parametrize("lost_lines", [0, 1])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"designs": {"d": partial(design, 3)}}, "design 'd' with"),
        ({"designs": {"d": Settings()}}, "design 'd' with"),
        ({"designs": {"d": partial(design, 2, None, 5)}}, "design 'd' with"),
        ({"methods": {"m": partial(signs, threshold=1)}}, "method 'm' with"),
        ({"methods": {"m": GaussianLBM()}}, "method 'm' with"),
        ({"measures": {"c": partial(corner, row=1)}}, "measure 'c' with"),
    ],
)
def test_a_changed_study_is_refused_from_any_line(tmp_path, change, message, lost_lines):
    path = tmp_path / "study"
    arguments = {
        "designs": {"d": partial(design, 2)},
        "methods": {"m": signs},
        "measures": {"c": corner},
    }
    gpucari.study(**arguments, n_replicates=2, checkpoint=path)
    path.write_text("".join(path.read_text().splitlines(keepends=True)[lost_lines:]))
    before = path.read_text()
    with pytest.raises(ValueError, match=message):
        gpucari.study(**arguments | change, metrics="nce", checkpoint=path)
    assert path.read_text() == before
