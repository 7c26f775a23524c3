"""The readers and the writer behind the command line."""

from gpucari.io._counts import CountFile, read_counts
from gpucari.io._labels import LabelFile, write_copartition
from gpucari.io._readers import match_ids, read_copartition, read_labels

__all__ = [
    "CountFile",
    "LabelFile",
    "match_ids",
    "read_copartition",
    "read_counts",
    "read_labels",
    "write_copartition",
]
