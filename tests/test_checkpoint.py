"""A study that goes on from its checkpoint."""

import copy
import functools
import itertools
import json
import re
import shutil
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning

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
def forbid_work(monkeypatch):
    """Give a function, after whose call no table may be drawn."""
    return lambda: monkeypatch.setattr("gpucari._study.replicates.draw_seed", never)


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


def test_more_of_everything_reuses_what_is_there(path, forbid_work):
    first = next(iter(DESIGNS))
    run(path, {first: DESIGNS[first]}, {"signs": signs}, 3, rng=5)
    measures = {"corner": lambda run: run.table[0, 0]}
    for options in ({}, {"measures": measures}):
        assert_same_bits(run(path, rng=None, **options), run(None, rng=5, **options))
        if not options:
            kept = pd.read_json(path, lines=True, precise_float=True)
            assert len(kept) == len(kept.drop_duplicates(["design", "method", "replicate"])) == 24
    expected = run(None, count=4, rng=5)
    forbid_work()
    assert_same_bits(run(path, count=4, rng=5), expected)


def test_failures_and_warnings_are_kept_and_given_again(path, forbid_work):
    methods = {"a": lambda x: 1 / 0, "hasty": GaussianLBM(3, 2, max_iter=1)}
    for metric in ("cari", "cari", "nce"):
        with pytest.warns(Warning, match="method") as caught:
            assert np.isnan(run(path, methods=methods, metrics=metric)[metric]).sum() == 12
        assert [x.category for x in caught] == [ConvergenceWarning, RuntimeWarning]
        assert "on 12 of 12 tables" in str(caught[0].message)
        assert re.search("failed on 12 of 12.*ZeroDivisionError", str(caught[1].message))
        forbid_work()


def test_a_fit_that_is_run_again_loses_its_old_failure(path):
    divisor = 0

    def method(x):
        return signs(x * (1 / divisor))

    with pytest.warns(RuntimeWarning, match="failed on 2 of 2"):
        run(path, methods={"a": method}, count=1)
    divisor = 1
    with warnings.catch_warnings(action="error"):
        results = run(path, methods={"a": method}, count=1, measures={"one": lambda run: 1})
    assert np.isfinite(results["cari"]).all()


@pytest.mark.parametrize(
    "damage",
    [
        b"{not json",
        b"[1, 2]",
        b'{"gpucari_checkpoint": 1}',
        b"\xff",
        (b'"replicate": 1', b'"replicate": "1"'),
        (b'"gpucari_digests"', b'"gpucari_dige"'),
        (b'"cari": ', b'"cari": "x", "other": '),
    ],
)
def test_a_damaged_line_is_run_again(path, damage):
    expected = run(path, count=2)
    lines = path.read_bytes().splitlines()
    lines[3] = lines[3].replace(*damage) if isinstance(damage, tuple) else damage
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
        ({"methods": {"vem": ICLSearch(GaussianLBM())}}, "'vem' with name=gpucari.GaussianLBM"),
        ({"designs": {(30, np.float64(0.5)): DESIGNS[30, 0.5]}}, r"design '\(30, 0.5\)' with key"),
        (
            {"designs": {(30, 0.5): DESIGNS[40, 0.5]}},
            r"with shape=\[30, 20\], and it is now \[40, 20\]",
        ),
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
        import functools, time
        from tests.test_checkpoint import run, signs
        calls = []
        @functools.wraps(signs)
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


def test_the_second_format_still_opens_and_gives_new_metrics(path, forbid_work):
    shutil.copy(DATA / "checkpoint-2.jsonl", path)
    stored = pd.read_json(path, lines=True, precise_float=True)
    expected = run(None, methods={"signs": signs}, count=2, metrics="nce")
    forbid_work()
    assert run(path, count=2, rng=None)["cari"].tolist() == stored["cari"].tolist()
    assert_same_bits(run(path, methods={"signs": signs}, count=2, metrics="nce"), expected)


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


def test_the_first_format_holds_its_settings_and_gains_the_new_fields(path, forbid_work):
    shutil.copy(DATA / "checkpoint-1.jsonl", path)
    with pytest.raises(ValueError, match="'vem' with n_init=10, and it is now 3"):
        run(path, methods={"vem": dict.fromkeys(DESIGNS, GaussianLBM(3, 2, n_init=3))})
    with pytest.raises(ValueError, match="with simulator="):
        run(path, {(30, 0.5): DESIGNS[40, 0.5]})
    run(path, count=3)
    assert path.read_bytes().startswith((DATA / "checkpoint-1.jsonl").read_bytes())
    assert ["gpucari_labels" in line for line in lines_of(path)] == [False] * 8 + [True] * 4
    expected = run(None, count=3, metrics="nce")
    assert_same_bits(run(path, count=3, metrics="nce"), expected)  # which fits the first 8 again
    forbid_work()
    assert len(run(path, count=3, metrics="enmi")["enmi"]) == 12


