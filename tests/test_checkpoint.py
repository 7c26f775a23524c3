"""A study that goes on from its checkpoint."""

import copy
import functools
import shutil
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd
import pytest

import gpucari
from gpucari import simulate
from gpucari.cluster import GaussianLBM, ICLSearch
from tests.support import DATA, ROOT, assert_same_bits

PATTERN = np.array([[1, -1], [-1, 1], [0, 0]])
DESIGNS = {
    (n, 0.5): functools.partial(simulate.gaussian_lbm, (n, 20), 0.5 * PATTERN) for n in (30, 40)
}


def signs(x):
    return x[:, 0] > 0, x[0] > 0


METHODS = {"signs": signs, "vem": GaussianLBM(3, 2)}


def run(path, designs=DESIGNS, methods=METHODS, count=6, **options):
    options = {"rng": 0, "factors": ("n", "contrast"), "backend": "numpy"} | options
    results = gpucari.study(designs, methods, count, checkpoint=path, **options)
    del results["seconds"]
    return results


def never(*_, **__):
    raise KeyboardInterrupt("this should have come from the checkpoint")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study"


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_a_study_goes_on_after_its_design_has_raised(path, error):
    drawn = []

    def design(key, rng):
        drawn.append(key)
        if len(drawn) == 9:
            raise error
        return DESIGNS[key](rng=rng)

    designs = {key: functools.partial(design, key) for key in DESIGNS}
    with pytest.raises(error):
        run(path, designs)
    assert_same_bits(run(path, designs), run(None))
    assert len(drawn) == (15 if error is KeyboardInterrupt else 13)


def test_more_of_everything_reuses_what_is_there(path):
    first = next(iter(DESIGNS))
    run(path, {first: DESIGNS[first]}, {"signs": signs}, 3, rng=5)
    measures = {"corner": lambda run: run.table[0, 0]}
    for options in ({}, {"measures": measures}):
        assert_same_bits(run(path, rng=None, **options), run(None, rng=5, **options))
        if not options:
            kept = pd.read_json(path, lines=True, precise_float=True)
            assert len(kept) == len(kept.drop_duplicates(["design", "method", "replicate"])) == 24
    assert_same_bits(
        run(path, dict.fromkeys(DESIGNS, never), count=4, rng=5), run(None, count=4, rng=5)
    )


def test_failures_are_kept_and_warned_of_again(path):
    for method in (lambda x: 1 / 0, never):
        with pytest.warns(RuntimeWarning, match="failed on 12 of 12.*ZeroDivisionError"):
            assert np.isnan(run(path, methods={"a": method})["cari"]).all()


def test_a_fit_that_is_run_again_loses_its_old_failure(path):
    with pytest.warns(RuntimeWarning, match="failed on 2 of 2"):
        run(path, methods={"a": lambda x: 1 / 0}, count=1)
    with warnings.catch_warnings(action="error"):
        results = run(path, methods={"a": signs}, count=1, measures={"one": lambda run: 1})
    assert np.isfinite(results["cari"]).all()


@pytest.mark.parametrize("damage", [b"{not json", b"[1, 2]", b'{"gpucari_checkpoint": 1}', b"\xff"])
def test_a_damaged_line_is_run_again(path, damage):
    expected = run(path, count=2)
    lines = path.read_bytes().splitlines()
    lines[3] = damage
    path.write_bytes(b"\n".join(lines) + b"\n")
    with pytest.warns(UserWarning, match="line 4 of checkpoint .* is damaged"):
        assert_same_bits(run(path, count=2), expected)
    assert len(path.read_bytes().splitlines()) == 9


def test_a_later_format_is_refused(path):
    path.write_bytes(b'{"gpucari_checkpoint": 99, "another": "layout"}\n')
    with pytest.raises(ValueError, match="needs a later release"):
        run(path)


