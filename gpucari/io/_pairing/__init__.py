"""Choosing one plan for each of some files, and matching their items."""
