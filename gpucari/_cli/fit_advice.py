"""Advice on a table's cells in terms of the command's flags, where an estimator names keywords."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpucari import _door
from gpucari._cli.options import remark


@contextlib.contextmanager
def explained(path: Path, table: Any, method: str) -> Iterator[None]:
    """Name the file in an estimator's refusal, and the flag that mends it if there is one."""
    try:
        yield
        return
    except _door.MissingCellsError:
        reason = _cannot_take(_missing_cells(table), table, method)
    except _door.NegativeCellsError as error:
        reason = (
            f"{error.entry}: Negative values in data are not allowed; "
            "--method gaussian-vem fits real numbers"
        )
    except _door.NotBinaryError:
        reason = f"{method} takes only 0 and 1; --binarize 0 makes 1 of all above 0"
    except _door.RepeatedCellsError:
        reason = (
            f"{table.nnz - table.tocsr().nnz:,} line(s) list a cell again, and with --absent "
            "missing each cell has one value; keep one line for each cell"
        )
    except ValueError as error:
        reason = str(error)
    raise ValueError(f"{path}: {reason}")


def check_absent(table: Any, method: str, takes_missing: bool, absent: str | None) -> None:
    """Refuse --absent missing where it cannot apply, and say what becomes of absent cells."""
    missing_cells = _missing_cells(table)
    if absent == "missing" and not takes_missing:
        raise ValueError(
            _cannot_take(missing_cells or "--absent missing leaves gaps", table, method)
        )
    if missing_cells and takes_missing:
        remark(f"{missing_cells}; the fit uses the others")
    lacks_cells = _is_sparse(table) and table.nnz < table.shape[0] * table.shape[1]
    if lacks_cells and not absent and method.startswith("gaussian"):
        remark(
            "warning: the cells that the file does not list are taken for 0. For ratings, "
            "say --absent missing; --absent zero silences this"
        )


def is_binary(table: Any) -> bool:
    """Tell whether every cell is 0, 1 or missing."""
    values = table.tocsr().data if _is_sparse(table) else table
    return bool(((values == 0) | (values == 1) | np.isnan(values)).all())


def _is_sparse(table: Any) -> bool:
    return not isinstance(table, np.ndarray)


def _stored_values(table: Any) -> np.ndarray:
    return table.data if _is_sparse(table) else table


def _missing_cells(table: Any) -> str:
    """Say how many cells are missing, if any are."""
    values = _stored_values(table)
    count = np.count_nonzero(np.isnan(values)) if values.dtype.kind == "f" else 0
    if not count:
        return ""
    return "1 cell is missing" if count == 1 else f"{count:,} cells are missing"


def _cannot_take(fault: str, table: Any, method: str) -> str:
    """Name the model that suits the table's values, and takes missing cells."""
    values = _stored_values(table)
    if is_binary(table):
        family = "bernoulli"
    elif (values % 1 > 0).any() or (values < 0).any():
        family = "gaussian"
    else:
        family = "poisson"
    return f"{fault}, which {method} cannot take; use --method {family}-vem"
