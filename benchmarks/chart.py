"""The chart of the batch workloads."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from gpucari.plot._style import COLOURS


def draw_ratios(
    measured: dict[str, dict[str, float]], base: str, peers: Sequence[str], target: Path
) -> None:
    """Draw each backend's speed relative to the peer `base`, and the read floor."""
    backends = [name for name in next(iter(measured.values())) if name not in (*peers, "floor")]
    ax = Figure(figsize=(7, 3.6), layout="constrained").add_subplot()
    places, height = np.arange(len(measured)), 0.8 / len(backends)
    for number, backend in enumerate(backends):
        ratios = [times[base] / times[backend] for times in measured.values()]
        offset = (number - (len(backends) - 1) / 2) * height
        bars = ax.barh(places + offset, ratios, height, color=COLOURS[number], label=backend)
        ax.bar_label(bars, fmt="%.1f", padding=-24, size="small", color="white")
    floors = [times[base] / times["floor"] for times in measured.values()]
    ax.plot(floors, places, "k|", markersize=20, label="only reading the labels")
    ax.set_xscale("log")
    ax.set_xticks(ticks := [1, 2, 5, 10, 20, 50, 100], ticks)
    ax.set_yticks(places, list(measured))
    ax.set(xlabel=f"times faster than a loop over {base}", xlim=(1, 1.3 * max(floors)))
    ax.invert_yaxis()
    ax.spines[["top", "right"]].set_visible(False)
    ax.figure.legend(frameon=False, loc="outside upper center", ncols=3, markerscale=0.6)
    ax.figure.savefig(target, dpi=130)
