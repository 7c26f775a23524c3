"""Programs and files from every release keep working. Each release wrote its own fixtures."""

import importlib
import inspect
import json
import pickle
import pickletools
import re

import numpy as np
import pytest

import gpucari
from tests.releases import fifth, first, fourth, second, third
from tests.support import run_python

RELEASES = {x.HERE.name: x for x in (first, second, third, fourth, fifth)}
each_release = pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)
# These defaults have become None, which gives the same for co-partitions, and suits partitions.
WIDENED = {("metric", "'cari'"), ("metrics", "('cari', 'enmi')")}
FOLDER = first.HERE


def released(release, part):
    return json.loads((release.HERE / "expected.json").read_text("utf-8")).get(part, [])


@each_release
def test_every_call_is_still_legal_and_keeps_its_defaults(release):
    for path, old in released(release, "signatures").items():
        module, member = path.split(".")
        function = getattr(getattr(gpucari, module) if module else gpucari, member)
        now = inspect.signature(function).parameters
        positional = [name for name, keyword_only, _ in old if not keyword_only]
        still = [p.name for p in now.values() if p.kind != p.KEYWORD_ONLY]
        assert still[: len(positional)] == positional, path
        assert {name for name, _, _ in old} <= set(now), path
        required = {name for name, _, default in old if default is None}
        assert {p.name for p in now.values() if p.default is p.empty} <= required, path
        for name, _, default in old:
            assert default in (None, repr(now[name].default)) or (name, default) in WIDENED, path


@each_release
def test_every_flag_and_alias_still_exists(release, cli, capsys):
    words = {f"typing.{name}" for name in gpucari.typing.__all__}
    for command in "simulate score pairwise consensus fit stability info".split():
        with pytest.raises(SystemExit):
            cli(command, "--help")
        words |= {f"{command} {flag}" for flag in re.findall("--[a-z-]+", capsys.readouterr().out)}
    assert set(released(release, "words")) <= words


@each_release
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_results_seeded_draws_archives_and_pickles(release, cli):
    got = release.program(cli) | {f"stored {key}": x for key, x in release.stored(cli).items()}
    expected = released(release, "values")
    assert set(got) == set(expected)
    for key, value in expected.items():
        ours, theirs = np.asarray(got[key], float), np.asarray(value, float)
        np.testing.assert_allclose(ours, theirs, 0, 1e-10, err_msg=key)


def test_pickled_functions_and_classes_load_before_any_import():
    run_python(f"""
        import importlib, pickle
        with open({str(FOLDER / "names.pickle")!r}, "rb") as file:
            for (module, name), value in pickle.load(file).items():
                assert value is getattr(importlib.import_module(module), name)
    """)


@pytest.mark.parametrize(
    "package", ["", "association", "cluster", "datasets", "io", "plot", "simulate"]
)
def test_new_pickles_name_no_private_module(package):
    module = importlib.import_module(f"gpucari.{package}".rstrip("."))
    pickled = pickle.dumps([getattr(module, name) for name in module.__all__])
    texts = {text for _, text, _ in pickletools.genops(pickled) if "gpucari" in str(text)}
    assert texts == {module.__name__}
