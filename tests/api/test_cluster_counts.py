"""The metric ``clusters`` counts the clusters of side b that hold a kept item."""

import numpy as np
import pytest

import gpucari


@pytest.mark.parametrize("k", [4, 40, 300])
def test_counts_equal_those_of_sets(backend, k):
    rng = np.random.default_rng(k)
    a = rng.integers(-1, 3, 60)
    b = 2 * rng.integers(rng.integers(1, k, (9, 1)), size=(9, 60))
    counts = [len(set(own)) for own in b]
    assert gpucari.score(a, b, "clusters")["clusters"].tolist() == counts
    assert gpucari.pairwise(b, metric="clusters").tolist() == [counts] * 9
    kept = gpucari.score(a, b, "clusters", ignore=-1)["clusters"]
    assert kept.tolist() == [len(set(own[a >= 0])) for own in b]
    both = gpucari.score((a, a[:50]), (b, b[:, :50]), ["row_clusters", "column_clusters"])
    assert both["row_clusters"].tolist() == counts
    assert both["column_clusters"].tolist() == [len(set(own[:50])) for own in b]


def test_nothing_kept_counts_zero(backend):
    assert gpucari.score([0, 0], [1, 2], "clusters", ignore=0) == {"clusters": 0}


def test_an_empty_column_of_a_table_is_no_cluster():
    assert gpucari.score_table([[1, 0, 2, 1], [0, 0, 3, 0]], "clusters") == {"clusters": 3}


def test_a_consensus_refuses_the_count():
    with pytest.raises(ValueError, match="'clusters' is a count"):
        gpucari.consensus([[0, 0, 1], [0, 1, 1]], metric="clusters")


def test_the_command_writes_whole_numbers(cli, tmp_path):
    path = tmp_path / "labels.csv"
    path.write_text("truth,run\n0,0\n0,1\n1,2\n1,2\n")
    outcome = cli("score", str(path), "--reference", "truth", "--metrics", "clusters")
    assert outcome.column("clusters") == ["3"]
