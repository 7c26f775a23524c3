"""Data and small helpers for the tests."""

import csv
import io
import json
import os
import subprocess
import sys
import textwrap
import tracemalloc
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

ROOT = Path(__file__).parent.parent
DATA = Path(__file__).parent / "data"
CLASSIC3 = Path(os.environ.get("GPUCARI_CLASSIC3", ROOT / "classic3")).resolve()
VECTORS = json.loads((DATA / "vectors.json").read_text(encoding="utf-8"))

PLAIN = list(VECTORS["partitions"]["paper_rows"]["expected"])
CO = list(VECTORS["co_partitions"][0]["expected"])
MEANS = ["arithmetic", "geometric", "min", "max"]
ASYMMETRIC = {"homogeneity": "completeness", "completeness": "homogeneity"}

# From Govaert and Nadif, Co-Clustering: Table 4.1, and the groups of Table 4.4.
TABLE_4_1 = [
    [5, 4, 6, 1, 0],
    [6, 5, 4, 0, 1],
    [1, 0, 1, 7, 5],
    [1, 1, 0, 6, 5],
    [4, 5, 3, 4, 5],
    [5, 4, 4, 3, 4],
]
BUDGET_GROUPS = np.repeat(range(5), [6, 3, 3, 4, 12]), np.repeat(range(3), [2, 2, 6])


def require_cuda_tool(problem):
    """Skip if a tool for testing CUDA without a GPU is missing. In CI, fail instead."""
    if problem:
        assert not os.environ.get("GPUCARI_REQUIRE_CUDA_TOOLS"), problem
        pytest.skip(problem)


def tolerance(metric):
    return 1e-10 if metric in ("ami", "delta_mi", "coami") else 1e-12


def assert_scores(actual, expected):
    for metric, value in expected.items():
        np.testing.assert_allclose(
            actual[metric], value, rtol=0, atol=tolerance(metric), err_msg=metric
        )


def assert_same_bits(actual, expected):
    assert list(actual) == list(expected)
    for metric, value in expected.items():
        np.testing.assert_array_equal(actual[metric], value, err_msg=metric)


def labels_of(table, seed=0):
    """Expand a table of counts into two shuffled label vectors."""
    table = np.asarray(table)
    cells = np.repeat(np.arange(table.size), table.ravel())
    return np.divmod(np.random.default_rng(seed).permutation(cells), table.shape[1])


def noisy(rng, pairs, n, k, share=0.3):
    """Return a reference and a batch of copies with some labels redrawn."""
    reference = rng.integers(k, size=n)
    redrawn = rng.random((pairs, n)) < share
    return reference, np.where(redrawn, rng.integers(k, size=(pairs, n)), reference)


def peak_bytes(call):
    """Return the most memory allocated at once during a call, after one to warm up."""
    call()
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def run_python(code, cwd=None, **environment):
    """Run code in a new interpreter. A variable set to None is removed."""
    merged = {k: v for k, v in {**os.environ, **environment}.items() if v is not None}
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code)],
        env=merged,
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=300,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def lines(self):
        assert self.status == 0, self.err
        return list(csv.reader(io.StringIO(self.out)))

    def column(self, name):
        header, *lines = self.lines
        return [line[header.index(name)] for line in lines]

    def numbers(self, name):
        return np.array(self.column(name), dtype=float)

    @property
    def error(self):
        """The one line with which bad input is refused."""
        assert (self.status, self.out) == (2, "")
        errors = [line for line in self.err.splitlines() if line.startswith("gpucari: error: ")]
        assert errors == self.err.splitlines()[-1:]
        return errors[0]


def numbers(outcome):
    """Return the numbers that a command printed, without its header and its names."""
    return [[float(x) for x in line[1:]] for line in outcome.lines[1:]]
