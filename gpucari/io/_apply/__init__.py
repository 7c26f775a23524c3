"""Turning cells into labels or counts as a plan says. Nothing here guesses."""
