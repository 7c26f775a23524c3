"""Which backend runs, and what is imported for it."""

import gpucari
from tests.support import run_python


def test_import_is_light():
    done = run_python("import sys, gpucari; print(*sys.modules)")
    heavy = {
        "numba",
        "cupy",
        "matplotlib",
        "scipy",
        "sklearn",
        "pandas",
        "dask",
        "tqdm",
        "narwhals",
    }
    assert not heavy & set(done.stdout.split())


def test_without_extras_numpy_is_chosen_quietly():
    done = run_python(
        """
        import sys
        sys.modules["numba"] = sys.modules["cupy"] = None
        import gpucari
        print(gpucari.get_backend(), gpucari.available_backends(), gpucari.ari([0, 1], [1, 0]))
        try:
            gpucari.ari([0], [0], backend="numba")
        except RuntimeError as error:
            print(error)
        """,
        GPUCARI_BACKEND=None,
    )
    assert done.stdout.startswith("numpy ['numpy'] 1.0")
    assert "'fast' extra" in done.stdout
    assert not done.stderr


def test_a_broken_backend_steps_down_with_one_warning(tmp_path):
    (tmp_path / "numba.py").write_text("raise OSError('no such library')")
    done = run_python(
        """
        import sys, warnings
        sys.modules["cupy"] = None
        import gpucari
        warnings.simplefilter("always")
        print(gpucari.ari([0, 1], [1, 0]), gpucari.ari([0, 1], [0, 0]), gpucari.get_backend())
        """,
        cwd=tmp_path,
        GPUCARI_BACKEND=None,
    )
    assert done.stdout == "1.0 0.0 numpy\n"
    assert done.stderr.count("RuntimeWarning") == 1
    assert "no such library" in done.stderr


def test_the_environment_forces_a_backend(host_backend):
    assert gpucari.get_backend() == host_backend
