"""Programs and files from release 0.1.0 keep working. That release wrote the fixtures."""

import importlib
import inspect
import json
import pickle
import pickletools

import numpy as np
import pytest

import gpucari
from gpucari import simulate
from tests.support import DATA, run_python

FOLDER = DATA / "release-0.1"
RELEASED = json.loads((FOLDER / "expected.json").read_text("utf-8"))
PLAIN = "ri ari fmi mi nmi ami delta_mi pami vi homogeneity completeness misclassification".split()
JOINT = "cari enmi conmi coami ce nce".split()


def assert_as_released(got, stored):
    expected = {
        key.removeprefix("stored "): value
        for key, value in RELEASED["values"].items()
        if key.startswith("stored ") == stored
    }
    assert set(got) == set(expected)
    for key, value in expected.items():
        np.testing.assert_allclose(np.asarray(got[key], float), value, 0, 1e-10, err_msg=key)


def numbers(outcome):
    return [line[1:] for line in outcome.lines[1:]]


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_every_call_is_still_legal(name):
    module, member = name.split(".")
    function = getattr(getattr(gpucari, module) if module else gpucari, member)
    now, old = inspect.signature(function).parameters, RELEASED["signatures"][name]
    positional = [name for name, keyword_only, _ in old if not keyword_only]
    assert [p.name for p in now.values() if p.kind != p.KEYWORD_ONLY][
        : len(positional)
    ] == positional
    assert {name for name, _, _ in old} <= set(now)
    required = {name for name, _, needed in old if needed}
    assert {p.name for p in now.values() if p.default is p.empty} <= required


def test_results_and_seeded_draws(cli):
    start = simulate.from_sizes([9, 14, 7], [11, 5])
    runs = simulate.perturb(start, 0.3, 6, rng=1)
    walk = simulate.random_walk(start, 6, axes="either", rng=2)
    free = simulate.random_partitions((30, 16), (4, 3), 6, rng=3)
    table, planted = simulate.poisson_lbm((40, 30), [[6, 1], [1, 5], [3, 3]], rng=4)
    got = {
        "perturb": runs.rows,
        "walk": walk.columns,
        "free": free.rows,
        "table": table,
        **gpucari.score(start, runs, [*JOINT, "row_ami", "column_vi"], average_method="max"),
        **{name: getattr(gpucari, name)(a=walk.rows, b=free.rows) for name in PLAIN},
        "pairwise": gpucari.pairwise(runs, free, "enmi"),
        "list": gpucari.cari(start, list(zip(*runs, strict=True))),
        "noise label": gpucari.ari([-1, -1, 0, 0, 1], [0, 1, 1, 1, -1]),
        "align": gpucari.align(start, runs).rows,
        "contingency": gpucari.contingency_table(start.rows, free.rows),
        "blocks": gpucari.block_table(start, (runs.rows[0], runs.columns[0])),
        "score_table": gpucari.score_table([[3, 0, 1], [0, 2, 0]])["nmi"],
        "entropies": [
            gpucari.entropy(free.rows),
            gpucari.adjusted_entropy(free.rows, pairwise=True),
        ],
        "statistic": gpucari.permutation_test(start, runs, n_resamples=9, rng=0).statistic,
        "loss": gpucari.association.loss(table, planted, "phi_squared"),
        "criterion": gpucari.cluster.Croki2(3, 2, init=planted).fit(table).criterion_,
        "simulate": numbers(cli(*"simulate --shape 20 10 --steps 5 --seed 0".split())),
    }
    assert_as_released(got, stored=False)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_archives_and_pickles(cli):
    kept = pickle.loads((FOLDER / "objects.pickle").read_bytes())
    archives = {name: FOLDER / f"{name}.npz" for name in ("named", "walk", "fit", "runs")}
    got = {
        **{name: gpucari.io.read_copartition(path).rows for name, path in archives.items()},
        "score": numbers(cli("score", archives["fit"], archives["runs"], "--metrics", "cari,nce")),
        "names": [len(line[0]) for line in cli("pairwise", archives["named"]).lines],
        "pickled runs": kept["runs"].columns,
        "pickled fits": gpucari.pairwise(kept["fits"]),
        "pickled starts": [gpucari.pairwise(fit.runs_) for fit in kept["fits"]],
        "pickled parameters": [fit.get_params()["n_init"] for fit in kept["fits"]],
        "pickled test": kept["test"].null_distribution,
        "pickled map": kept["map"].inertias,
        "pickled table": kept["table"].counts,
        "pickled labels": kept["labels"].labels,
    }
    assert_as_released(got, stored=True)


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
