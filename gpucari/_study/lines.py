"""What a study knows of one fit, and the line of a checkpoint that holds it."""

import math
import sys
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from gpucari._study.checkpoint import Line
from gpucari._support.warning import Notice

OWN_FIELDS = tuple(
    f"gpucari_{name}"
    for name in "checkpoint seed settings digests labels truth failures warnings infinite".split()
)
_WIDEST_INTEGER = 2**63  # other programs read a wider one wrongly, or not at all


class Outcome(NamedTuple):
    """The numbers of one fit. A failure's cause stands under "method", or under its measure."""

    values: dict[str, float]  # by column; NaN where something has failed
    failures: dict[str, str]
    notices: Sequence[Notice]


def strict_level(level: Any) -> Any:
    """Return a factor's level as strict JSON can hold it. The design's key keeps it exactly."""
    if isinstance(level, int) and not -_WIDEST_INTEGER <= level < _WIDEST_INTEGER:
        return float(level) if abs(level) <= sys.float_info.max else None
    return None if isinstance(level, float) and not math.isfinite(level) else level


def fields_of(outcome: Outcome) -> Line:
    """Return an outcome as fields of a line. JSON has no NaN and no infinity, so those are null."""
    values = outcome.values
    fields: Line = {name: x if math.isfinite(x) else None for name, x in values.items()}
    extras = {
        "gpucari_infinite": {
            k: int(math.copysign(1, x)) for k, x in values.items() if math.isinf(x)
        },
        "gpucari_failures": outcome.failures,
        "gpucari_warnings": [
            {"category": f"{x.category.__module__}.{x.category.__name__}", "text": x.text}
            for x in outcome.notices
        ],
    }
    return fields | {name: field for name, field in extras.items() if field}


def outcome_in(line: Line, columns: Iterable[str]) -> Outcome:
    """Return some columns of a line. A damaged one raises one of the errors in `DAMAGE`."""
    values = {name: math.nan if line[name] is None else float(line[name]) for name in columns}
    for name, sign in line.get("gpucari_infinite", {}).items():
        if name in values:
            values[name] = math.copysign(math.inf, sign)
    warnings = line.get("gpucari_warnings", [])
    notices = [Notice(_category(x["category"]), str(x["text"])) for x in warnings]
    return Outcome(values, dict(line.get("gpucari_failures", {})), notices)


def _category(name: str) -> type[Warning]:
    """Find a class of warnings among what has been imported. A file never causes an import."""
    module, _, attribute = name.rpartition(".")
    category = getattr(sys.modules.get(module), "__dict__", {}).get(attribute)
    return category if isinstance(category, type) and issubclass(category, Warning) else UserWarning
