"""Numba's cache and targets."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import gpucari
from tests.support import assert_same_bits, noisy, run_python


@pytest.fixture(autouse=True)
def _forced(monkeypatch):
    monkeypatch.setenv("GPUCARI_BACKEND", "numba")


def copy_package(target):
    # The default function for copying uses CopyFile2, which Wine lacks.
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(gpucari.__file__).parent, target, ignore=ignore, copy_function=shutil.copy)


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="XDG_CACHE_HOME is for Linux")
def test_compiled_code_is_cached_when_the_package_is_read_only(tmp_path):
    package = tmp_path / "gpucari"
    copy_package(package)
    (package / "_backends/numba/__pycache__").touch()  # blocks the folder even for root
    code = """
        import gpucari
        from gpucari._backends.numba.driver import count_pairs
        assert gpucari.ari([0, 1], [1, 0]) == 1
        print(len(count_pairs.stats.cache_hits))
    """
    settings = {"XDG_CACHE_HOME": str(tmp_path / "cache"), "NUMBA_CACHE_DIR": None}
    assert [run_python(code, cwd=tmp_path, **settings).stdout for _ in "12"] == ["0\n", "1\n"]
    assert len(list((tmp_path / "cache").rglob("*.nbi"))) == 2  # counting and the formulas


def test_generic_cpu(tmp_path):
    run_python(
        """
        import numpy, gpucari
        rng = numpy.random.default_rng(0)
        for n, k, dtype in [(50, 3, "i2"), (1000, 2, "u1"), (1000, 3, "i4"), (1001, 20, "i8")]:
            z = rng.integers(k, size=(9, n), dtype=dtype)
            assert (gpucari.ari(z[0], z) == gpucari.ari(z[0], z, backend="numpy")).all()
        """,
        NUMBA_CPU_NAME="generic",
        NUMBA_CACHE_DIR=str(tmp_path),
    )


def test_a_change_to_a_helper_in_another_file_is_compiled(tmp_path):
    package = tmp_path / "gpucari"
    copy_package(package)
    code = "import gpucari; print(gpucari.score_table([[2, 0], [0, 2]], 'mi')['mi'])"
    before = float(run_python(code, cwd=tmp_path, NUMBA_CACHE_DIR=None).stdout)
    terms = package / "_backends/terms.py"
    terms.write_text(terms.read_text().replace("return count / n *", "return 2 * count / n *"))
    after = float(run_python(code, cwd=tmp_path, NUMBA_CACHE_DIR=None).stdout)
    assert [before, after] == pytest.approx([np.log(2), 2 * np.log(2)])


FIRST_CALL = "import gpucari; print(gpucari.score_table([[2, 0], [0, 2]], 'ari', backend='numba'))"


def test_a_damaged_cache_is_compiled_again_and_mended(tmp_path):
    run_python(FIRST_CALL, NUMBA_CACHE_DIR=str(tmp_path))
    for pattern in ("*.nbc", "*.nbi"):
        sizes = {path: path.stat().st_size for path in tmp_path.rglob(pattern)}
        for path, size in sizes.items():
            os.truncate(path, size // 2)
        assert run_python(FIRST_CALL, NUMBA_CACHE_DIR=str(tmp_path)).stdout == "{'ari': 1.0}\n"
        assert sizes
        assert all(path.stat().st_size > 0.9 * size for path, size in sizes.items())


def test_a_full_disk_only_goes_uncached_and_a_terminal_is_told_once(tmp_path):
    full = """
import sys
from numba.core.caching import IndexDataCacheFile
def refuse(*_):
    raise OSError(28, "No space left on device")
IndexDataCacheFile._open_for_write = refuse
sys.stderr.isatty = lambda: True
"""
    done = run_python(full + FIRST_CALL, NUMBA_CACHE_DIR=str(tmp_path))
    assert done.stdout == "{'ari': 1.0}\n"
    assert done.stderr.count("gpucari: compiling") == len(done.stderr.splitlines()) == 1


@pytest.mark.parametrize("dropping", [{}, {"ignore": 7}])
@pytest.mark.parametrize("sides", ["reference first", "reference second", "two stacks"])
@pytest.mark.parametrize("spacing", [1, -1, 10**9])
def test_more_cells_than_items_in_a_large_batch(rng, sides, spacing, dropping):
    a, b = noisy(rng, 300, 700, 150)
    a, b = {"reference first": (a, b), "reference second": (b, a), "two stacks": (b[::-1], b)}[
        sides
    ]
    a, b = ((x - 7) * spacing + 7 for x in (a, b))
    names = ["ari", "nmi", "pami", "purity", "misclassification", "clusters"]
    scores = gpucari.score(a, b, names, **dropping)
    assert_same_bits(scores, gpucari.score(a, b, names, backend="numpy", **dropping))
    x, y = (np.broadcast_to(side, (300, 700))[-1] for side in (a, b))
    kept = (x != 7) & (y != 7) if dropping else slice(None)
    assert scores["ari"][-1] == pytest.approx(adjusted_rand_score(x[kept], y[kept]), abs=1e-12)
