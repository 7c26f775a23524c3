"""Charts that the commands write."""

import importlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import gpucari
from gpucari._cli.results import Chunk
from gpucari.io._writing import replacing

_MOST_POINTS = 20_000  # more would not show, and would make a PDF slow
_DPI = 200
_FORMATS = (".png", ".pdf", ".svg")


def check_chart_target(target: Path) -> None:
    """Refuse, before any work, a chart that could not be drawn."""
    if target.suffix.lower() not in _FORMATS:
        raise ValueError(f"--plot writes {', '.join(_FORMATS)}, not {target}")
    importlib.import_module("gpucari.plot")


def save_chart(
    target: Path,
    draw: Callable[..., object],
    panels: int = 1,
    inches: tuple[float, float] | None = None,
) -> None:
    """Write what `draw` puts on new pairs of axes, side by side."""
    from matplotlib.figure import Figure  # pyplot is avoided, because it would look for a screen.

    figure = Figure(inches, _DPI, layout="constrained")
    draw(*figure.subplots(1, panels, squeeze=False)[0])
    with replacing(target) as file:
        figure.savefig(file, format=target.suffix[1:].lower(), dpi=_DPI)


def save_support_chart(target: Path, result: Any) -> None:
    """Write the figure of a consensus or of a stability analysis, as high as its clusters need."""

    def draw(ax: Any) -> None:
        gpucari.plot.support(result, ax=ax)

    axes = result.labels if isinstance(result.labels, tuple) else (result.labels,)
    n_clusters = sum(len(set(labels.tolist())) for labels in axes)
    save_chart(target, draw, inches=(6.4, max(4.8, min(1 + n_clusters / 8, 20))))


class WalkChart:
    """Keeps evenly spaced steps of a walk as they pass, and draws them at the end."""

    def __init__(self, target: Path, metrics: list[str], steps: int, unit: str) -> None:
        check_chart_target(target)
        self._target = target
        self._metrics = metrics
        self._unit = unit
        self._stride = math.ceil(steps / _MOST_POINTS)
        self._kept: list[np.ndarray] = []

    def add(self, chunk: Chunk) -> None:
        """Take note of the next steps."""
        lines = np.column_stack([chunk.names, chunk.values])
        self._kept.append(lines[(lines[:, 0] - 1) % self._stride == 0])

    def save(self) -> None:
        """Write the chart."""
        steps, *values = np.concatenate(self._kept).T
        scores = dict(zip(self._metrics, values, strict=True))

        def draw(ax: Any) -> None:
            gpucari.plot.trace(scores, steps=steps, ax=ax)
            ax.set_xlabel(self._unit)

        save_chart(self._target, draw)
