"""The readers and the writer behind the command line."""

from gpucari._support.public import publish as _publish
from gpucari.io._count_files.count_file import CountFile
from gpucari.io._count_files.reader import read_counts
from gpucari.io._label_files.archives import write_copartition
from gpucari.io._label_files.label_file import LabelFile
from gpucari.io._label_files.pairing import match_ids
from gpucari.io._label_files.readers import read_copartition, read_labels, read_matched_labels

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
