"""Matrix Market files."""

import io
import itertools
import re
from pathlib import Path
from typing import Any

import numpy as np

from gpucari.io._errors import quoted, reading

_NA_OF_R = 1e308  # as the Matrix package writes it


def is_market(text: str) -> bool:
    """Tell whether a text begins with the format's banner."""
    return "%%matrixmarket" in text[:200].lower()


def parse_market(path: Path, text: str) -> Any:
    """Read the general and symmetric forms. SciPy's reader takes "1,5" for 1, and can crash."""
    from scipy import sparse

    banner, _, rest = text.lstrip().partition("\n")
    form = re.fullmatch(
        r"%%matrixmarket\s+matrix\s+(coordinate|array)\s+"
        r"(integer|unsigned-integer|real|double|pattern)\s+(general|symmetric)\s*",
        banner.lower(),
    )
    if not form:
        raise ValueError(
            f"{path}: {quoted(banner)} is no general or symmetric table of real numbers"
        )
    with reading(path, "a Matrix Market file"):
        stream = io.StringIO(rest)
        sizes = next(line for line in stream if line.strip() and not line.lstrip().startswith("%"))
        rows, columns, *declared = map(int, sizes.split())
        entries = np.loadtxt(itertools.chain(stream, ["0 " * _width(form)]), comments="%", ndmin=2)[
            :-1
        ]
        symmetric = form[3] == "symmetric"
        if form[1] == "array":
            declared = [rows * (rows + 1) // 2 if symmetric else rows * columns]
        if [len(entries)] != declared:
            raise ValueError(
                f"it declares {' '.join(map(str, declared))} entries, and has {len(entries)}"
            )
        if form[1] == "array":
            j, i = np.triu_indices(rows) if symmetric else np.divmod(np.arange(len(entries)), rows)
        else:
            places = entries[:, :2]
            if not (
                (places >= 1) & (places <= (rows, columns)) & (places == np.floor(places))
            ).all():
                raise ValueError(f"an entry lies outside its {rows} rows and {columns} columns")
            i, j = places.T.astype(np.int64) - 1
        values = np.ones(len(entries)) if form[2] == "pattern" else entries[:, -1]
        values = np.where(values == _NA_OF_R, np.nan, values)
        if symmetric:
            off = i != j
            i, j, values = (
                np.append(i, j[off]),
                np.append(j, i[off]),
                np.append(values, values[off]),
            )
        return sparse.coo_array((values, (i, j)), (rows, columns))


def _width(form: re.Match[str]) -> int:
    return 1 if form[1] == "array" else 2 if form[2] == "pattern" else 3
