"""The table ``obs`` of an ``.h5ad`` file. Nothing else of the file is read."""

from pathlib import Path
from typing import Any

import numpy as np

from gpucari._support.extras import import_extra
from gpucari._support.limits import require_room
from gpucari.io._cells.table import Factor, Table
from gpucari.io._errors import Refusal, reading


def read_obs(path: Path) -> Table:
    """Return the table, with its index as ids."""
    h5py = import_extra("h5py", "h5ad", "reading .h5ad")
    with reading(path, "an .h5ad file"), h5py.File(path, "r") as file:
        if "column-order" not in getattr(file.get("obs"), "attrs", {}):
            raise Refusal("this HDF5 file has no table 'obs' as anndata 0.7 or later writes it")
        obs = file["obs"]
        names, index = list(map(str, obs.attrs["column-order"])), str(obs.attrs["_index"])
        first = obs[index]
        rows = len(
            first if hasattr(first, "shape") else first["codes" if "codes" in first else "values"]
        )

    def read(name: str) -> Any:
        with h5py.File(path, "r") as file:
            return _column(file, file["obs"][name])

    return Table(path, names, lambda j: read(names[j]), rows, len(names), lambda: read(index))


def _column(file: Any, stored: Any) -> Any:
    if not hasattr(stored, "shape"):
        if "codes" in stored:
            return Factor(
                _values(stored["codes"]),
                np.ma.getdata(_column(file, stored["categories"])).tolist(),
            )
        return np.ma.array(_values(stored["values"]), mask=_values(stored["mask"]))
    if "categories" in stored.attrs:  # as anndata 0.7 wrote them
        return Factor(_values(stored), _values(file[stored.attrs["categories"]]).tolist())
    return _values(stored)


def _values(dataset: Any) -> np.ndarray:
    if dataset.external or dataset.is_virtual:
        raise Refusal("a column lies in another file")
    require_room("a column", dataset.shape, dataset.dtype.itemsize + 64, "is the file whole?")
    return dataset[()]