def lines_of(path):
    return [json.loads(line, parse_constant=pytest.fail) for line in path.read_text().splitlines()]


def named(x):
    return np.where(x[:, 0] > 0, "up", "down"), list(x[0].argsort() * 1000 - 5)


def test_a_new_metric_needs_no_fit(path, forbid_work):
    options = {"methods": METHODS | {"named": named}, "measures": {"one": lambda run: 1}}
    metrics = ["coami", "cari", "row_purity", "column_clusters"]
    expected = run(None, metrics=metrics, **options)
    run(path, **options)
    forbid_work()
    assert_same_bits(run(path, metrics=metrics, **options), expected)
    assert [line["coami"] for line in lines_of(path)[36:]] == expected["coami"].tolist()
    run(path, metrics=metrics, **options)
    assert len(lines_of(path)) == 72


def test_labels_are_packed_as_the_manual_says(path):
    run(path, methods={"": lambda x: (np.arange(len(x)) % 3, np.arange(20) // 10)}, count=1)
    # 0, 1, 2, 0 in two bits each, from the lowest on, are the byte 0b00100100.
    assert lines_of(path)[0]["gpucari_labels"] == {
        "rows": "30:2:JEmSJEmSJAk=",
        "columns": "20:1:APwP",
    }


def test_damaged_labels_are_fitted_again(path):
    run(path, methods={"signs": signs}, count=1)
    path.write_text(path.read_text().replace('"30:1:', '"30:2:'))
    with pytest.warns(UserWarning, match="line 1 of checkpoint .* is damaged"):
        results = run(path, methods={"signs": signs}, count=1, metrics="nce")
    assert_same_bits(results, run(None, methods={"signs": signs}, count=1, metrics="nce"))


def test_a_column_is_never_taken_for_another_of_its_name(path):
    options = {"methods": {"signs": signs}, "count": 1}
    run(path, metrics="enmi", measures={"nce": lambda run: np.inf}, **options)
    assert_same_bits(run(path, metrics="nce", **options), run(None, metrics="nce", **options))
    results = run(path, metrics="nce", measures={"enmi": lambda run: 7}, **options)
    assert results["enmi"].tolist() == [7, 7]


def test_every_line_is_strict_json_that_other_programs_read(path, forbid_work):
    keys = [(2**70, np.inf), (-(10**400), 0.5), (1, np.nan)]
    designs = dict.fromkeys(keys, DESIGNS[30, 0.5])
    measures = {"log": lambda run: [-np.inf, np.inf, np.nan, 1][run.replicate]}
    expected = run(path, designs, count=4, measures=measures)
    assert expected["n"][::8].tolist() == [2**70, -(10**400), 1]
    assert [line["n"] for line in lines_of(path)[::8]] == [2.0**70, None, 1]
    assert pytest.importorskip("pyarrow.json").read_json(path).num_rows == 24
    assert pytest.importorskip("polars").read_ndjson(path).height == 24
    forbid_work()
    assert_same_bits(run(path, designs, count=4, measures=measures), expected)


def test_the_parts_of_a_study_join_in_any_order(path, tmp_path, forbid_work):
    expected = run(None)
    parts = [range(4, 6), range(0, 4, 2), range(3, 0, -2)]
    texts = []
    for number, part in enumerate(parts):
        results = run(tmp_path / str(number), count=part)
        assert results["replicate"].tolist() == list(part) * 4
        assert results["cari"].tolist() == expected["cari"].reshape(4, 6)[:, part].ravel().tolist()
        texts.append((tmp_path / str(number)).read_bytes())
    forbid_work()
    for order in itertools.permutations(texts):
        path.write_bytes(b"".join(order))
        assert_same_bits(run(path, rng=None), expected)
    path.write_bytes(texts[0] + texts[1][:50] + texts[1] + texts[2])  # a job was killed as it wrote
    with pytest.warns(UserWarning, match="line 9 of checkpoint .* is damaged"):
        assert_same_bits(run(path), expected)


def test_parts_need_one_seed(path, tmp_path):
    with pytest.warns(UserWarning, match="give every part the same seed"):
        run(tmp_path / "other", count=range(1, 2), rng=None)
    run(path, count=1)
    path.write_bytes(path.read_bytes() + (tmp_path / "other").read_bytes())
    with pytest.raises(ValueError, match="another seed"):
        run(path, rng=None)


def test_a_method_by_design_is_held_to_each_designs_own(path):
    methods = {"vem": {key: GaussianLBM(key[0] // 10, 2) for key in DESIGNS}}
    first, second = ({key: design} for key, design in DESIGNS.items())
    for designs in (first, second, DESIGNS):
        run(path, designs, methods, count=1)
    assert len(lines_of(path)) == 2
    with pytest.raises(ValueError, match="n_row_clusters=4, and it is now 3"):
        run(path, first, {"vem": GaussianLBM(3, 2)})
