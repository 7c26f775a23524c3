"""The table of a simulation study: means, and their intervals."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from gpucari._api.results import Results
from gpucari._support.warning import warn


class Interval(NamedTuple):
    """The mean of some scores, and its t interval."""

    size: int = 0
    mean: float = np.nan
    sd: float = np.nan
    low: float = np.nan
    high: float = np.nan


def interval_of(scores: np.ndarray, confidence: float) -> Interval:
    """Estimate the mean of the scores that are not NaN."""
    from scipy.special import stdtrit

    scores = scores[~np.isnan(scores)]
    if (size := len(scores)) < 2:
        return Interval(size, *scores)
    mean = scores.mean()
    sd = scores.std(ddof=1)
    margin = -stdtrit(size - 1, (1 - confidence) / 2) * sd / np.sqrt(size)
    return Interval(size, mean, sd, mean - margin, mean + margin)


def summarize(
    results: Any, metric: str = "cari", *, baseline: Any = None, confidence: float = 0.95
) -> dict[str, np.ndarray]:
    """Give the mean score of each method on each design of a study, with its t interval.

    Parameters
    ----------
    results : dict of arrays, or DataFrame
        What `study` returns, or some of its rows in any order. The columns between ``design`` and
        ``method`` are the factors.
    metric : str, default "cari"
        The column to summarize, which may be a measure or ``"seconds"``.
    baseline : optional
        A method's name. Each score then has that method's score on the same design and replicate
        subtracted, so the intervals are those of paired differences. Its own rows are 0.
    confidence : float, default 0.95
        The level of each two-sided interval. It is not corrected for multiple comparisons.

    Returns
    -------
    dict of arrays
        ``design``, the factors, ``method``, ``count``, ``mean``, ``sd``, ``low`` and ``high``, with
        a row for each design and method, in the order in which they first appear. ``count`` leaves
        out the replicates that are NaN or have no partner in the baseline, and one warning tells of
        them. ``sd`` divides by ``count - 1``, so it and the interval are NaN for one replicate.

    Raises
    ------
    ValueError
        If a column or the baseline is absent, or a replicate appears twice.

    Examples
    --------
    >>> results = {"design": ["easy"] * 3, "method": ["mine"] * 3, "cari": [0.9, 1.0, 0.8]}
    >>> table = gpucari.summarize(results)
    >>> table["mean"].round(2), table["low"].round(2)
    (array([0.9]), array([0.65]))
    """
    if not isinstance(confidence, Real) or not 0 < confidence < 1:
        raise ValueError(f"confidence must lie between 0 and 1, such as 0.95, not {confidence!r}")
    study = Results(results, metric)
    for name in {"count", *Interval._fields[1:]}.intersection(study.factors):
        raise ValueError(f"the factor {name!r} has the name of a column of the summary; rename it")
    groups = study.replicates()
    scores = study.scores if baseline is None else _differences(study, baseline)
    rows = [list(group.values()) for group in groups.values()]
    firsts = [group[0] for group in rows]
    table = {name: study.column(name)[firsts] for name in ("design", *study.factors, "method")}
    estimates = np.array([interval_of(scores[group], confidence) for group in rows], np.float64)
    counts, *statistics = estimates.reshape(-1, len(Interval._fields)).T
    table["count"] = counts.astype(np.int64)
    if (failed := np.isnan(scores)).any():
        tallies = zip(study.methods.values, np.bincount(study.methods.codes[failed]), strict=False)
        shown = ", ".join(f"{count} of {str(method)!r}" for method, count in tallies if count)
        cause = "is NaN" if baseline is None else "is NaN or has no partner in the baseline"
        warn(f"the summary leaves out replicates whose {metric!r} {cause}: {shown}; see 'count'")
    return table | dict(zip(Interval._fields[1:], statistics, strict=True))


def _differences(study: Results, baseline: Any) -> np.ndarray:
    """Subtract from each score the baseline's on the same table."""
    methods = list(map(str, study.methods.values))
    if str(baseline) not in methods:
        raise ValueError(f"baseline {baseline!r} is none of the methods, which are {methods}")
    tables = list(
        zip(study.designs.codes.tolist(), study.column("replicate").tolist(), strict=True)
    )
    of_baseline = np.flatnonzero(study.methods.codes == methods.index(str(baseline)))
    partners = {tables[row]: study.scores[row] for row in of_baseline}
    return study.scores - np.array([partners.get(table, np.nan) for table in tables])
