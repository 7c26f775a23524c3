"""How strongly the rows and columns of a table of counts are associated, and what blocks keep."""

from gpucari._support.public import publish as _publish
from gpucari.association._blocks import aggregate, approximation, delta, loss
from gpucari.association._correspondence import CorrespondenceAnalysis, correspondence_analysis
from gpucari.association._statistics import (
    chi_squared,
    cramer,
    g_squared,
    mutual_information,
    pearson,
    phi_squared,
    tschuprow,
)

__all__ = [
    "CorrespondenceAnalysis",
    "aggregate",
    "approximation",
    "chi_squared",
    "correspondence_analysis",
    "cramer",
    "delta",
    "g_squared",
    "loss",
    "mutual_information",
    "pearson",
    "phi_squared",
    "tschuprow",
]
_publish(__name__)
