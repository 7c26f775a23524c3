"""Cells as they were written, whatever the format: text is cut up here, and nothing is decided."""
