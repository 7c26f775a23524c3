"""What the names of columns and of files suggest."""

import re
from collections.abc import Sequence
from pathlib import Path

UNNAMED = re.compile(r"|Unnamed: 0|\.\.\.1|X|X1")  # what pandas and R make of a blank
ID = re.compile(r"ids?", re.I)
LABEL_LIKE = re.compile(
    r"(.*[ _.])?(x|v|run|label|cluster|class|classe|group|truth|type)s?\d*", re.I
)
_ID_LIKE = re.compile(
    r"(.*[ _.]|gene|cell|tax|otu|seq|doc|node|user|item)?(id|idx|index|key|name|no|number)s?|"
    r".*(?-i:[a-z]I[dD])|rownames?|rowid"
    r"|(row|item|sample|gene|cell|barcode|doc|document|obs|subject|node|word|term)s?",
    re.I,
)
_ROW = re.compile(
    r"i|(rows?|doc|document|user|cell|sample|source|from|var1)([ _.]?(id|index))?", re.I
)
_COLUMN = re.compile(
    r"j|(col|column|word|term|item|gene|feature|target|to|var2)([ _.]?(id|index))?", re.I
)


def names_ids(name: str) -> bool:
    """Tell whether a column's name suggests ids."""
    return bool(_ID_LIKE.fullmatch(name.lstrip("#@")))


def name_positions(names: Sequence[str]) -> bool:
    """Tell whether the first two names are those of a row and a column, as above triplets."""
    pair = names[0].lstrip("#"), names[1]
    return any(_ROW.fullmatch(a) and _COLUMN.fullmatch(b) for a, b in (pair, pair[::-1]))


def has_table_suffix(path: Path) -> bool:
    """Tell whether a file is named as pandas and spreadsheets name theirs."""
    return path.name.lower().removesuffix(".gz").endswith((".csv", ".tsv", ".xlsx"))
