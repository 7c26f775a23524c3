"""The public readers of labels."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from pathlib import Path

from gpucari._inputs.arguments import CoPartition
from gpucari._support.docstrings import shares_parameters
from gpucari.io._hints import Hints
from gpucari.io._label_files.label_file import LabelFile
from gpucari.io._label_files.sources import open_sources, understand
from gpucari.io._selection import as_patterns
from gpucari.typing import FilePath


@shares_parameters
def read_labels(
    path: FilePath,
    *,
    header: bool | None = None,
    ids: bool | int | str | None = None,
    layout: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    missing: Collection[str] | None = None,
    select: str | Iterable[str] | None = None,
    drop_missing: bool = False,
) -> LabelFile:
    """Read one or several partitions of the same items.

    Parameters
    ----------
    path : path
        Delimited text, JSON or ARFF, compressed or not; ``.xlsx``; Parquet or Feather; ``.h5ad``;
        MATLAB's or R's files; ``.npy``, which is memory-mapped; or ``.npz``.
    {file_hints}
    layout : "columns", "lines" or "members", optional
        What each partition is: by default a column, unless the file has a single line. With
        "members", each line lists the members of one cluster.
    missing : list of str, optional
        The spellings of a missing label, besides an empty cell; by default NA, NaN and the like.
    {select}
    drop_missing : bool, default False
        Mask the missing labels, for the keyword of the same name to drop when they are scored.

    Returns
    -------
    LabelFile
        The index functions take it as they take its labels, by position. To pair two files by
        their ids, use `match_ids`.

    Raises
    ------
    ValueError
        If a label is missing, or the file is ambiguous. The message names the place or the keyword.

    Examples
    --------
    >>> numpy.savetxt("runs.txt", [[1, 5], [1, 5], [2, 7]], header="first second")
    >>> runs = gpucari.io.read_labels("runs.txt")
    >>> runs.names, runs.labels.tolist()
    (['first', 'second'], [[1, 1, 2], [5, 5, 7]])
    """
    hints = Hints(
        header,
        ids,
        layout,
        delimiter,
        decimal,
        encoding,
        sheet,
        missing,
        as_patterns(select),
        gaps=drop_missing,
    )
    sources = open_sources(Path(path), hints)
    if len(sources) == 2:
        raise ValueError(f"{path} holds rows and columns; use read_copartition")
    return understand(sources)[0].file


@shares_parameters
def read_copartition(path: FilePath, *, select: str | Iterable[str] | None = None) -> CoPartition:
    """Read rows and columns, as `write_copartition`, ``gpucari fit`` and ``consensus`` save them.

    Parameters
    ----------
    path : path
        A ``.npz`` archive, or the CSV of those commands.
    {select}

    Returns
    -------
    CoPartition
        Of two `LabelFile`, with labels of shapes (..., I) and (..., J).

    Examples
    --------
    >>> gpucari.io.write_copartition("fit.npz", ([0, 0, 1], [1, 0]))
    >>> gpucari.cari(gpucari.io.read_copartition("fit.npz"), ([5, 5, 6], [0, 1]))
    1.0
    """
    sources = open_sources(Path(path), Hints(select=as_patterns(select)))
    if len(sources) != 2:
        raise ValueError(f"{path} is no archive of 'rows' and 'columns'; use read_labels")
    return CoPartition(*(understand([source])[0].file for source in sources))
