"""The readers and the writer behind the command line."""

from gpucari._support.public import publish as _publish
from gpucari.io._archives import write_copartition
from gpucari.io._count_file import CountFile
from gpucari.io._label_file import LabelFile
from gpucari.io._pairing.matching import match_ids
from gpucari.io._read_counts import read_counts
from gpucari.io._read_labels import read_copartition, read_labels, read_matched_labels

__all__ = [
    "CountFile",
    "LabelFile",
    "match_ids",
    "read_copartition",
    "read_counts",
    "read_labels",
    "read_matched_labels",
    "write_copartition",
]
_publish(__name__)
