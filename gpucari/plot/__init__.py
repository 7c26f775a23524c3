"""Figures of scores and of co-clustered tables. Needs the ``plot`` extra.

Each function but `panels` draws on ``ax`` and returns it. Colours are safe for colour-blind
readers, and names are shown as they are written, never as mathematics.
"""

from gpucari._support.extras import import_extra as _import_extra
from gpucari._support.public import publish as _publish

_import_extra("matplotlib", "plot", "plotting")

from gpucari.plot._coclusters import blocks, correspondence_map, reordered  # noqa: E402
from gpucari.plot._scores import heatmap, scatter, trace  # noqa: E402
from gpucari.plot._sizes import icl  # noqa: E402
from gpucari.plot._studies import boxes, panels  # noqa: E402
from gpucari.plot._support import support  # noqa: E402

__all__ = [
    "blocks",
    "boxes",
    "correspondence_map",
    "heatmap",
    "icl",
    "panels",
    "reordered",
    "scatter",
    "support",
    "trace",
]
_publish(__name__)
