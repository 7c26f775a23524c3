"""Labels in NumPy's files."""

from __future__ import annotations

import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from gpucari._inputs.arguments import split_copartition
from gpucari._inputs.lazy import LazyLabels
from gpucari.io._errors import listed
from gpucari.io._formats.numpy_files import (
    NPY_MAGIC,
    ZIP_MAGIC,
    leading_bytes,
    map_npy,
    only_array,
    read_npz,
)
from gpucari.io._hints import Hints
from gpucari.io._label_file import LabelFile, partitions_of
from gpucari.io._selection import chosen, numbers_up_to
from gpucari.io._writing import write_npz
from gpucari.typing import CoPartitionLike, FilePath, TableLike

_ARCHIVE_KEYS = ("rows", "columns", "labels", "names", "row_ids", "column_ids", "ids")
_MASK_KEYS = {"rows": "row_mask", "columns": "column_mask", "labels": "mask"}
_MARK_OF_SUBSAMPLES = "gpucari_subsample"


def holds_subsamples(path: Path) -> bool:
    """Tell whether a file that has been read holds runs whose masks mark undrawn items."""
    if not path.is_file() or not leading_bytes(path).startswith(ZIP_MAGIC):
        return False
    with zipfile.ZipFile(path) as archive:
        return f"{_MARK_OF_SUBSAMPLES}.npy" in archive.namelist()


def subsample_arrays(runs: Any, shares: Any) -> dict[str, Any]:
    """Return what an archive of runs needs besides their labels, if -1 stands for not drawn."""
    masks = {_MASK_KEYS[axis]: getattr(runs, axis) < 0 for axis in ("rows", "columns")}
    return masks | {_MARK_OF_SUBSAMPLES: np.broadcast_to(shares, 2).astype(float)}


def read_binary(path: Path, hints: Hints) -> tuple[LabelFile, ...]:
    """Return the one axis of a ``.npy`` file, or the one or two of a ``.npz`` archive."""
    files, hints = _read(path, hints)
    picks = (
        chosen(path, x.names, numbers_up_to(math.prod(x.shape[:-1])), hints)
        if hints.patterns
        else None
        for x in files
    )
    return tuple(
        file if positions is None else partitions_of(file, positions)
        for file, positions in zip(files, picks, strict=True)
    )


def _read(path: Path, hints: Hints) -> tuple[tuple[LabelFile, ...], Hints]:
    head = leading_bytes(path)
    if head.startswith(NPY_MAGIC) or (path.suffix == ".npy" and not head.startswith(ZIP_MAGIC)):
        return (_checked(path, map_npy(path), None, None),), hints
    arrays, keys = read_npz(path, (*_ARCHIVE_KEYS, *_MASK_KEYS.values()))
    # Another program's arrays of these names may mean anything.
    written_here = "medoid" in keys or _MARK_OF_SUBSAMPLES in keys
    for key, mask in _MASK_KEYS.items():
        if (
            written_here
            and key in arrays
            and mask in arrays
            and arrays[mask].shape == arrays[key].shape
        ):
            arrays[key] = np.ma.array(arrays[key], mask=arrays[mask])
    names = arrays.get("names") if len(keys) > 1 else None
    if "rows" in arrays and "columns" in arrays:
        return tuple(
            _checked(path, arrays[f"{axis}s"], names, arrays.get(f"{axis}_ids"))
            for axis in ("row", "column")
        ), hints
    if "labels" in arrays:
        return (
            _checked(path, arrays["labels"], names, arrays.get("ids") if written_here else None),
        ), hints
    if len(keys) != 1 and not hints.patterns:
        raise ValueError(
            f"{path} must hold arrays named 'rows' and 'columns', or 'labels', or a single array; "
            f"it holds {listed(keys) or 'none'}. Name one with --select"
        )
    return (_checked(path, only_array(path, arrays, keys, hints), None, None),), Hints()


def _checked(
    path: Path, labels: np.ndarray, names: np.ndarray | None, ids: np.ndarray | None
) -> LabelFile:
    if labels.ndim == 0:
        raise ValueError(f"{path} holds a single value, not an array of labels")
    if ids is not None and ids.shape != labels.shape[-1:]:
        raise ValueError(f"{path} holds {ids.size} ids for {labels.shape[-1]} items")
    if names is not None and labels.ndim > 1 and names.shape != labels.shape[:-1]:
        raise ValueError(f"{path} holds {names.size} names for a batch of {labels.shape[:-1]}")
    return LabelFile(
        labels,
        None if names is None else names.astype(str).ravel().tolist(),
        None if ids is None else ids.astype(str, copy=False),
    )


def write_copartition(
    path: FilePath,
    copartition: CoPartitionLike,
    *,
    names: TableLike | None = None,
    row_ids: TableLike | None = None,
    column_ids: TableLike | None = None,
) -> None:
    """Save one co-partition or a batch as a ``.npz`` archive that the commands read.

    An earlier file stays whole unless the writing succeeds.

    Parameters
    ----------
    path : path
        The file to write.
    copartition : tuple (rows, columns) of shapes (..., I) and (..., J), or a fitted estimator
        Labels that are numbers or strings.
    names : sequence of str, optional
        One for each co-partition of the batch.
    row_ids, column_ids : sequence of str, lengths I and J, optional
        By which the items are matched with those of another file.

    Examples
    --------
    >>> gpucari.io.write_copartition("fit.npz", ([0, 0, 1], [1, 0]))
    >>> numpy.load("fit.npz")["columns"]
    array([1, 0])
    """
    write_npz(Path(path), copartition_arrays(Path(path), copartition, names, row_ids, column_ids))


def copartition_arrays(
    path: Path, copartition: Any, names: Any = None, row_ids: Any = None, column_ids: Any = None
) -> dict[str, Any]:
    """Return the checked arrays of an archive, by their names."""
    axes = split_copartition(copartition)
    if axes is None:
        raise TypeError("copartition must be a tuple (rows, columns) or a fitted estimator")
    arrays: dict[str, Any] = {
        key: labels if isinstance(labels, LazyLabels) else np.asarray(labels)
        for key, labels in zip(("rows", "columns"), axes, strict=True)
    }
    for key, texts in (("names", names), ("row_ids", row_ids), ("column_ids", column_ids)):
        if texts is not None:
            arrays[key] = np.asarray(texts, dtype=str)
    for axis in ("row", "column"):
        _checked(path, arrays[f"{axis}s"], arrays.get("names"), arrays.get(f"{axis}_ids"))
    return arrays
