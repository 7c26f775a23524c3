"""Simulation studies: draw tables, fit each with every method, and score the fits."""

from gpucari._study.running import study

__all__ = ["study"]
