"""Running methods on many tables: simulated ones in a study, and subsamples for stability."""

from gpucari._study.simulation_study import study
from gpucari._study.stability_analysis import stability

__all__ = ["stability", "study"]
