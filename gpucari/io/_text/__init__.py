"""Splitting delimited text into cells, and finding its header and names."""
