"""ARI from few items to many and from few clusters to many, where a cliff would show."""

import functools
from pathlib import Path

import numpy as np
from genieclust.compare_partitions import adjusted_rand_score as genieclust_ari
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import gpucari
from benchmarks.contenders import loop
from benchmarks.measure import Settings, check_agreement, print_table, race
from benchmarks.workloads import Workload

_ITEMS = (50, 300, 1000, 10_000, 100_000, 1_000_000)
_CLUSTERS = (2, 5, 20, 50, 100, 400, 1000)
_LABELS, _PEER_PAIRS = 2_000_000, 50


def _times_faster(items: int, clusters: int, rounds: int) -> list[float]:
    if clusters > items:
        return [np.nan, np.nan]
    a, b = Workload(_LABELS // items, items, clusters).draw_axis(np.random.default_rng(0))
    calls = {x: functools.partial(gpucari.ari, a, b, backend=x) for x in ("numba", "numpy")}
    times, results = race(calls | {"peer": loop(genieclust_ari, a, b, first=_PEER_PAIRS)}, rounds)
    for backend in calls:
        check_agreement(f"{backend}, {items} items, {clusters}", results[backend], results["peer"])
    return [times["peer"] * len(b) / len(results["peer"]) / times[x] for x in calls]


def sweep(settings: Settings) -> None:
    """Time batches of two million labels beside genieclust."""
    ratios = np.array([[_times_faster(n, k, settings.rounds) for k in _CLUSTERS] for n in _ITEMS])
    print_table(
        "ARI: times faster than genieclust, on Numba (and on NumPy)",
        ["Items", *(f"{k} clusters" for k in _CLUSTERS)],
        (
            [f"{n:,}", *("" if np.isnan(x) else f"{x:.1f} ({y:.1f})" for x, y in line)]
            for n, line in zip(_ITEMS, ratios, strict=True)
        ),
    )
    if settings.chart:
        _draw(ratios, settings.chart.with_name("sweep.png"))


def _draw(ratios: np.ndarray, target: Path) -> None:
    figure = Figure(figsize=(7, 2.8), layout="constrained")
    figure.suptitle("ARI: times faster than a loop over genieclust", size="medium")
    for place, ax in enumerate(figure.subplots(1, 2, sharey=True)):
        ax.imshow(ratios[..., place], cmap="RdBu", norm=LogNorm(1 / 200, 200), aspect="auto")
        for (i, j), value in np.ndenumerate(ratios[..., place]):
            text = "" if np.isnan(value) else f"{value:.{int(value < 10)}f}"
            ax.text(j, i, text, ha="center", va="center", color="white" if value > 25 else "black")
        ax.set_xticks(range(len(_CLUSTERS)), _CLUSTERS)
        ax.set_yticks(range(len(_ITEMS)), [f"{n:,}" for n in _ITEMS])
        ax.set(xlabel=f"clusters, on {('Numba', 'NumPy')[place]}", ylabel="items" * (not place))
    figure.savefig(target, dpi=110)
