"""The public readers of labels."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from gpucari._inputs.arguments import CoPartition
from gpucari._support.docstrings import shares_parameters
from gpucari._support.warning import warn
from gpucari.io._detect.sources import Source, open_sources
from gpucari.io._hints import Hints
from gpucari.io._label_file import LabelFile
from gpucari.io._pairing.choosing import read_alike
from gpucari.io._pairing.together import read_together
from gpucari.io._selection import as_patterns
from gpucari.typing import FilePath


@shares_parameters
def read_labels(
    path: FilePath,
    *,
    header: bool | None = None,
    ids: bool | int | str | Sequence[int | str] | None = None,
    layout: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    missing: Collection[str] | None = None,
    select: str | int | Iterable[str | int] | None = None,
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
        The index functions take it as they take its labels, by position. To pair files by
        their ids, use `read_matched_labels`.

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
    options = header, ids, layout, delimiter, decimal, encoding, sheet, missing, as_patterns(select)
    source = _only_axis(Path(path), Hints(*options, allow_missing=drop_missing))
    return read_alike([source])[0].file


def read_matched_labels(
    paths: Iterable[FilePath], *, drop_missing: bool = False, **options: Any
) -> list[LabelFile]:
    """Read files that label the same items, and match the items by id, as the commands do.

    Parameters
    ----------
    paths : sequence of paths
        If only some have ids, the others are paired by position, with a warning.
    drop_missing : bool, default False
        Mask the missing labels, and in each file the ids that only others have.
    **options
        The keywords of `read_labels`. A dict from paths to values applies to those files only.

    Returns
    -------
    list of LabelFile
        With the same items in the same order, which is that of the first file with ids.

    Examples
    --------
    >>> numpy.savetxt("truth.csv", ["id,class", "a,0", "b,0", "c,1"], "%s")
    >>> numpy.savetxt("run.csv", ["id,cluster", "c,7", "a,4", "b,4"], "%s")
    >>> gpucari.ari(*gpucari.io.read_matched_labels(["truth.csv", "run.csv"]))
    1.0
    """
    if isinstance(paths, str | Path) or not (files := list(map(Path, paths))):
        raise TypeError(f"paths must be a list of files, not {paths!r}")
    given: dict[Path, dict[str, Any]] = {path: {} for path in files}
    for name, value in options.items():
        if name not in (read_labels.__kwdefaults__ or ()):
            raise TypeError(f"{name!r} is not a keyword of read_labels")
        shared = not isinstance(value, Mapping)
        for path, its_value in (dict.fromkeys(files, value) if shared else value).items():
            if (hints := given.get(Path(path))) is None:
                raise ValueError(f"{name} is given for {path}, which is not among the paths")
            hints[name] = its_value
            if name == "select":
                hints.update(
                    select=as_patterns(its_value), select_is_shared=shared and len(given) > 1
                )
    sources = [_only_axis(path, Hints(**given[path], allow_missing=drop_missing)) for path in files]
    return read_together(sources, drop_missing, lambda _: None, warn)


def _only_axis(path: Path, hints: Hints) -> Source:
    source, *columns = open_sources(path, hints)
    if columns:
        raise ValueError(f"{path} holds rows and columns; use read_copartition")
    return source


@shares_parameters
def read_copartition(
    path: FilePath, *, select: str | int | Iterable[str | int] | None = None
) -> CoPartition:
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
    return CoPartition(*(read_alike([source])[0].file for source in sources))
