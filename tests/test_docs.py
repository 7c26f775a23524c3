"""Every example in the docstrings and the manual runs, and gives what it shows."""

import contextlib
import doctest
import importlib
import inspect
import io
import re
import shlex
import typing

import numpy as np
import pytest
from matplotlib import pyplot

import gpucari
from gpucari._cli import main
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = [gpucari, *(importlib.import_module(f"gpucari.{name}") for name in gpucari._SUBMODULES)]
MODULES.remove(gpucari.typing)
PUBLIC = {f"{m.__name__}.{name}": getattr(m, name) for m in MODULES for name in m.__all__}


class Terminal(io.StringIO):
    def isatty(self):
        return True


def on_a_terminal(arguments):
    """Return the results and the remarks of a command, as a user sees them."""
    screen = Terminal()
    with contextlib.redirect_stdout(screen), contextlib.redirect_stderr(screen):
        main(arguments)
    return re.sub("gpucari: compiling .*\n", "", screen.getvalue())


def run_examples(text, name, names):
    test = doctest.DocTestParser().get_doctest(text, names, name, name, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    assert runner.run(test).failed == 0
    pyplot.close("all")
    return len(test.examples)


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring_examples(cli, name):
    assert run_examples(inspect.getdoc(PUBLIC[name]), name, {"gpucari": gpucari, "numpy": np}) > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_manual_examples(cli, page):
    names = {}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
        if language == "pycon":
            test = doctest.DocTestParser().get_doctest(code, names, page.name, str(page), 0)
            assert doctest.DocTestRunner().run(test, clear_globs=False).failed == 0
            names = test.globs
        elif language == "console":
            for command, shown in re.findall(r"^\$ gpucari (.*)\n((?:(?!\$ ).*\n)*)", code, re.M):
                printed = on_a_terminal(shlex.split(command, comments=True))
                assert doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS), (
                    printed
                )
        elif language == "sh":
            for command in re.findall(r"^gpucari (.*)", code, re.M):
                outcome = cli(*shlex.split(command, comments=True))
                assert outcome.status == 0, outcome.err


@pytest.mark.parametrize("name", PUBLIC)
def test_help_names_the_aliases_and_fields_resolve(name):
    public = PUBLIC[name]
    if inspect.isfunction(public):
        assert "gpucari.typing._" not in str(inspect.signature(public))
        assert "return" in typing.get_type_hints(public)
    else:
        typing.get_type_hints(public.__init__)
        assert not any(isinstance(x, str) for x in typing.get_type_hints(public).values())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [x for x in targets if not (page.parent / x).exists()] == []


def bare_signature(public):
    """Return a signature without its types, which the docstring gives."""
    parameters = inspect.signature(public).parameters.values()
    return str(inspect.Signature([x.replace(annotation=x.empty) for x in parameters]))


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
def test_reference_gives_every_public_signature(module):
    text = (ROOT / "docs" / "reference.md").read_text("utf-8")
    section = text.split(f"In `{module.__name__}`:")[1].split("\n## ")[0]
    listed = re.findall(r"^ +- `(\w+)(\(.*\))`$", section, re.M)
    expected = [(name, bare_signature(getattr(module, name))) for name in module.__all__]
    assert sorted(listed) == sorted(expected)
