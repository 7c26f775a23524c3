"""Parquet and Feather files."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpucari._support.codes import arrow_factors
from gpucari._support.extras import import_extra
from gpucari.io._cells.table import ID_SEPARATOR, Factor, Table, typed_column
from gpucari.io._errors import reading


def read_arrow(path: Path, parquet: bool) -> Table:
    """Return the table, with the index that pandas saved as its ids."""
    dataset = import_extra("pyarrow.dataset", "arrow", "reading Parquet or Feather")
    import pyarrow

    @contextlib.contextmanager
    def opened() -> Iterator[Any]:
        kind = dataset.ParquetFileFormat() if parquet else dataset.IpcFileFormat()
        with pyarrow.OSFile(str(path)) as file:  # Windows locks a file for as long as it is open
            yield kind.make_fragment(file)

    with reading(path, "a Parquet file" if parquet else "a Feather file"), opened() as fragment:
        schema, rows = fragment.physical_schema, fragment.count_rows()
        # pandas stores each level of an index as a column, or as the ends of a range. If another
        # tool has since filtered the file, the range or the column no longer fits, and is ignored.
        levels = [
            x if isinstance(x, str) else range(x["start"], x["stop"], x["step"])
            for x in (schema.pandas_metadata or {}).get("index_columns", [])
        ]
        levels = [
            x for x in levels if (x in schema.names if isinstance(x, str) else len(x) == rows)
        ]
        names = [name for name in schema.names if name not in levels]

    def read(name: str | range) -> Any:
        if isinstance(name, range):
            return np.array(name)
        kind = schema.field(name).type
        if pyarrow.types.is_nested(kind) or pyarrow.types.is_null(kind):
            return np.full(rows, np.nan)
        with opened() as fragment:
            column = fragment.to_table(columns=[name], use_threads=False).column(0)
        column.validate(full=True)
        if pyarrow.types.is_floating(kind):
            return column.to_numpy()
        values, places = arrow_factors(column)
        return Factor(places.cast("int64").fill_null(-1).to_numpy(), values.to_pylist())

    def ids() -> Any:
        if len(levels) == 1:
            return read(levels[0])
        texts = (typed_column(read(level)).texts() for level in levels)
        return list(map(ID_SEPARATOR.join, zip(*texts, strict=True)))

    table = Table(path, names, lambda position: read(names[position]), rows, len(names))
    if levels == [range(rows)]:
        table.first_number = 0
    elif levels:
        table.ids = ids
    return table
