"""The same jobs with the labels in the forms that users hold, and with items to drop."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from genieclust.compare_partitions import adjusted_rand_score as genieclust_ari

import gpucari
from benchmarks.contenders import loop, on_both_axes, ours
from benchmarks.measure import Call, Settings, check_agreement, duration, print_table, race, ratio
from benchmarks.workloads import WORKLOADS, Workload
from gpucari import CoPartition


def _cases() -> Iterator[tuple[str, Callable[..., Any], Any, Any, Call]]:
    """Yield a name, an index, its two arguments, and the peer's loop over plain integer codes."""
    a, b = WORKLOADS["noisy"].draw()
    peer, both = on_both_axes(genieclust_ari, a, b), gpucari.cari
    yield "list", both, a, [(z.copy(), w.copy()) for z, w in zip(*b, strict=True)], peer
    for name, form in (
        ("floats", lambda x: x.astype(float)),
        ("offset", lambda x: x + 1000),
        ("by-column", np.asfortranarray),
    ):
        yield name, both, *(CoPartition(*map(form, side)) for side in (a, b)), peer
    z, Z = Workload(20, 10**6, 12).draw_axis(np.random.default_rng(0))
    peer, names = loop(genieclust_ari, z, Z), [f"type {i}" for i in range(12)]
    columns = [pd.Series(pd.Categorical.from_codes(codes, names)) for codes in (z, *Z)]
    yield "categories", gpucari.ari, columns[0], pd.concat(columns[1:], axis=1), peer
    yield "long", gpucari.ari, z, Z, peer
    z, Z = Workload(200, 100_000, 300).draw_axis(np.random.default_rng(0))
    yield "k300", gpucari.ari, z, Z, loop(genieclust_ari, z, Z)


def forms(settings: Settings) -> None:
    """Time each form beside a loop over genieclust."""
    lines = []
    for name, index, a, b, peer in _cases():
        backends = ours(index, a, b)
        times, results = race(backends | {"peer": peer}, settings.rounds)
        for backend in backends:
            ours_first = (
                gpucari.score(a, b, "row_ari")["row_ari"]
                if index is gpucari.cari
                else results[backend]
            )
            check_agreement(name, ours_first, results["peer"].reshape(len(ours_first), -1)[:, 0])
            check_agreement(name, results[backend], results["numpy"])
        lines.append(
            [name, *(f"{duration(times[x])}, {ratio(times['peer'] / times[x])}" for x in backends)]
        )
    print_table(
        "Forms of labels: time, and times faster than genieclust", ["Form", *backends], lines
    )


def dropping(settings: Settings) -> None:
    """Time batches in which a tenth of the labels are dropped, beside the same without gaps."""
    rng, lines = np.random.default_rng(0), []
    whole = WORKLOADS["noisy"].draw_axis(rng)
    for call, metric, dtype in (
        *((gpucari.score, "ari", dtype) for dtype in ("int64", "float64", "int8")),
        *((gpucari.score, metric, "int64") for metric in ("nmi", "ami")),
        *((gpucari.pairwise, metric, "int64") for metric in ("ari", "nmi")),
    ):
        plain = [x.astype(dtype) for x in whole]
        plain = plain if call is gpucari.score else [plain[1][:1000]]
        mark, keywords = (
            (np.nan, {"drop_missing": True}) if dtype == "float64" else (-1, {"ignore": -1})
        )
        gapped = [np.where(rng.random(x.shape) < 0.1, mark, x) for x in plain]
        rest = [None, metric][len(plain) - 1 :]
        without, with_gaps = (
            ours(call, *plain, *rest),
            ours(functools.partial(call, **keywords), *gapped, *rest),
        )
        times = [race({"0": without[x], "1": with_gaps[x]}, settings.rounds)[0] for x in without]
        lines.append(
            [f"{call.__name__}, {metric}, {dtype}", *(f"{t['1'] / t['0']:.2f}" for t in times)]
        )
    print_table("Time with dropped items, relative to none", ["Job", *without], lines)
