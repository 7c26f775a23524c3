"""Telling formats apart, and an adapter for each but delimited text."""
