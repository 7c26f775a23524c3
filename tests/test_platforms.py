"""What differs on Windows and macOS. On other systems, their answers are imitated."""

import ctypes
import errno
import os
import subprocess
import sys
import tomllib
import types
from pathlib import Path

import psutil
import pytest
from packaging.requirements import Requirement

from gpucari._backends.numba import masks
from gpucari._support import limits
from tests.support import DATA, ROOT

COMMAND = [sys.executable, "-m", "gpucari"]
WALK = "simulate --shape 20 20 --steps 5 --seed 0 -o out.csv".split()


def test_this_system_has_a_memory_guard():
    assert 0 < limits.host_memory() <= psutil.virtual_memory().total
    with pytest.raises(ValueError, match=r"8,000\.0 GB"):
        limits.require_room("a table", (10**12,), 8, "")


def test_the_memory_of_windows(monkeypatch):
    def answer(reference):
        words = ctypes.cast(reference, ctypes.POINTER(ctypes.c_uint64))
        assert words[0] == 64  # the size of the structure
        words[1], words[4] = 8 * 10**9, 3 * 10**9  # installed, and left to commit

    kernel = types.SimpleNamespace(GlobalMemoryStatusEx=answer)
    monkeypatch.setattr(ctypes, "windll", types.SimpleNamespace(kernel32=kernel), raising=False)
    monkeypatch.setattr(limits, "sys", types.SimpleNamespace(platform="win32", maxsize=sys.maxsize))
    monkeypatch.setattr(limits, "_CONTAINER_LIMITS", ())
    monkeypatch.setattr(limits, "_installed_memory", limits._installed_memory.__wrapped__)
    monkeypatch.delattr(os, "sysconf", raising=False)
    assert (limits._installed_memory(), limits.host_memory()) == (8 * 10**9, 3 * 10**9)


def test_a_closed_pipe_as_windows_reports_it():
    code = (
        "import sys, gpucari._cli as cli\n"
        f"def fail(_): raise OSError({errno.EINVAL}, 'Invalid argument')\n"
        "cli.info.run = fail; sys.exit(cli.main(['info']))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, check=False)
    assert (done.returncode, done.stderr) == (141, b"")


def test_a_pipe_gets_the_bytes_of_a_file(cli):
    Path("a.csv").write_text("é,Ω\n1,1\n1,2\n2,2\n", "utf-8")
    assert cli("pairwise", "a.csv", "-o", "out.csv").status == 0
    environment = os.environ | {"PYTHONIOENCODING": "cp1252", "GPUCARI_BACKEND": "numpy"}
    done = subprocess.run(
        [*COMMAND, "pairwise", "a.csv"], capture_output=True, env=environment, check=True
    )
    assert done.stdout == Path("out.csv").read_bytes()


def denied(*_):
    raise PermissionError(errno.EACCES, "Access is denied")


def test_an_output_that_is_open_is_refused_before_the_work(cli, monkeypatch):
    with Path("out.csv").open("w"):
        if sys.platform != "win32":
            monkeypatch.setattr("gpucari.io._writing.sys", types.SimpleNamespace(platform="win32"))
            monkeypatch.setattr(Path, "rename", denied)
        assert "out.csv: it is open in another program" in cli(*WALK).error


def test_a_result_that_cannot_take_its_place_is_kept(cli, monkeypatch):
    Path("out.csv").write_text("earlier")
    monkeypatch.setattr(Path, "replace", denied)
    kept = Path(cli(*WALK).error.partition("The result is in ")[2])
    assert (len(kept.read_text().splitlines()), Path("out.csv").read_text()) == (6, "earlier")


@pytest.mark.parametrize("name", ["real/table.parquet", "real/table.rds", "saved/runs.xlsx"])
@pytest.mark.parametrize("length", [None, 200])
def test_a_refused_file_is_closed(tmp_path, name, length):
    from gpucari.io import read_labels

    (path := tmp_path / Path(name).name).write_bytes((DATA / name).read_bytes()[:length])
    with pytest.raises(ValueError, match=path.name) as refusal:  # which keeps the frames alive
        read_labels(path, select="absent")
    if sys.platform == "linux":
        held = [*psutil.Process().open_files(), *psutil.Process().memory_maps()]
        assert str(path) not in [x.path for x in held]
    path.unlink()  # which Windows refuses while the file is open
    assert refusal.traceback


def test_apple_silicon_counts_with_masks(monkeypatch):
    monkeypatch.setattr(masks.config, "CPU_FEATURES", "")
    monkeypatch.setattr(masks, "_word_cost", masks._word_cost.__wrapped__)
    monkeypatch.setattr(masks.platform, "machine", lambda: "arm64")
    assert masks.mask_cells.__wrapped__(1000) >= 4 * 4  # the intersections of 5 x 5 clusters


@pytest.mark.parametrize(("machine", "newest"), [("x86_64", False), ("arm64", True)])
def test_macs_get_a_numba_that_has_wheels(machine, newest):
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    mac = {"sys_platform": "darwin", "platform_machine": machine}
    listed = map(Requirement, extras["optional-dependencies"]["fast"])
    (numba,) = (x for x in listed if x.marker.evaluate(mac))
    assert (numba.specifier.contains("0.62.1"), numba.specifier.contains("0.63")) == (True, newest)
