"""All that the commands may use besides the public functions, which import-linter holds them to.

Most of it lets them stream results that would not fit in memory. The rest is what only a terminal
needs: the facts about a metric, the causes of a refusal as types, and the report on the backends.
"""

from gpucari._door.backends import backend_report, self_checks
from gpucari._door.fits import icl_grid
from gpucari._door.streaming import Simulation, require_room_to_simulate
from gpucari._indices.requests import indices_named
from gpucari._inputs.errors import (
    MissingCellsError,
    NegativeCellsError,
    NotBinaryError,
    RepeatedCellsError,
)

__all__ = [
    "MissingCellsError",
    "NegativeCellsError",
    "NotBinaryError",
    "RepeatedCellsError",
    "Simulation",
    "backend_report",
    "icl_grid",
    "indices_named",
    "require_room_to_simulate",
    "self_checks",
]
