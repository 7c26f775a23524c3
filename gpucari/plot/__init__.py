"""Figures of scores and of co-clustered tables. Needs the ``plot`` extra.

Each function but `panels` draws on ``ax`` and returns it. Colours are safe for colour-blind
readers, and names are shown as they are written, never as mathematics.
"""

from gpucari._support.public import publish as _publish
from gpucari.plot._coclusters import blocks, correspondence_map, reordered
from gpucari.plot._consensus import support
from gpucari.plot._scores import heatmap, scatter, trace
from gpucari.plot._studies import boxes, panels

__all__ = [
    "blocks",
    "boxes",
    "correspondence_map",
    "heatmap",
    "panels",
    "reordered",
    "scatter",
    "support",
    "trace",
]
_publish(__name__)
