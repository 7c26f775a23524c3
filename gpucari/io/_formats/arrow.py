"""Parquet and Feather files."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from gpucari._support.extras import import_extra
from gpucari.io._faults import reading
from gpucari.io._formats.columns import Factor, Table


def read_arrow(path: Path, parquet: bool) -> Table:
    """Return the table, with the index that pandas saved as its ids."""
    dataset = import_extra("pyarrow.dataset", "arrow", "reading Parquet or Feather")
    import pyarrow

    with reading(path, "a Parquet file" if parquet else "a Feather file"):
        kind = dataset.ParquetFileFormat() if parquet else dataset.IpcFileFormat()
        fragment = kind.make_fragment(pyarrow.memory_map(str(path)))
        schema, rows = fragment.physical_schema, fragment.count_rows()
        index = [
            x for x in (schema.pandas_metadata or {}).get("index_columns", []) if isinstance(x, str)
        ]
        names = [name for name in schema.names if name not in index]

    def read(name: str) -> Any:
        if pyarrow.types.is_nested(schema.field(name).type):
            return np.full(rows, np.nan)
        column = fragment.to_table(columns=[name], use_threads=False).column(0)
        column.validate(full=True)
        if pyarrow.types.is_floating(column.type):
            return column.to_numpy()
        if pyarrow.types.is_null(column.type):
            return np.full(rows, np.nan)
        array = column.dictionary_encode().unify_dictionaries().combine_chunks()
        return Factor(
            array.indices.cast("int64").fill_null(-1).to_numpy(), array.dictionary.to_pylist()
        )

    ids = functools.partial(read, index[0]) if len(index) == 1 else None
    return Table(names, [functools.partial(read, name) for name in names], rows, ids)
