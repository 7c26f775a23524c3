"""What the readers of labels return."""

import dataclasses
from typing import Any

import numpy as np

from gpucari.io._cells.numbers import parse_number
from gpucari.io._hints import Hints


@dataclasses.dataclass(frozen=True)
class LabelFile:
    """The partitions of one set of items, as read from a file. NumPy sees it as its labels.

    Attributes
    ----------
    labels : ndarray, shape (..., n)
        Items on the last axis. A single partition is one-dimensional. Missing labels, where they
        were allowed, are masked.
    names : list of str or None
        One for each partition, if the file names them.
    ids : ndarray of str, shape (n,), or None
        One for each item, if the file has them.
    description : str
        How the file was understood; empty for NumPy's files.

    Examples
    --------
    >>> gpucari.ari(gpucari.io.LabelFile(numpy.array([0, 0, 1])), [1, 1, 0])
    1.0
    """

    labels: np.ndarray
    names: list[str] | None = None
    ids: np.ndarray | None = None
    description: str = ""

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the labels."""
        return self.labels.shape

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.labels, dtype=dtype, copy=copy)


@dataclasses.dataclass(frozen=True)
class CodedFile(LabelFile):
    """Labels in which numbers stand for the text, which would take long to compare."""

    code_of: dict[str, int] = dataclasses.field(default_factory=dict)
    weighed: tuple[np.ndarray | None, np.ndarray] | None = None  # ids and weights, as in the file

    def weights(self) -> np.ndarray | None:
        """Return the weights in the items' present order. Ids that the file lacks get 0."""
        ids, weights = self.weighed or (None, None)
        if ids is None or weights is None or self.ids is None:
            return weights
        of_id = dict(zip(ids.tolist(), weights.tolist(), strict=True))
        return np.array([of_id.get(x, 0.0) for x in self.ids.tolist()])


def partitions_of(file: LabelFile, positions: list[int]) -> LabelFile:
    """Return some partitions of a file with several. A single partition stands for any."""
    if file.labels.ndim == 1:
        return file
    labels = file.labels.reshape(-1, file.shape[-1])
    names = file.names and [file.names[i] for i in positions]
    return dataclasses.replace(
        file, labels=labels[positions[0] if len(positions) == 1 else positions], names=names
    )


def ignoring(title: str, file: LabelFile, hints: Hints) -> LabelFile:
    """Mask in each partition the label that is written so, or else that is the same number."""
    if not hints.ignore:
        return file
    values = np.ma.getdata(file.labels)
    gaps = np.ma.getmaskarray(file.labels)
    if values.dtype.kind == "f" and not hints.allow_missing and np.isnan(values).any():
        raise ValueError(f"{title} has missing labels; --drop-missing leaves their items out")
    code_of = getattr(file, "code_of", {})
    mask = gaps.copy()

    def written(text: str) -> np.ndarray:
        if values.dtype.kind in "SU":
            return np.asarray(values.astype(str) == text)
        found: np.ndarray = np.isin(values, code_of.get(text, []))
        if text == _as_whole(text) and int(text) not in code_of.values():
            found |= values == int(text)
        return found

    for text in hints.ignore:
        exact = written(text) & ~gaps
        mask |= exact
        whole = _as_whole(text)
        if whole not in (None, text):
            mask |= written(str(whole)) & ~exact.any(axis=-1, keepdims=True)
    return dataclasses.replace(file, labels=np.ma.array(values, mask=mask))


def _as_whole(text: str) -> str | None:
    number = parse_number(text, ".")
    return str(int(number)) if number is not None and number % 1 == 0 else None