def test_a_write_that_was_cut_short_loses_only_itself(path):
    expected, whole = run(path, count=2), path.read_bytes()
    for length in (0, 5, 40, len(whole) // 2, len(whole) - 9, len(whole) - 1):
        path.write_bytes(whole[:length])
        assert_same_bits(run(path, count=2), expected)
        assert path.read_bytes().startswith(whole[: whole.rfind(b"\n", 0, length) + 1])
        assert len(pd.read_json(path, lines=True)) == 8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rng": 1}, "another seed"),
        (
            {"methods": {"vem": GaussianLBM(3, 3)}},
            "'vem' with n_column_clusters=2, and it is now 3",
        ),
        ({"methods": {"vem": ICLSearch(GaussianLBM())}}, "'vem' with class=GaussianLBM"),
        ({"designs": {(30, np.float64(0.5)): DESIGNS[30, 0.5]}}, r"design '\(30, 0.5\)' with key"),
        ({"designs": {(30, 0.5): DESIGNS[40, 0.5]}}, "with simulator"),
    ],
)
def test_other_settings_are_refused_by_name(path, options, message):
    run(path, count=1)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        run(path, **options)
    assert path.read_bytes() == before


@pytest.mark.parametrize("content", [b"design,cari", b'{"design": 1}\n', b"\x00" * 99])
def test_another_file_is_left_alone(path, content):
    path.write_bytes(content)
    with pytest.raises(ValueError, match="no checkpoint"):
        run(path)
    assert path.read_bytes() == content


def test_a_running_study_can_be_read_but_not_joined_and_survives_a_kill(path):
    code = f"""if True:
        import time
        from tests.test_checkpoint import run, signs
        calls = []
        def stuck(x):
            calls.append(0)
            time.sleep(300 * (len(calls) == 4))
            return signs(x)
        run({str(path)!r}, methods={{"signs": stuck}})
    """
    with subprocess.Popen([sys.executable, "-c", code], cwd=ROOT) as other:
        try:
            while other.poll() is None and not (
                path.exists() and path.read_bytes().count(b"\n") == 3
            ):
                time.sleep(0.05)
            assert pd.read_json(path, lines=True)["replicate"].tolist() == [0, 1, 2]
            with pytest.raises(RuntimeError, match="in use by another study"):
                run(path)
        finally:
            other.kill()
    assert_same_bits(run(path), run(None))


def test_the_first_format_still_opens(path):
    shutil.copy(DATA / "checkpoint-1.jsonl", path)
    designs = dict.fromkeys(DESIGNS, never)
    results = run(path, designs, {"signs": never, "vem": GaussianLBM(3, 2)}, 2, rng=None)
    stored = pd.read_json(path, lines=True, precise_float=True)
    assert results["cari"].tolist() == stored["cari"].tolist()
    assert run(path, methods={"signs": signs})["cari"].tolist() == (
        run(None, methods={"signs": signs})["cari"].tolist()
    )


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (np.random.default_rng(0), np.random.default_rng(1)),
        (np.random.RandomState(0), np.random.RandomState(1)),
    ],
)
def test_a_generator_counts_by_its_state(path, first, second):
    run(path, methods={"vem": GaussianLBM(random_state=first)}, count=1)
    run(path, methods={"vem": GaussianLBM(random_state=copy.deepcopy(first))}, count=1)
    with pytest.raises(ValueError, match="with random_state="):
        run(path, methods={"vem": GaussianLBM(random_state=second)}, count=1)


def test_a_fitted_estimator_as_a_start_counts_by_its_labels(path):
    design = {(30, 0.5): DESIGNS[30, 0.5]}
    first, second = (GaussianLBM(random_state=0).fit(DESIGNS[30, 0.5](rng=i)[0]) for i in (0, 1))
    run(path, design, {"vem": GaussianLBM(init=first)}, count=1)
    with pytest.raises(ValueError, match="with init="):
        run(path, design, {"vem": GaussianLBM(init=second)}, count=1)
