"""Whole studies: simulation with scoring, permutation tests, alignment and tables."""

import functools

import numpy as np
from genieclust.compare_partitions import adjusted_rand_score as genieclust_ari

import gpucari
from benchmarks.contenders import ours
from benchmarks.measure import (
    Call,
    Settings,
    check_agreement,
    duration,
    peak_megabytes,
    print_table,
    race,
    ratio,
)
from gpucari import simulate

_TRUTH, _SHARE, _COPIES = simulate.balanced((1000, 800), (5, 4)), 0.2, 10_000
_PEER_PART = 10  # the peer does a tenth of each job, and its time is scaled


def _study(backend: str, copies: int = _COPIES) -> np.ndarray:
    runs = simulate.perturb(_TRUTH, _SHARE, copies, rng=0, lazy=True)
    return gpucari.cari(_TRUTH, runs, backend=backend)


def _peer_study() -> np.ndarray:
    rng, scores = np.random.default_rng(0), []
    axes = [(labels.astype(int), int(labels.max()) + 1) for labels in _TRUTH]
    for _ in range(_COPIES // _PEER_PART):
        for labels, k in axes:
            copy, items = (
                labels.copy(),
                rng.choice(len(labels), round(_SHARE * len(labels)), replace=False),
            )
            copy[items] = rng.integers(k, size=len(items))
            scores.append(genieclust_ari(labels, copy))
    return np.array(scores)


def _tests(n: int, k: int, resamples: int) -> dict[str, Call]:
    rng = np.random.default_rng(0)
    a, b = rng.integers(k, size=(2, n))
    test = functools.partial(gpucari.permutation_test, a, b, "ari", n_resamples=resamples, rng=0)
    calls: dict[str, Call] = {
        name: lambda name=name: test(backend=name).null_distribution
        for name in gpucari.available_backends()
    }
    part = (resamples + 1) // _PEER_PART
    return calls | {"peer": lambda: [genieclust_ari(a, rng.permutation(b)) for _ in range(part)]}


def studies(settings: Settings) -> None:
    """Time a simulation study and permutation tests beside loops over genieclust."""
    backends = gpucari.available_backends()
    jobs = {
        "study": {name: functools.partial(_study, name) for name in backends}
        | {"peer": _peer_study},
        "test-small": _tests(1000, 5, 9999),
        "test-large": _tests(100_000, 10, 999),
        "test-many": _tests(2000, 20, 9999),
    }
    lines = []
    for job, calls in jobs.items():
        times, results = race(calls, settings.rounds)
        for backend in backends:
            check_agreement(f"{job} on {backend}", results[backend], results["numpy"])
            lines.append(
                [
                    job,
                    backend,
                    duration(times[backend]),
                    ratio(times["peer"] * _PEER_PART / times[backend]),
                ]
            )
        if job == "study":  # other draws, so only the means can agree
            runs = simulate.perturb(_TRUTH.rows, _SHARE, _COPIES, rng=0, lazy=True)
            check_agreement(
                job, gpucari.ari(_TRUTH.rows, runs).mean(), results["peer"][::2].mean(), 0.002
            )
        else:
            check_agreement(job, results["numpy"].std() / np.std(results["peer"]), 1, 0.3)
    print_table(
        "Whole studies: times faster than a loop over genieclust",
        ["Job", "Backend", "Time", "genieclust"],
        lines,
    )


def copies(_: Settings) -> None:
    """Show that a study's memory does not grow with its copies."""
    backend, lines = gpucari.get_backend(), []
    for count in (10**5, 10**6, 10**7):
        call = functools.partial(_study, backend, count)
        times, _results = race({backend: call}, 1)
        lines.append([f"{count:,}", duration(times[backend]), f"{peak_megabytes(call):.1f} MB"])
    print_table(
        f"A lazy study on {backend}", ["Copies", "Time", "Peak allocated beyond the result"], lines
    )


def steps(settings: Settings) -> None:
    """Time `align` and `contingency_table` beside `misclassification`."""
    lines = []
    for share, dtype in ((_SHARE, "uint8"), (_SHARE, "int64"), (1.0, "uint8")):
        truth = _TRUTH.rows.astype(dtype)
        runs = simulate.perturb(truth, share, _COPIES, rng=0).astype(dtype)
        functions = gpucari.misclassification, gpucari.contingency_table, gpucari.align
        calls = [ours(function, truth, runs) for function in functions]
        for backend in calls[0]:
            base, *others = race(
                {str(i): call[backend] for i, call in enumerate(calls)}, settings.rounds
            )[0].values()
            lines.append(
                [
                    f"{share:.0%} redrawn, {dtype}",
                    backend,
                    *(f"{time / base:.1f}" for time in others),
                ]
            )
    print_table(
        "10,000 runs of 1,000 items: time relative to misclassification",
        ["Runs", "Backend", "contingency_table", "align"],
        lines,
    )
