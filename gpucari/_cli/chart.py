"""The chart of a walk, from a bounded sample of its steps."""

from pathlib import Path

import numpy as np

import gpucari
from gpucari._cli.results import Stretch
from gpucari.io._writing import replacing

_MOST_POINTS = 20_000
_FORMATS = (".png", ".pdf", ".svg")


class WalkChart:
    """Keeps evenly spaced steps of a walk as they pass, and draws them at the end."""

    def __init__(self, target: Path, metrics: list[str], steps: int, unit: str) -> None:
        if target.suffix.lower() not in _FORMATS:
            raise ValueError(f"--plot writes {', '.join(_FORMATS)}, not {target}")
        self._draw = gpucari.plot.trace  # without Matplotlib, this fails before the walk
        self._target, self._metrics, self._unit = target, metrics, unit
        self._stride = -(-steps // _MOST_POINTS)
        self._kept: list[np.ndarray] = []

    def add(self, stretch: Stretch) -> None:
        """Take note of the next steps."""
        lines = np.column_stack([stretch.names, stretch.values])
        self._kept.append(lines[(lines[:, 0] - 1) % self._stride == 0])

    def save(self) -> None:
        """Write the chart."""
        from matplotlib.figure import Figure  # and not pyplot, which would look for a screen

        figure = Figure(layout="constrained")
        steps, *values = np.concatenate(self._kept).T
        scores = dict(zip(self._metrics, values, strict=True))
        self._draw(scores, steps=steps, ax=(ax := figure.add_subplot()))
        ax.set_xlabel(self._unit)
        with replacing(self._target) as file:
            figure.savefig(file, format=self._target.suffix[1:].lower(), dpi=150)
