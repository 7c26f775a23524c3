"""Data that ships with gpucari."""

from importlib import resources as _resources

from gpucari.io import CountFile as _CountFile
from gpucari.io import read_counts as _read_counts

__all__ = ["load_time_budget"]


def load_time_budget() -> _CountFile:
    """Return the time that 28 groups of people spend on 10 activities.

    The figures are those of Table 4.4 in G. Govaert and M. Nadif, *Co-Clustering*, 2013, and are
    in its order: 5 clusters of 6, 3, 3, 4 and 12 rows, and 3 of 2, 2 and 6 columns.

    Returns
    -------
    gpucari.io.CountFile
        With ``counts`` of shape (28, 10), ``row_ids`` and ``column_ids``.

    Examples
    --------
    >>> budget = gpucari.datasets.load_time_budget()
    >>> budget.counts.shape, budget.column_ids[:3].tolist()
    ((28, 10), ['home', 'child', 'prof'])
    """
    with _resources.as_file(_resources.files(__name__) / "time_budget.csv") as path:
        return _read_counts(path)
