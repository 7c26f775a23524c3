"""The readers and the writer behind the command line."""

from gpucari.io._labels import LabelFile, write_copartition

__all__ = ["LabelFile", "write_copartition"]
