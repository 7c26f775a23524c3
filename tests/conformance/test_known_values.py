"""Values from exact arithmetic, from the papers, and for inputs that trip other libraries."""

import numpy as np
import pytest

import gpucari
from tests.support import CO, MEANS, PLAIN, VECTORS, assert_scores, labels_of, peak_bytes

pytestmark = pytest.mark.usefixtures("backend")
r = np.arange


@pytest.mark.parametrize("name", VECTORS["partitions"])
def test_partition_vectors(name):
    case = VECTORS["partitions"][name]
    a, b = labels_of(case["table"])
    for mean in MEANS:
        expected = {k: v[mean] if isinstance(v, dict) else v for k, v in case["expected"].items()}
        assert_scores(gpucari.score(a, b, PLAIN, average_method=mean), expected)


@pytest.mark.parametrize(
    "case", VECTORS["co_partitions"], ids=lambda case: f"{case['rows']}-{case['columns']}"
)
def test_copartition_vectors(case):
    axes = [labels_of(VECTORS["partitions"][case[axis]]["table"]) for axis in ("rows", "columns")]
    assert_scores(gpucari.score(*zip(*axes, strict=True), CO), case["expected"])


@pytest.mark.parametrize("metric", PLAIN + CO)
def test_each_function_alone(metric):
    rows, columns = (VECTORS["partitions"][name] for name in ("paper_rows", "paper_columns"))
    a, b = labels_of(columns["table"])
    expected = {**columns["expected"], **VECTORS["co_partitions"][0]["expected"]}[metric]
    if metric in CO:
        a, b = zip(labels_of(rows["table"]), (a, b), strict=True)
    keywords = {"average_method": "min"} if isinstance(expected, dict) else {}
    value = getattr(gpucari, metric)(a, b, **keywords)
    assert type(value) is float
    assert_scores({metric: value}, {metric: expected["min"] if keywords else expected})


def test_papers_worked_examples():
    a, b = ((1, 2, 2, 2, 1), (1, 1, 2, 1, 1, 2)), ((1, 1, 2, 1, 1), (1, 1, 2, 1, 3, 2))
    scores = gpucari.score(a, b, ["row_ari", "column_ari", "cari"])
    assert [round(value, 4) for value in scores.values()] == [-0.1538, 0.5872, 0.2501]
    equal = gpucari.score(((1, 1, 3, 2), (1, 2, 1, 4, 3)), ((2, 2, 1, 3), (2, 1, 2, 3, 4)), CO)
    assert equal == {"cari": 1, "enmi": 2, "conmi": 1, "ce": 0, "nce": 1, "coami": 1}


def test_papers_flipped_labels():
    z = r(200) // 100
    eleven, half = z ^ (r(200) % 100 < 11), z ^ (r(200) % 2)
    scores = gpucari.score((z, z), ([eleven, half], [eleven, z]), ["enmi", "ce", "cari"])
    assert scores["enmi"].round(2).tolist() == [1, 1]
    assert scores["ce"].round(2).tolist() == [0.21, 0.5]
    assert scores["cari"][0].round(2) == 0.53


def test_independent_balanced_copartitions():
    a, b = (r(18) % 3, r(32) % 4), (r(18) // 6, r(32) // 8)
    assert_scores(gpucari.score(a, b, CO), {"cari": -11 / (18 * 32 - 12), "nce": 0})


@pytest.mark.parametrize(
    ("metric", "a", "b", "expected"),
    [
        ("ari", (r(120000) % 2).astype("i4"), (r(120000) // 60000).astype("i4"), -1 / 119998),
        ("cari", (r(400) % 2,) * 2, (r(400) // 200,) * 2, -1 / 53332),
        ("cari", (r(60000) % 2,) * 2, (r(60000) // 30000,) * 2, -3 / (60000**2 - 4)),
        ("ari", r(20, dtype="u1").repeat(2), (r(40) % 20).astype("u1"), -1 / 38),
        ("ari", [0, 0, 2**53, 2**53, 2**53 + 1, 2**53 + 1], r(6) // 2, 1),
        ("misclassification", [-2, -2, 0, 0, 1, 1], r(6) // 2, 0),
        ("misclassification", r(6) // 3, [5, 9, 9, 40, 40, 70], 1 / 3),
        ("misclassification", [5, 9, 9, 40, 40, 70], r(6) // 3, 1 / 3),
        ("ari", r(200000) // 2, (r(200000) + 1) // 2 % 100000, -1 / 199998),
        ("misclassification", r(200000) // 2, (r(200000) + 1) // 2 % 100000, 1 / 2),
    ],
)
def test_hard_inputs(metric, a, b, expected):
    assert gpucari.score(a, b, metric)[metric] == pytest.approx(expected, rel=0, abs=1e-15)


def test_one_cluster_against_all_but_one():
    for n in range(2, 1001):
        scores = gpucari.score(
            np.zeros(n, int), r(n) == 0, ["nmi", "ami"], average_method=MEANS[n % 4]
        )
        assert scores == {"nmi": 0, "ami": 0}


@pytest.mark.parametrize("mean", MEANS)
def test_limit_cases_for_every_mean(mean):
    for n in range(2, 9):
        scores = gpucari.score(r(n), 3 * r(n)[::-1], ["ari", "nmi", "ami"], average_method=mean)
        assert scores == {"ari": 1, "nmi": 1, "ami": 1}
        scores = gpucari.score(0 * r(n), r(n) == 0, ["nmi", "ami"], average_method=mean)
        assert scores == {"nmi": 0, "ami": 0}


def test_expected_mi_with_thousands_of_clusters():
    scores = gpucari.score(r(20000) % 5000, r(20000) // 5, ["mi", "delta_mi"])
    assert scores["mi"] - scores["delta_mi"] == pytest.approx(6.908171162191167, abs=1e-10)


def test_memory_follows_the_items_and_not_the_labels():
    assert peak_bytes(lambda: gpucari.ari([0, 0, 2**53, 2**53, 2**53 + 1], r(5))) < 1e6
    a, b = r(40_000) // 2, (r(40_000) + 1) // 2 % 20_000
    assert peak_bytes(lambda: gpucari.score(a, b, PLAIN)) < 400 * len(a)


def test_classic3(cli, classic3):
    expected = np.genfromtxt(classic3 / "classic3_expected.csv", delimiter=",", names=True)
    files = classic3 / "classic3_reference.npz", classic3 / "classic3_runs.npz"
    for metrics in (["cari"], ["cari", "enmi", "conmi", "ce", "nce"]):
        outcome = cli("score", *files, "--metrics", ",".join(metrics))
        assert_scores({m: outcome.numbers(m) for m in metrics}, {m: expected[m] for m in metrics})
