"""The refusals of a table's cells that a caller may want to put in its own words."""


class CellsError(ValueError):
    """Some cells of a table cannot be used."""

    entry = ""  # where the first of them is, and what it holds


class MissingCellsError(CellsError):
    """The model needs every cell."""


class NegativeCellsError(CellsError):
    """The model takes counts."""


class NotBinaryError(CellsError):
    """The model takes only 0 and 1."""


class RepeatedCellsError(CellsError):
    """A sparse table stores a cell twice, where each entry is to be one observation."""
