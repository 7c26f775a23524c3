"""Run the benchmarks and print Markdown tables."""

import argparse
import importlib.metadata
import platform
import re
from pathlib import Path

from benchmarks import (
    all_pairs,
    batches,
    block_models,
    coclustering,
    files,
    forms,
    indices,
    instructions,
    kernels,
    large_fits,
    scale,
    startup,
    studies,
    sweep,
)
from benchmarks.measure import Settings
from gpucari._support.threads import thread_count

SECTIONS = {
    section.__name__: section
    for section in (
        studies.studies,
        studies.copies,
        studies.steps,
        batches.batches,
        sweep.sweep,
        forms.forms,
        forms.dropping,
        batches.single,
        batches.walk,
        batches.memory,
        all_pairs.all_pairs,
        all_pairs.all_pairs_indices,
        all_pairs.long_runs_and_consensus,
        indices.ami,
        indices.indices,
        indices.weights,
        startup.startup,
        files.files,
        files.barcodes,
        files.file_growth,
        scale.scale,
        block_models.lbm_study,
        block_models.lbm_quality,
        block_models.optima,
        large_fits.large_optima,
        large_fits.real_tables,
        coclustering.classic3,
        coclustering.large_table,
        kernels.kernels,
        instructions.instructions,
    )
}
_PACKAGES = ("gpucari", "numpy", "scipy", "numba", "genieclust", "sparsebm", "scikit-learn")


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.processor()


def main() -> None:
    """Run the chosen sections, or all."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--rounds", type=int, default=Settings.rounds, help="timings per median")
    parser.add_argument(
        "--classic3", type=Path, metavar="FOLDER", help="the folder of classic3.mat"
    )
    parser.add_argument("--movielens", type=Path, metavar="FOLDER", help="the folder of u.data")
    parser.add_argument(
        "--chart", type=Path, metavar="FILE", help="draw 'batches', and 'sweep' beside it"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no section {unknown.pop()!r}; choose from {', '.join(SECTIONS)}")
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in _PACKAGES)
    print(
        f"{_processor()}, {thread_count()} threads; Python {platform.python_version()}, {versions}"
    )
    settings = Settings(arguments.rounds, arguments.classic3, arguments.chart, arguments.movielens)
    for name in arguments.sections or SECTIONS:
        SECTIONS[name](settings)


if __name__ == "__main__":
    main()
