"""Delimited text -> a grid of cells, and what its first rows and columns mean."""
