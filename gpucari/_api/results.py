"""Reading a study's results, whatever holds them and however they were filtered or sorted."""

from typing import Any, NamedTuple

import numpy as np

from gpucari._support.codes import factorized


class Levels(NamedTuple):
    """The distinct values of a column in the order of their first rows, and each row's."""

    values: np.ndarray
    codes: np.ndarray


class Results:
    """The columns of a dict of arrays or of a data frame, and the scores in one of them."""

    def __init__(self, results: Any, metric: str) -> None:
        if not hasattr(results, "columns") and not hasattr(results, "keys"):
            kind = type(results).__name__
            raise TypeError(f"results must be a dict of arrays or a data frame, not a {kind}")
        self._results = results
        self._names = list(getattr(results, "columns", results))
        self.designs = self.levels("design")
        self.methods = self.levels("method")
        self.factors = self._names[self._names.index("design") + 1 : self._names.index("method")]
        scores = self.column(metric)
        try:
            self.scores = scores.astype(np.float64)
        except (TypeError, ValueError):
            raise ValueError(f"metric must name a column of numbers, not {metric!r}") from None

    def column(self, name: str) -> np.ndarray:
        """Return a column, with one value for each row."""
        if name not in self._names:
            raise ValueError(f"results has no {name!r}; it has {', '.join(map(repr, self._names))}")
        given = self._results[name]
        if isinstance(given, list) and any(isinstance(value, tuple) for value in given):
            given = np.fromiter(given, object)
        if (values := np.asarray(given)).shape != (rows := len(self._results["design"]),):
            raise ValueError(f"results has {rows} rows, and its {name!r} has shape {values.shape}")
        return values

    def levels(self, name: str) -> Levels:
        """Return the distinct values of a column, and each row's code."""
        values = self.column(name)
        # Unlike the values themselves, their text is always hashable, and that of NaN is equal.
        _, codes = factorized(list(map(str, values.tolist())))
        return Levels(values[np.unique(codes, return_index=True)[1]], codes.astype(np.intp))

    def replicates(self) -> dict[tuple[int, int], dict[int, int]]:
        """Return the row of each replicate, for the codes of each design and method."""
        numbers = np.arange(len(self.scores))
        if "replicate" in self._names:
            numbers = self.column("replicate")
        groups: dict[tuple[int, int], dict[int, int]] = {}
        keys = self.designs.codes.tolist(), self.methods.codes.tolist(), numbers.tolist()
        for row, (design, method, number) in enumerate(zip(*keys, strict=True)):
            if groups.setdefault((design, method), {}).setdefault(number, row) != row:
                raise ValueError(
                    f"results has replicate {number} of method {str(self.methods.values[method])!r}"
                    f" on design {str(self.designs.values[design])!r} twice; drop the duplicates, "
                    "or give the designs of different studies different names"
                )
        return dict(sorted(groups.items()))
